//go:build unix

package testenv

import (
	"os"
	"os/exec"
	"syscall"
)

// leaveRoot gives a directory and some commands to the user nobody if we are root, as whom servers refuse to run.
func leaveRoot(dir string, commands ...*exec.Cmd) error {
	const nobody = 65534
	if os.Geteuid() != 0 {
		return nil
	}
	for _, command := range commands {
		command.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	}
	return os.Chown(dir, nobody, nobody)
}
