// Package loopback tells addresses of this machine from others: localhost:8470 and [::1] are
// its own, whereas :8470 and 0.0.0.0 can be reached from outside.
package loopback

import (
	"net"
	"strings"
)

// Is reports whether a host, with or without a port, can only be this machine.
func Is(address string) bool {
	if host, _, err := net.SplitHostPort(address); err == nil {
		address = host
	}
	return address == "localhost" || net.ParseIP(strings.Trim(address, "[]")).IsLoopback()
}
