package snapshot

import "context"

// LookAhead is the state that a commit builds on, read while its files are still being written.
// One that is out of date does no harm: the commit loses its race, and looks again.
type LookAhead struct {
	done  chan struct{}
	state *State
	err   error
}

// LookAhead starts reading the latest state. Wait for it with Head.
func (l *Log) LookAhead(ctx context.Context) *LookAhead {
	a := &LookAhead{done: make(chan struct{})}
	go func() {
		defer close(a.done)
		a.state, a.err = l.Head(ctx)
	}()
	return a
}

// Head waits for the state.
func (a *LookAhead) Head() (*State, error) {
	<-a.done
	return a.state, a.err
}
