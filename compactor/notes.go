package compactor

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/snapshot"
)

// notesLookBack bounds the search for notes behind snapshots from Java, which does not copy them.
const notesLookBack = 1000

// notes are what compactors have decided for a table. Each snapshot by tamp holds
// them in snapshot.NotesProperty. Losing them only means deciding again.
type notes struct {
	// Window is the inferred length of a time window.
	Window time.Duration `json:"window_nanos,omitempty"`
	Choice choice        `json:"auto,omitzero"`
}

// choice is the strategy that auto stands for.
type choice struct {
	candidate
	Why string `json:"why,omitempty"`
	// NextReview is the snapshot from which the choice is due to be reconsidered.
	NextReview int64 `json:"review,omitempty"`
}

// orUniversal returns the choice if it still suits the table's columns and options, and otherwise what auto starts with.
func (c choice) orUniversal(t *spec.Table) choice {
	if c.Strategy == spec.TimeWindow && t.WindowColumn() >= 0 {
		c.Column = "" // The table names one now.
	}
	if slices.Contains(candidatesFor(t), c.candidate) {
		return c
	}
	return choice{
		candidate: candidate{Strategy: spec.Universal},
		Why:       fmt.Sprintf("auto starts with it, and first looks at the history after %d snapshots", shortestReviewInterval),
	}
}

func (c choice) isReviewDue(latestSnapshot int64) bool {
	return latestSnapshot >= max(c.NextReview, shortestReviewInterval)
}

func (n notes) encode() string {
	text, _ := json.Marshal(n) // Strings and numbers always encode.
	return string(text)
}

// decodeNotes returns false for a text that is empty or damaged.
func decodeNotes(text string) (notes, bool) {
	var n notes
	if json.Unmarshal([]byte(text), &n) != nil || n.Window != 0 && n.Window < time.Millisecond {
		return notes{}, false
	}
	return n, true
}

// readNotes returns the notes of the latest snapshot that has any.
func readNotes(ctx context.Context, log *snapshot.Log, latest *snapshot.Snapshot) (n notes, err error) {
	err = log.Walk(ctx, latest, func(s *snapshot.Snapshot) (more bool, _ error) {
		var found bool
		n, found = decodeNotes(s.Properties[snapshot.NotesProperty])
		return !found && latest.ID-s.ID < notesLookBack, nil
	})
	return n, err
}

// withLatestChoice returns a plan's notes, but with the table's choice if a review has made that since.
//
// A plan that is made on a snapshot from Java repeats the notes, so that they are not lost. If a review
// is committed while that plan runs, its commit would otherwise bring the old choice back.
// That would only cost another review, so a failure to read the table's notes is not worth failing a commit for.
func withLatestChoice(ctx context.Context, log *snapshot.Log, planned string) string {
	n, _ := decodeNotes(planned)
	if n.Choice.Strategy == "" {
		return planned
	}
	latest, err := log.Latest(ctx)
	if err != nil {
		return planned
	}
	stored, err := readNotes(ctx, log, latest)
	if err != nil || stored.Choice.NextReview <= n.Choice.NextReview {
		return planned
	}
	n.Choice = stored.Choice
	return n.encode()
}
