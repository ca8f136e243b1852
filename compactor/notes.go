package compactor

import (
	"context"
	"encoding/json"
	"time"

	"github.com/tamp-lake/tamp/snapshot"
)

// notesLookBack bounds the search for notes behind snapshots from Java, which does not repeat them.
const notesLookBack = 1000

// notes are what compactors have decided for a table. Losing them only means deciding again.
type notes struct {
	// Window is the inferred length of a time window.
	Window time.Duration `json:"window_nanos,omitempty"`
	Choice choice        `json:"auto,omitzero"`
}

func (n *notes) encode() string {
	text, _ := json.Marshal(n) // Strings and numbers always encode.
	return string(text)
}

func readNotes(ctx context.Context, log *snapshot.Log, latest *snapshot.Snapshot) (n notes, err error) {
	err = log.Walk(ctx, latest, func(s *snapshot.Snapshot) (bool, error) {
		if json.Unmarshal([]byte(s.Properties[snapshot.NotesProperty]), &n) == nil && (n.Window == 0 || n.Window >= time.Millisecond) {
			return false, nil
		}
		n = notes{}
		return latest.ID-s.ID < notesLookBack, nil
	})
	return n, err
}
