//go:build !unix

package testenv

import "syscall"

func leaveRoot(string) (*syscall.SysProcAttr, error) { return nil, nil }
