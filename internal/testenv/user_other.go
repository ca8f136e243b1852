//go:build !unix

package testenv

import "os/exec"

func leaveRoot(string, ...*exec.Cmd) error { return nil }
