package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/tamp-lake/tamp/internal/wait"
)

// ErrUnknownOutcome reports a write that may or may not have taken effect.
// Whatever the write refers to must be left in place.
var ErrUnknownOutcome = errors.New("the outcome is unknown")

const (
	publishAttempts  = 6
	publishFirstWait = 20 * time.Millisecond
	readBackTimeout  = 30 * time.Second
)

// Publish creates an object and settles any doubt about the result by reading
// it back, so data must be unique to the caller. Unless the error is
// ErrUnknownOutcome, an error means that the object is not, and never will be, ours.
func Publish(ctx context.Context, s Store, name string, data []byte) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	inDoubt := false // an earlier request may have landed, or may still land
	for attempt := 1; ; attempt++ {
		err := s.Create(ctx, name, data)
		if err == nil {
			return nil
		}
		if errors.Is(err, ErrUnknownOutcome) || !inDoubt && (errors.Is(err, ErrUnsafe) || errors.Is(err, fs.ErrPermission)) {
			return err
		}
		taken := errors.Is(err, ErrExists)
		refused := isRefusal(err)
		stored, readErr := readBack(ctx, s, name)
		gone := taken && errors.Is(readErr, ErrNotFound)
		switch {
		case readErr == nil && bytes.Equal(stored, data):
			return nil
		case readErr == nil, gone && !inDoubt:
			return fmt.Errorf("create %s: %w", name, ErrExists)
		case refused && !inDoubt && errors.Is(readErr, ErrNotFound):
			return err
		}
		inDoubt = true
		if gone || attempt == publishAttempts || !wait.For(ctx, publishFirstWait<<attempt) {
			//nolint:errorlint // The cause must not match ErrExists or ErrNotFound.
			return fmt.Errorf("create %s: %w: %v", name, ErrUnknownOutcome, err)
		}
	}
}

// readBack outlives ctx: a caller that gives up still needs to know what happened.
func readBack(ctx context.Context, s Store, name string) ([]byte, error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), readBackTimeout)
	defer cancel()
	return s.Get(ctx, name)
}
