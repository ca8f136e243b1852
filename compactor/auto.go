package compactor

import (
	"context"
	"fmt"
	"slices"

	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/table"
)

const (
	// The choice is reviewed whenever the history has grown by a quarter, but within these numbers of snapshots.
	firstReview, longestReview = 20, 250
	// The strategy in use may read a little more than universal before it loses its place for that: by a
	// fifth of the share that the best would write more, but within these bounds.
	leastReadSlack, mostReadSlack, writesPerRead = 0.05, 0.25, 5
)

// choice is the strategy that auto stands for.
type choice struct {
	candidate
	Why string `json:"why,omitempty"`
	// Review is the snapshot from which it is due to be reconsidered.
	Review int64 `json:"review,omitempty"`
}

// orUniversal keeps the choice if it suits the table as that is now.
func (c choice) orUniversal(t *spec.Table) choice {
	if c.Strategy == spec.TimeWindow && t.WindowColumn() >= 0 {
		c.Column = ""
	}
	if !slices.Contains(candidatesFor(t), c.candidate) {
		return choice{candidate: candidate{Strategy: spec.Universal}, Why: fmt.Sprintf("auto starts with it, and first looks at the history after %d snapshots", firstReview)}
	}
	return c
}

func (c *chooser) isReviewDue(state *snapshot.State) bool {
	return c.isAuto && state.ID() >= max(c.notes.Choice.Review, firstReview)
}

// review returns the table's notes with a fresh choice. A failure only puts that off, as the compaction does not depend on it.
func review(ctx context.Context, t *table.Table, s *spec.Table) string {
	latest, err := t.Log().Latest(ctx)
	if err != nil {
		return ""
	}
	n, err := readNotes(ctx, t.Log(), latest)
	if err != nil {
		return ""
	}
	n.Choice = n.Choice.orUniversal(s)
	if advice, err := advise(ctx, t, s, AdviceOptions{Buckets: 1}); err == nil {
		n.Choice = n.Choice.reconsider(advice, candidatesFor(s), s.Strategy.AutoMargin)
	} else {
		n.Choice.Why = "auto keeps it, as it could not replay the history: " + err.Error()
	}
	n.Choice.Review = latest.ID + min(max(latest.ID/4, firstReview), longestReview)
	return n.encode()
}

// reconsider changes to the best strategy only for a clear gain, since a change itself costs merges.
func (c choice) reconsider(a *Advice, candidates []candidate, margin float64) choice {
	at := slices.Index(candidates, c.candidate)
	current := a.Outcomes[at]
	best := a.Outcomes[a.Best]
	universal := a.Outcomes[0]
	describe := func(o Outcome) string {
		return fmt.Sprintf("%s writes each byte %.1f times and reads %.1f files", o.Label(), o.WriteAmplification, o.ReadAmplification)
	}
	over := fmt.Sprintf("over the last %d commits", a.Commits)
	slack := min(max((best.WriteAmplification/current.WriteAmplification-1)/writesPerRead, leastReadSlack), mostReadSlack)
	switch {
	case a.Best == 0 && at == 0:
		c.Why = fmt.Sprintf("auto keeps it: %s, %s, and no other writes less without reading more", over, describe(best))
	case at == a.Best:
		c.Why = fmt.Sprintf("auto keeps it: %s, %s, while %s", over, describe(best), describe(universal))
	case current.ReadAmplification <= (1+slack)*universal.ReadAmplification && best.WriteAmplification > (1-margin)*current.WriteAmplification:
		c.Why = fmt.Sprintf("auto keeps it: %s, %s, and a change gains too little: %s", over, describe(current), describe(best))
	default:
		c = choice{candidate: candidates[a.Best], Why: fmt.Sprintf("auto changed to it: %s, %s, while %s", over, describe(best), describe(current))}
	}
	return c
}
