package writer

import (
	"context"
	"math/rand/v2"
	"time"
)

// startTimer commits until it is stopped. A failure ends the writer, and so shows in the caller's next call.
func (w *Writer) startTimer(ctx context.Context) (stop func()) {
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	done := make(chan struct{})
	go func() {
		defer close(done)
		every := w.options.CommitEvery
		for {
			select {
			case <-ctx.Done():
				return
			case <-time.After(every + rand.N(every/10+1)):
			}
			if w.commitOnTimer(ctx) != nil {
				return
			}
		}
	}()
	return func() {
		cancel()
		<-done
	}
}

func (w *Writer) commitOnTimer(ctx context.Context) error {
	return <-w.startCommit(func() error {
		if len(w.buffer.Kinds)+len(w.flushed) == 0 {
			return nil
		}
		return w.commitOwn(ctx, w.last+1, nil)
	})
}
