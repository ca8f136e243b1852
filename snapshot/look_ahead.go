package snapshot

import (
	"context"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tamp-lake/tamp/schema"
)

// freshFor bounds the age of a schema that a commit is checked against. A stale state only loses the race.
const freshFor = time.Second

// LookAhead is what a commit builds on, read while its files are still being written.
type LookAhead struct {
	started time.Time
	done    chan struct{}
	state   *State
	schema  *schema.Schema
	err     error
}

// LookAhead starts reading the latest state and schema. Wait for it with Head.
func (l *Log) LookAhead(ctx context.Context) *LookAhead {
	a := &LookAhead{started: time.Now(), done: make(chan struct{})}
	go func() {
		defer close(a.done)
		var reads errgroup.Group
		reads.Go(func() (err error) {
			a.state, err = l.Head(ctx)
			return err
		})
		reads.Go(func() (err error) {
			a.schema, err = l.LatestSchema(ctx)
			return err
		})
		if a.err = reads.Wait(); a.err == nil && (time.Since(a.started) > freshFor || a.state.Snapshot != nil && a.state.Snapshot.SchemaID > a.schema.ID) {
			a.schema, a.err = l.LatestSchema(ctx)
		}
	}()
	return a
}

// Head waits for the state.
func (a *LookAhead) Head() (*State, error) {
	<-a.done
	return a.state, a.err
}

// isFresh is false for nil.
func (a *LookAhead) isFresh() bool {
	if a == nil {
		return false
	}
	_, err := a.Head()
	return err == nil && time.Since(a.started) < freshFor
}
