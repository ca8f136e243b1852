//go:build unix

package testenv

import (
	"os"
	"syscall"
)

// leaveRoot, if we are root, gives a directory to the user nobody and returns how to run as that user. PostgreSQL refuses root.
func leaveRoot(dir string) (*syscall.SysProcAttr, error) {
	const nobody = 65534
	if os.Geteuid() != 0 {
		return nil, nil
	}
	return &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}, os.Chown(dir, nobody, nobody)
}
