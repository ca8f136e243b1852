package snapshot

import (
	"context"
	"encoding/json"
	"slices"
)

const maxWriters = 256

// writers lists the named writers that committed most recently, newest first. It is immutable.
// Snapshots carry it forward, so that a replay is still noticed after the first commit has expired.
type writers []writer

type writer struct {
	User       string `json:"user"`
	Identifier int64  `json:"id"`
}

func (w writers) last(user string) (identifier int64, known bool) {
	if i := slices.IndexFunc(w, func(other writer) bool { return other.User == user }); i >= 0 {
		return w[i].Identifier, true
	}
	return 0, false
}

func (w writers) with(user string, identifier int64) writers {
	rest := slices.DeleteFunc(slices.Clone(w), func(other writer) bool { return other.User == user })
	return append(writers{{user, identifier}}, rest[:min(len(rest), maxWriters-1)]...)
}

func recordedWriters(s *Snapshot) (w writers, recorded bool) {
	err := json.Unmarshal([]byte(s.Properties[writersProperty]), &w)
	return w, err == nil
}

// after returns the list as of the next snapshot.
func (w writers) after(s *Snapshot) writers {
	if recorded, ok := recordedWriters(s); ok {
		return recorded
	}
	if _, known := w.last(s.User); known {
		return w.with(s.User, s.Identifier)
	}
	return w
}

// LastCommitted returns the identifier of a user's newest commit, if there is one.
func (l *Log) LastCommitted(ctx context.Context, user string) (identifier int64, found bool, err error) {
	head, err := l.Head(ctx)
	if err != nil {
		return 0, false, err
	}
	if last, known := head.carried.writers.last(user); known {
		return last, true, nil
	}
	err = l.Walk(ctx, head.Snapshot, func(s *Snapshot) (bool, error) {
		if s.User != user {
			return true, nil
		}
		// If its id has expired since the walk began, the file may be stale.
		expired, err := l.hasExpired(ctx, s.ID)
		if !expired {
			identifier = s.Identifier
			found = true
		}
		return false, err
	})
	return identifier, found, err
}
