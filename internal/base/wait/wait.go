// Package wait sleeps under a context, backs off between attempts, and lets work outlive a context.
//
// This loop pauses for 1, 2, 4, 5, 5... seconds, and ends early with its context:
//
//	backoff := wait.Backoff{First: time.Second, Longest: 5 * time.Second}
//	for attempt := 1; try() != nil; attempt++ {
//		if !wait.For(ctx, backoff.After(attempt)) {
//			return context.Cause(ctx)
//		}
//	}
package wait

import (
	"context"
	"time"
)

// For sleeps, and reports whether the time passed before ctx ended.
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
