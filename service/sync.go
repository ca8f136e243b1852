package service

import (
	"context"

	"github.com/tamp-lake/tamp/internal/base/guard"
)

// signal wakes the reader of a channel with room for one, without waiting. Signals that it has not read yet count as one.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// limited does work while it holds a place in a semaphore.
func limited(ctx context.Context, semaphore chan struct{}, work func() error) error {
	select {
	case semaphore <- struct{}{}:
		defer func() { <-semaphore }()
		return guard.Run(work)
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
