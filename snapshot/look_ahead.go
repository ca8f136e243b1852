package snapshot

import (
	"context"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tamp-lake/tamp/schema"
)

// freshFor is how long the state may take to read before the schema is read again.
const freshFor = time.Second

// LookAhead is what a commit builds on, read while its files are still being written.
type LookAhead struct {
	done   chan struct{}
	state  *State
	schema *schema.Schema
	err    error
}

// LookAhead starts reading the latest state and schema. Wait for it with Head.
func (l *Log) LookAhead(ctx context.Context) *LookAhead {
	a, started := &LookAhead{done: make(chan struct{})}, time.Now()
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
		if a.err = reads.Wait(); a.err == nil && (time.Since(started) > freshFor || a.state.Snapshot != nil && a.state.Snapshot.SchemaID > a.schema.ID) {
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

// checkSchema finds an alteration since the look. A state that has gone stale needs no check: it loses the race.
func (a *LookAhead) checkSchema(ctx context.Context, l *Log) error {
	latest, err := l.LatestSchema(ctx)
	if err == nil && latest.ID != a.schema.ID {
		return errLostRace
	}
	return err
}
