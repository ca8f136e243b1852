package temporal

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"go.temporal.io/sdk/activity"
)

// defaultStallTimeout is longer than all the tries of one request to a silent S3, during which a sound merge stands still.
const defaultStallTimeout = 10 * time.Minute

var (
	errStalled  = errors.New("the merge made no progress")
	errStopping = errors.New("the worker is stopping")
)

// progress is how far a merge has come. Rows alone would not do: sorting into temporary files, or looking up keys, finishes none.
type progress struct {
	rows atomic.Int64
	// steps counts every sign of life: rows finished, and bytes moved.
	steps atomic.Int64
}

func (p *progress) step() { p.steps.Add(1) }

func (p *progress) addRows(rows int64) {
	p.rows.Add(rows)
	p.step()
}

// heartbeat tells Temporal of the rows until ctx ends; the replies bring cancellation. It fails with errStopping when the worker
// stops, and with errStalled after too long without a step. Once the heartbeats have
// ended, Temporal gives the task to another worker, even if the merge never returns.
func (p *progress) heartbeat(ctx context.Context, stallTimeout time.Duration) error {
	var seen int64
	seenAt := time.Now()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-activity.GetWorkerStopChannel(ctx):
			return errStopping
		case <-time.After(time.Second): // The SDK sends the latest, every heartbeatEvery.
		}
		if steps := p.steps.Load(); steps != seen {
			seen = steps
			seenAt = time.Now()
		} else if time.Since(seenAt) > stallTimeout {
			return fmt.Errorf("%w for %s", errStalled, stallTimeout)
		}
		activity.RecordHeartbeat(ctx, p.rows.Load())
	}
}
