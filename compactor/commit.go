package compactor

import (
	"context"
	"encoding/json"
	"errors"
	"slices"

	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/store"
	"github.com/tamp-lake/tamp/table"
)

// summaryProperty holds, in each snapshot that a compaction commits, what it did and cost.
const summaryProperty = "tamp.compaction"

// Summary is what the compactions of one commit did.
type Summary struct {
	// Reasons counts the buckets by why they were picked.
	Reasons map[string]int `json:"reasons"`
	Cost
	Seconds float64 `json:"seconds"`
}

func (s Summary) encode() string {
	text, _ := json.Marshal(s) // Strings and finite numbers always encode.
	return string(text)
}

// Commit puts results for different buckets into one snapshot. Give each result
// to Commit only once: unless the outcome is unknown, it removes the files of those that it does not commit.
//
// Results that conflict are left out, and named in a *snapshot.ConflictError.
// That comes with the snapshot of the others, if there are any. If one
// result that has Together set conflicts, all such results do.
//
// If a result has ReviewDue set, Commit calls [Review] after the snapshot is in the table, and before it returns.
func Commit(ctx context.Context, t *table.Table, user string, results ...*Result) (*snapshot.Snapshot, error) {
	s, err := commitWithoutConflicts(ctx, t, user, results)
	if s != nil {
		reviewAfter(ctx, t, user, results)
	}
	return s, err
}

// commitWithoutConflicts is Commit, but for the review.
func commitWithoutConflicts(ctx context.Context, t *table.Table, user string, results []*Result) (*snapshot.Snapshot, error) {
	if len(results) == 0 {
		return nil, errors.New("there are no results to commit")
	}
	var conflicts *snapshot.ConflictError // with the buckets of all attempts so far
	for len(results) > 0 {
		s, err := commitAll(ctx, t, user, results)
		if err == nil && conflicts != nil {
			return s, conflicts
		}
		if err == nil || errors.Is(err, store.ErrUnknownOutcome) {
			return s, err
		}
		conflict, isConflict := errors.AsType[*snapshot.ConflictError](err)
		if !isConflict {
			Discard(ctx, t, results...)
			return nil, err
		}
		conflict.Buckets = withThoseTogether(conflict.Buckets, results)
		results = discardThoseOf(ctx, t, conflict.Buckets, results)
		if conflicts != nil {
			conflict.Buckets = append(conflict.Buckets, conflicts.Buckets...)
		}
		conflicts = conflict
	}
	return nil, conflicts
}

// discardThoseOf discards the results of some buckets, and returns the others.
func discardThoseOf(ctx context.Context, t *table.Table, buckets []manifest.Bucket, results []*Result) (others []*Result) {
	for _, r := range results {
		if slices.Contains(buckets, r.Change.Bucket) {
			Discard(ctx, t, r)
		} else {
			others = append(others, r)
		}
	}
	return others
}

// withThoseTogether returns the buckets that conflict, and those that cannot be committed without them.
func withThoseTogether(conflicting []manifest.Bucket, results []*Result) []manifest.Bucket {
	var others []manifest.Bucket
	oneConflicts := false
	for _, r := range results {
		switch {
		case !r.Together:
		case slices.Contains(conflicting, r.Change.Bucket):
			oneConflicts = true
		default:
			others = append(others, r.Change.Bucket)
		}
	}
	if !oneConflicts {
		return conflicting
	}
	return append(conflicting, others...)
}

// minorIdentifier is the commit identifier of a compaction that is not a full one. Under scan.mode=compacted-full, readers take
// a snapshot for fully compacted if its identifier is snapshot.BatchIdentifier, or a multiple of full-compaction.delta-commits.
const minorIdentifier = 1

// identifierOf returns the commit identifier for some results.
func identifierOf(results []*Result) int64 {
	fullReasons := []string{Requested, Scheduled, strictWindow, deltaCommits, compactionInterval}
	isFull := slices.ContainsFunc(results, func(r *Result) bool { return slices.Contains(fullReasons, r.Reason) })
	if spec.Inspect(results[0].Schema).CompactsFullyTogether() {
		isFull = slices.ContainsFunc(results, func(r *Result) bool { return r.Together })
	}
	if isFull {
		return snapshot.BatchIdentifier
	}
	return minorIdentifier
}

// compactionCommit returns the commit of a minor compaction that changes nothing yet.
func compactionCommit(s *schema.Schema, user, compactionID string) snapshot.Commit {
	c := snapshot.Commit{Schema: s, Kind: snapshot.Compact, User: user, Identifier: minorIdentifier, Properties: map[string]string{}}
	if compactionID != "" {
		c.Properties[spec.CompactionIDProperty] = compactionID
	}
	return c
}

func commitAll(ctx context.Context, t *table.Table, user string, results []*Result) (*snapshot.Snapshot, error) {
	c := compactionCommit(results[0].Schema, user, results[0].CompactionID)
	c.Identifier = identifierOf(results)
	total := Summary{Reasons: map[string]int{}}
	notes := ""
	for _, r := range results {
		if r.Schema.ID < c.Schema.ID { // The commit then finds that the schema has changed.
			c.Schema = r.Schema
		}
		c.Changes = append(c.Changes, r.Change)
		if r.Notes != "" && (r.Reviewed || notes == "") {
			notes = r.Notes
		}
		total.Reasons[r.Reason]++
		total.add(r.Cost)
		total.Seconds += r.Duration.Seconds()
	}
	c.Properties[summaryProperty] = total.encode()
	if notes != "" {
		c.Properties[snapshot.NotesProperty] = withLatestChoice(ctx, t.Log(), notes)
	}
	return t.Log().Commit(ctx, c)
}
