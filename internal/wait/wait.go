// Package wait sleeps under a context, and lets work outlive one.
package wait

import (
	"context"
	"time"
)

// For reports whether the time passed before ctx ended.
func For(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

// Linger returns a context that ends some time after ctx does, or when stop is called.
func Linger(ctx context.Context, grace time.Duration) (lingering context.Context, stop func()) {
	lingering, cancel := context.WithCancel(context.WithoutCancel(ctx))
	unwatch := context.AfterFunc(ctx, func() {
		For(lingering, grace)
		cancel()
	})
	return lingering, func() {
		unwatch()
		cancel()
	}
}
