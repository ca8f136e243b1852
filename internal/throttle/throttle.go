// Package throttle counts the data that goes to and from stores, and holds it to a rate.
// These two stores together move at most 50 MiB a second:
//
//	limit := throttle.New(50 << 20)
//	orders = limit.Apply(orders)
//	items = limit.Apply(items)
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

// New returns a limit. At zero bytes a second it only counts.
func New(bytesPerSecond int64) *Limit {
	if bytesPerSecond == 0 {
		return new(Limit)
	}
	burst := int(max(bytesPerSecond/20, 1)) // what may move in 50 ms
	return &Limit{limiter: rate.NewLimiter(rate.Limit(bytesPerSecond), burst)}
}

// Apply limits a store's ReadAt and Upload. Metadata, which goes by Get and Put, is never held up.
func (l *Limit) Apply(s store.Store) store.Store { return l.Watch(s, func() {}) }

// Watch is Apply, and calls progress whenever data has moved, or has come closer to its turn.
func (l *Limit) Watch(s store.Store, progress func()) store.Store {
	return limited{Store: s, limit: l, progress: progress}
}

type limited struct {
	store.Store
	limit    *Limit
	progress func()
}

// spend counts bytes, and waits until they may move. It waits for one burst at a time,
// so that a small merge never queues behind a large request.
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
	if err != nil {
		return nil, err
	}
	return limitedUpload{Upload: upload, ctx: ctx, store: s}, nil
}

type limitedUpload struct {
	store.Upload
	ctx   context.Context
	store limited
}

func (u limitedUpload) Write(p []byte) (int, error) {
	if err := u.store.spend(u.ctx, len(p)); err != nil {
		return 0, err
	}
	defer u.store.progress()
	return u.Upload.Write(p)
}
