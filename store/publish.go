package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/tamp-lake/tamp/internal/s3client"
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

// transient is the failure of a Create that the store's client would have tried again, such as SlowDown.
type transient struct{ error }

func (t transient) Unwrap() error { return t.error }

// Publish creates an object and settles any doubt about the result by reading
// it back, so data must be unique to the caller. Unless the error is
// ErrUnknownOutcome, an error means that the object is not, and never will be, ours.
func Publish(ctx context.Context, s Store, name string, data []byte) error {
	_, err := PublishNotingFailure(ctx, s, name, data)
	return err
}

// PublishNotingFailure is [Publish] for names that others may delete. It also reports whether a request failed on the
// way with an error other than ErrExists. Such a request may have created the object, which may have been deleted since.
func PublishNotingFailure(ctx context.Context, s Store, name string, data []byte) (requestFailed bool, err error) {
	if err := ctx.Err(); err != nil {
		return false, err
	}
	inDoubt := false // an earlier request may have landed, or may still land
	tries := createTries{started: time.Now()}
	for {
		began := time.Now()
		err := s.Create(ctx, name, data)
		if err == nil {
			return requestFailed, nil
		}
		taken := errors.Is(err, ErrExists)
		requestFailed = requestFailed || !taken
		if errors.Is(err, ErrUnknownOutcome) || !inDoubt && (errors.Is(err, ErrUnsafe) || errors.Is(err, fs.ErrPermission)) {
			return requestFailed, err
		}
		refused := isRefusal(err)
		stored, readErr := readBack(ctx, s, name)
		gone := taken && errors.Is(readErr, ErrNotFound)
		switch {
		case readErr == nil && bytes.Equal(stored, data):
			return requestFailed, nil
		case readErr == nil, gone && !inDoubt:
			return requestFailed, fmt.Errorf("create %s: %w", name, ErrExists)
		case refused && !inDoubt && errors.Is(readErr, ErrNotFound):
			return requestFailed, err
		}
		inDoubt = true
		pause, again := tries.next(err, began)
		if gone || !again || !wait.For(ctx, pause) {
			//nolint:errorlint // The cause must not match ErrExists or ErrNotFound.
			return requestFailed, fmt.Errorf("create %s: %w: %v", name, ErrUnknownOutcome, err)
		}
	}
}

// createTries counts the failures of Create. Transient ones are tried for as long as an outage may last, and others a few times.
type createTries struct {
	started            time.Time
	transients, others int
}

// next says when and whether to repeat a Create that began at some time, and failed.
func (t *createTries) next(err error, began time.Time) (pause time.Duration, again bool) {
	if _, ok := errors.AsType[transient](err); ok {
		t.transients++
		return s3client.Backoff.After(t.transients), t.transients < publishAttempts || began.Sub(t.started) <= s3client.Outage
	}
	t.others++
	return publishFirstWait << t.others, t.others < publishAttempts
}

// readBack outlives ctx: a caller that gives up still needs to know what happened.
func readBack(ctx context.Context, s Store, name string) ([]byte, error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), readBackTimeout)
	defer cancel()
	return s.Get(ctx, name)
}
