package snapshot

import (
	"context"
	"encoding/json"
	"slices"
)

const (
	// writersProperty carries each named writer's last identifier from snapshot to
	// snapshot, so that a replay is still known after its own snapshot has expired.
	writersProperty = "tamp.writers"
	maxWriters      = 256
	// maxLookBack bounds the search for that property behind snapshots from Java, which do not carry it.
	maxLookBack = 32
)

// writers lists the named writers that committed most recently, newest first. It is immutable.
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
	others := slices.DeleteFunc(slices.Clone(w), func(other writer) bool { return other.User == user })
	return append(writers{{user, identifier}}, others[:min(len(others), maxWriters-1)]...)
}

func (w writers) encode() string {
	text, _ := json.Marshal(append(writers{}, w...)) // Strings and numbers always encode.
	return string(text)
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

// sinceWritersRecorded returns the snapshots from the last that has the property on, oldest first.
func (l *Log) sinceWritersRecorded(ctx context.Context, latest *Snapshot) (since []*Snapshot, err error) {
	err = l.Walk(ctx, latest, func(s *Snapshot) (bool, error) {
		since = append(since, s)
		_, recorded := recordedWriters(s)
		return !recorded && len(since) < maxLookBack, nil
	})
	slices.Reverse(since)
	return since, err
}

// LastCommitted returns the identifier of a user's newest commit, if there is one.
func (l *Log) LastCommitted(ctx context.Context, user string) (identifier int64, found bool, err error) {
	head, err := l.Head(ctx)
	if err != nil {
		return 0, false, err
	}
	if identifier, found = head.writers.last(user); found {
		return identifier, true, nil
	}
	err = l.Walk(ctx, head.Snapshot, func(s *Snapshot) (bool, error) {
		if s.User != user {
			return true, nil
		}
		expired, err := l.hasExpired(ctx, s.ID) // since the walk began, so that it may be a ghost
		if found = !expired; found {
			identifier = s.Identifier
		}
		return false, err
	})
	return identifier, found, err
}
