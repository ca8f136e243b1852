package writer

import (
	"context"
	"sync"

	"github.com/tamp-lake/tamp/internal/column"
	"github.com/tamp-lake/tamp/internal/merge"
)

// overlap takes rows for the next commit while one is under way and holds the writer's lock.
type overlap struct {
	mu     sync.Mutex
	buffer *buffer
	// room is the part of write-buffer-size that the commit's rows leave; between commits it is zero.
	room int64
}

// write buffers rows that have passed the intake.
func (w *Writer) write(ctx context.Context, rows merge.Buffered) error {
	if taken, err := w.overlap.add(ctx, rows); taken {
		return err
	}
	return w.locked(func() error { return w.add(ctx, rows) })
}

// startCommit has the writer's lock by the time that it returns, and does a commit in the background.
func (w *Writer) startCommit(commit func() error) <-chan error {
	w.mu.Lock()
	if w.failure == nil && w.dynamic == nil { // A key's dynamic bucket depends on how the commit ends.
		w.overlap.open(w.buffer)
	}
	done := make(chan error, 1)
	go func() {
		err := w.attempt(commit)
		w.buffer = w.overlap.close(w.buffer)
		w.mu.Unlock()
		done <- err
	}()
	return done
}

func (o *overlap) open(committing *buffer) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.room = committing.limit - sizeOf(committing.Buffered); o.buffer == nil {
		o.buffer = newBuffer(committing.table, nil)
	}
}

// add takes all of the rows, or none.
func (o *overlap) add(ctx context.Context, rows merge.Buffered) (taken bool, err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	n := len(rows.Kinds)
	if o.room <= 0 || sizeOf(o.buffer.Buffered)+rowOverhead*int64(n)+column.CopiedSize(rows.Columns, 0, n) > o.room {
		return false, nil
	}
	return true, o.buffer.append(ctx, rows, 0, n)
}

// close returns the buffer to go on with, given the one that the commit has emptied.
func (o *overlap) close(emptied *buffer) *buffer {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.room = 0; o.buffer == nil || len(o.buffer.Kinds) == 0 {
		return emptied
	}
	filled := o.buffer
	o.buffer = emptied
	return filled
}
