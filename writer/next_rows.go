package writer

import (
	"context"
	"sync"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/engine/merge"
)

// nextRows buffers the rows for the next commit, while the current commit holds the writer's lock.
type nextRows struct {
	mu     sync.Mutex
	buffer *buffer
	// room is the part of write-buffer-size that the commit's rows leave; between commits it is zero.
	room int64
}

// write buffers rows that have passed the intake.
func (w *Writer) write(ctx context.Context, rows merge.Buffered) error {
	if taken, err := w.next.add(ctx, rows); taken {
		return err
	}
	return w.locked(func() error { return w.add(ctx, rows) })
}

// startCommit has the writer's lock by the time that it returns, and does a commit in the background.
func (w *Writer) startCommit(commit func() error) <-chan error {
	w.mu.Lock()
	if w.failure == nil && w.dynamic == nil { // A key's dynamic bucket depends on how the commit ends.
		w.next.open(w.buffer)
	}
	done := make(chan error, 1)
	go func() {
		err := w.attempt(commit)
		w.buffer = w.next.close(w.buffer)
		w.mu.Unlock()
		done <- err
	}()
	return done
}

// open starts taking rows, given the buffer that is being committed.
func (next *nextRows) open(committing *buffer) {
	next.mu.Lock()
	defer next.mu.Unlock()
	next.room = committing.limit - sizeOf(committing.Buffered)
	if next.buffer == nil {
		next.buffer = newBuffer(committing.table, nil)
	}
}

// add takes all of the rows, or none.
func (next *nextRows) add(ctx context.Context, rows merge.Buffered) (taken bool, err error) {
	next.mu.Lock()
	defer next.mu.Unlock()
	n := len(rows.Kinds)
	if next.room <= 0 {
		return false, nil
	}
	size := rowOverhead*int64(n) + column.CopiedSize(rows.Columns, 0, n)
	if sizeOf(next.buffer.Buffered)+size > next.room {
		return false, nil
	}
	return true, next.buffer.append(ctx, rows, 0, n)
}

// close returns the buffer to go on with, given the one that the commit has emptied.
func (next *nextRows) close(emptied *buffer) *buffer {
	next.mu.Lock()
	defer next.mu.Unlock()
	next.room = 0
	if next.buffer == nil || len(next.buffer.Kinds) == 0 {
		return emptied
	}
	filled := next.buffer
	next.buffer = emptied
	return filled
}
