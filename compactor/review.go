package compactor

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/table"
)

// The choice of auto is reviewed whenever the history has grown by a quarter, but within these numbers of snapshots.
const (
	shortestReviewInterval = 20
	longestReviewInterval  = 250
)

// reviewReason stands for a review in the history of compactions.
const reviewReason = "review of auto"

// Review reconsiders which strategy tamp.strategy=auto stands for. It replays the recent commits of one bucket,
// as [Advise] does, and stores its choice in a snapshot that changes no file. Writers and compactors need not
// wait for it, and it conflicts with none of them. If no review is due, it returns a nil snapshot.
//
// [Compact] and [Commit] call it once their own work is committed. A caller that cannot wait for that
// clears Plan.Review before it executes the plan, and calls Review on another goroutine.
func Review(ctx context.Context, t *table.Table, user string) (*snapshot.Snapshot, error) {
	current, err := t.Schema(ctx)
	if err != nil {
		return nil, err
	}
	return review(ctx, t, compactionCommit(current, user, ""))
}

// reviewAfter runs the review that one of some committed results calls for, and returns its snapshot or nil.
// A failure only puts the review off until the next compaction, so it is no failure of this one.
func reviewAfter(ctx context.Context, t *table.Table, user string, results []*Result) *snapshot.Snapshot {
	for _, r := range results {
		if r.ReviewDue {
			s, _ := review(ctx, t, compactionCommit(r.Schema, user, r.CompactionID))
			return s
		}
	}
	return nil
}

// review adds new notes to an empty commit, and commits that.
func review(ctx context.Context, t *table.Table, c snapshot.Commit) (*snapshot.Snapshot, error) {
	s, err := spec.For(c.Schema, spec.Compacting)
	if err != nil || s.Strategy.Name != spec.Auto {
		return nil, err
	}
	latest, err := t.Log().Latest(ctx)
	if latest == nil {
		return nil, err
	}
	n, err := readNotes(ctx, t.Log(), latest)
	if err != nil {
		return nil, err
	}
	n.Choice = n.Choice.orUniversal(s)
	if !n.Choice.isReviewDue(latest.ID) {
		return nil, nil
	}

	started := time.Now()
	advice, err := advise(ctx, t, s, AdviceOptions{Buckets: 1})
	switch {
	case ctx.Err() != nil:
		return nil, context.Cause(ctx)
	case err != nil: // Storing the failure tells the user of it, and puts off the next try.
		n.Choice.Why = "auto keeps it, as it could not replay the history: " + err.Error()
	default:
		n.Choice = n.Choice.reconsider(advice, candidatesFor(s), s.Strategy.AutoMargin)
	}
	n.Choice.NextReview = latest.ID + min(max(latest.ID/4, shortestReviewInterval), longestReviewInterval)

	summary := Summary{Reasons: map[string]int{reviewReason: 1}, Seconds: time.Since(started).Seconds()}
	c.Properties[summaryProperty] = summary.encode()
	c.Properties[snapshot.NotesProperty] = n.encode()
	return t.Log().Commit(ctx, c)
}

// reconsider changes to the best strategy only for a clear gain, since a change itself costs merges.
// The advice has an outcome for each of the candidates.
func (c choice) reconsider(a *Advice, candidates []candidate, margin float64) choice {
	at := slices.Index(candidates, c.candidate)
	current := a.Outcomes[at]
	best := a.Outcomes[a.Best]
	universal := a.Outcomes[0]
	readsLittle := current.ReadAmplification <= (1+readSlack(current, best))*universal.ReadAmplification
	gainsLittle := best.WriteAmplification > (1-margin)*current.WriteAmplification

	describe := func(o Outcome) string {
		return fmt.Sprintf("%s writes each byte %.1f times and reads %.1f files", o.Label(), o.WriteAmplification, o.ReadAmplification)
	}
	over := fmt.Sprintf("over the last %d commits", a.Commits)
	switch {
	case at == a.Best && c.Strategy == spec.Universal:
		c.Why = fmt.Sprintf("auto keeps it: %s, %s, and no other writes less without reading more", over, describe(best))
	case at == a.Best:
		c.Why = fmt.Sprintf("auto keeps it: %s, %s, while %s", over, describe(best), describe(universal))
	case readsLittle && gainsLittle:
		c.Why = fmt.Sprintf("auto keeps it: %s, %s, and a change gains too little: %s", over, describe(current), describe(best))
	default:
		c.candidate = candidates[a.Best]
		c.Why = fmt.Sprintf("auto changed to it: %s, %s, while %s", over, describe(best), describe(current))
	}
	return c
}

// readSlack is how much more than universal the strategy in use may read, before it loses its place for that.
// It is a fifth of the extra writes that a change would bring, but from 5% to 25%. So if the best
// strategy that reads no more than universal would write 50% more, the one in use may read 10% more.
func readSlack(current, best Outcome) float64 {
	extraWrites := best.WriteAmplification/current.WriteAmplification - 1
	return min(max(extraWrites/5, 0.05), 0.25)
}
