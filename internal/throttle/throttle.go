// Package throttle counts the data that goes to and from stores, and holds it to a rate.
package throttle

import (
	"context"
	"sync/atomic"

	"golang.org/x/time/rate"

	"github.com/tamp-lake/tamp/store"
)

// Limit is shared by all the stores that it is applied to.
type Limit struct {
	// Moved is the bytes of data read and written.
	Moved   atomic.Int64
	limiter *rate.Limiter // nil for no limit
}

// New returns a limit; zero is none.
func New(bytesPerSecond int64) *Limit {
	if bytesPerSecond == 0 {
		return new(Limit)
	}
	return &Limit{limiter: rate.NewLimiter(rate.Limit(bytesPerSecond), int(max(bytesPerSecond/20, 1)))}
}

// Apply limits a store's ReadAt and Upload. Metadata, which goes by Get and Put, is never held up.
func (l *Limit) Apply(s store.Store) store.Store { return l.Watch(s, func() {}) }

// Watch is Apply, and calls progress whenever data has moved, or has come closer to its turn.
func (l *Limit) Watch(s store.Store, progress func()) store.Store { return limited{s, l, progress} }

// spend waits in small pieces, so that a small merge never queues behind a large request.
func (s limited) spend(ctx context.Context, bytes int) error {
	l := s.limit
	l.Moved.Add(int64(bytes))
	for l.limiter != nil && bytes > 0 {
		piece := min(bytes, l.limiter.Burst())
		if err := l.limiter.WaitN(ctx, piece); err != nil {
			return err
		}
		bytes -= piece
		s.progress()
	}
	return nil
}

type limited struct {
	store.Store
	limit    *Limit
	progress func()
}

func (s limited) Unwrap() store.Store { return s.Store }

func (s limited) ReadAt(ctx context.Context, name string, p []byte, offset int64) error {
	if err := s.spend(ctx, len(p)); err != nil {
		return err
	}
	defer s.progress()
	return s.Store.ReadAt(ctx, name, p, offset)
}

func (s limited) Upload(ctx context.Context, name string) (store.Upload, error) {
	upload, err := s.Store.Upload(ctx, name)
	return limitedUpload{upload, func(bytes int) error { return s.spend(ctx, bytes) }, s.progress}, err
}

type limitedUpload struct {
	store.Upload
	spend    func(bytes int) error
	progress func()
}

func (u limitedUpload) Write(p []byte) (int, error) {
	if err := u.spend(len(p)); err != nil {
		return 0, err
	}
	defer u.progress()
	return u.Upload.Write(p)
}
