package compactor

import (
	"context"
	"encoding/json"
	"errors"
	"slices"

	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/manifest"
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

// Commit puts results for different buckets into one snapshot. Give each result
// to Commit only once: unless the outcome is unknown, it removes the files of those that it does not commit.
//
// Results that conflict are left out, and named in a *snapshot.ConflictError.
// That comes with the snapshot of the others, if there are any. If one
// result that is marked Together conflicts, all such results do.
func Commit(ctx context.Context, t *table.Table, user string, results ...*Result) (*snapshot.Snapshot, error) {
	var conflicts *snapshot.ConflictError
	for len(results) > 0 {
		s, err := commitAll(ctx, t, user, results)
		conflict, isConflict := errors.AsType[*snapshot.ConflictError](err)
		switch {
		case err == nil && conflicts != nil:
			return s, conflicts
		case err == nil, errors.Is(err, store.ErrUnknownOutcome):
			return s, err
		}
		if isConflict {
			conflict.Buckets = withThoseTogether(conflict.Buckets, results)
		}
		results = slices.DeleteFunc(slices.Clone(results), func(r *Result) bool {
			if isConflict && !slices.Contains(conflict.Buckets, r.Change.Bucket) {
				return false
			}
			Discard(ctx, t, r)
			return true
		})
		if !isConflict {
			return nil, err
		}
		if conflicts != nil {
			conflict.Buckets = append(conflict.Buckets, conflicts.Buckets...)
		}
		conflicts = conflict
	}
	if conflicts == nil {
		return nil, errors.New("there are no results to commit")
	}
	return nil, conflicts
}

// withThoseTogether returns the buckets that conflict, and those that cannot be committed without them.
func withThoseTogether(conflicting []manifest.Bucket, results []*Result) []manifest.Bucket {
	var others []manifest.Bucket
	broken := false
	for _, r := range results {
		switch {
		case !r.Together:
		case slices.Contains(conflicting, r.Change.Bucket):
			broken = true
		default:
			others = append(others, r.Change.Bucket)
		}
	}
	if !broken {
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

func commitAll(ctx context.Context, t *table.Table, user string, results []*Result) (*snapshot.Snapshot, error) {
	c := snapshot.Commit{Schema: results[0].Schema, Kind: snapshot.Compact, User: user, Identifier: identifierOf(results), Properties: map[string]string{}}
	if id := results[0].CompactionID; id != "" {
		c.Properties[spec.CompactionIDProperty] = id
	}
	total := Summary{Reasons: map[string]int{}}
	for _, r := range results {
		if r.Schema.ID < c.Schema.ID { // The commit then finds that the schema has changed.
			c.Schema = r.Schema
		}
		c.Changes = append(c.Changes, r.Change)
		if r.Notes != "" && (r.Reviewed || c.Properties[snapshot.NotesProperty] == "") {
			c.Properties[snapshot.NotesProperty] = r.Notes
		}
		total.Reasons[r.Reason]++
		total.add(r.Cost)
		total.Seconds += r.Duration.Seconds()
	}
	text, err := json.Marshal(total)
	if err != nil {
		return nil, err
	}
	c.Properties[summaryProperty] = string(text)
	return t.Log().Commit(ctx, c)
}
