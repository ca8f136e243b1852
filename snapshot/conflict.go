package snapshot

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/lsm"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/schema"
)

var (
	// ErrConflict reports a commit that the table, as it now is, rules out.
	ErrConflict = errors.New("conflict")
	// ErrStaleSequence reports an append whose rows would lose to rows that were
	// committed before them. It can succeed with higher sequence numbers.
	ErrStaleSequence = errors.New("another writer has used these sequence numbers")
)

// ConflictError is an ErrConflict in some buckets. The commit's other changes may be tried again.
type ConflictError struct {
	Buckets []manifest.Bucket
	// Reason is what is wrong in the first of them.
	Reason error
}

func (e *ConflictError) Error() string {
	return fmt.Sprintf("conflict in bucket %d: %v", e.Buckets[0].Number, e.Reason)
}

// Unwrap lets errors.Is match ErrConflict and the reason.
func (e *ConflictError) Unwrap() []error { return []error{ErrConflict, e.Reason} }

// uses returns what the commit does with the table.
func (c *Commit) uses() spec.Use {
	switch {
	case len(c.Changes) == 0:
		return spec.Committing
	case c.Kind == Compact:
		return spec.Compacting
	}
	return spec.Writing
}

// checkSameTable notices a table that was dropped and created again, whose schemas have the same ids.
func (c *pendingCommit) checkSameTable(ctx context.Context) error {
	stored, err := c.log.Schema(ctx, c.Schema.ID)
	if isGone(err) || err == nil && stored.TimeMillis != c.Schema.TimeMillis {
		return fmt.Errorf("%w: the table was dropped and created again", ErrConflict)
	}
	return err
}

// checkSchema judges an alteration since the change was made.
func (c *pendingCommit) checkSchema(latest *schema.Schema) error {
	if latest.ID == c.Schema.ID {
		return nil
	}
	altered, err := spec.For(latest, c.uses())
	if err != nil {
		return err
	}
	if key := spec.ChangedFixedOption(c.table, altered); key != "" {
		return fmt.Errorf("%w: option %s has changed since these rows were written", ErrConflict, key)
	}
	if c.Kind == Compact && len(c.Changes) > 0 {
		conflict := &ConflictError{Reason: errors.New("the schema has changed since the compaction was planned")}
		for _, change := range c.Changes {
			conflict.Buckets = append(conflict.Buckets, change.Bucket)
		}
		return conflict
	}
	return nil
}

// check fails if the state that the commit builds on rules it out.
func (c *pendingCommit) check(ctx context.Context, base *State, entries []manifest.Entry) error {
	if c.Check != nil {
		if err := c.Check(base); err != nil {
			return err
		}
	}
	if err := c.checkStrictMode(ctx, base, entries); err != nil {
		return err
	}
	bucketCounts := map[manifest.Partition]int{}
	for _, change := range c.Changes {
		bucketCounts[change.Bucket.Partition] = 0
	}
	base.BucketCounts(bucketCounts)
	var conflict ConflictError
	seen := map[manifest.Bucket]bool{}
	for _, change := range c.Changes {
		if seen[change.Bucket] {
			return fmt.Errorf("the commit changes bucket %d of a partition twice", change.Bucket.Number)
		}
		seen[change.Bucket] = true
		live := base.Buckets[change.Bucket]
		if c.Replaces != nil && c.Replaces(change.Bucket.Partition) {
			live = Bucket{}
			delete(bucketCounts, change.Bucket.Partition)
		}
		if err := checkIndexes(live); err != nil {
			return err
		}
		if err := c.checkChange(change, live, bucketCounts[change.Bucket.Partition]); err != nil {
			conflict.Buckets = append(conflict.Buckets, change.Bucket)
			if conflict.Reason == nil {
				conflict.Reason = err
			}
		}
	}
	if conflict.Reason != nil {
		return &conflict
	}
	return nil
}

func checkIndexes(live Bucket) error {
	for _, f := range live.Index {
		if f.Type != manifest.HashIndex && f.Type != manifest.DeletionVectors {
			return fmt.Errorf("the %s index %s is %w: it would refer to replaced files", f.Type, f.Name, schema.ErrUnsupported)
		}
	}
	return nil
}

// checkChange judges the change of one bucket. partitionBuckets is how many buckets its partition has, or zero if it is empty.
func (c *pendingCommit) checkChange(change Change, live Bucket, partitionBuckets int) error {
	if partitionBuckets != 0 && partitionBuckets != change.TotalBuckets {
		return fmt.Errorf("the partition has %d buckets, not %d; finish changing the number with tamp rescale, and start a new writer",
			partitionBuckets, change.TotalBuckets)
	}
	if change.Basis != "" && change.Basis != live.Basis() {
		return errors.New("its upper levels or deletion vectors have changed since the compaction was planned")
	}
	remaining := make(map[string]*manifest.File, len(live.Files))
	for _, f := range live.Files {
		remaining[f.Name] = f
	}
	for _, f := range change.Delete {
		stored := remaining[f.Name]
		if stored == nil || stored.Level != f.Level {
			return fmt.Errorf("%s is no longer in level %d", f.Name, f.Level)
		}
		delete(remaining, f.Name)
	}
	untouched := slices.Collect(maps.Values(remaining))
	for _, f := range change.Add {
		if remaining[f.Name] != nil {
			return fmt.Errorf("%s is in the table already", f.Name)
		}
		remaining[f.Name] = f
	}
	if change.Index != nil {
		for _, vector := range change.Index.Vectors {
			if remaining[vector.DataFile] == nil {
				return fmt.Errorf("a deletion vector marks %s, which is not live", vector.DataFile)
			}
		}
	}
	if !c.table.Keyed() {
		return nil
	}
	err := c.checkAgeOrder(change, untouched)
	if err == nil && c.Kind != Append {
		err = lsm.NewTree(slices.Concat(untouched, change.Add), c.table.Levels, c.table.CompareKeys).Check()
	}
	return err
}

// checkAgeOrder keeps sequence numbers in step with commits and levels, among files that may share keys.
// Readers take the row with the highest number for a key's newest, and a higher level for older than a lower one.
//
//   - An append must number its rows above those in the table. If the table has 1 to 10, a new file
//     with 8 to 12 would lose some of its rows to older ones.
//   - A compaction must not move rows up past older ones. If it merged 1 to 10, and a file with 8 to 9 has reached
//     level 0 since, as one from Java can, that file would pass for newer than row 10.
func (c *pendingCommit) checkAgeOrder(change Change, untouched []*manifest.File) error {
	order := lsm.KeyOrder(c.table.CompareKeys)
	for _, other := range untouched {
		switch {
		case c.Kind == Append && !c.table.SnapshotOrdering:
			for _, f := range change.Add {
				if other.MaxSequence >= f.MinSequence && order.Overlap(other, f) {
					return ErrStaleSequence
				}
			}
		// Under sequence.field, writers may rightly share numbers, which then only break ties.
		case c.Kind == Compact && other.Level == 0 && len(c.table.Sequence) == 0 && !slices.Contains(change.LeftOut, other.Name):
			for _, input := range change.Delete {
				if other.MinSequence <= input.MaxSequence && order.Overlap(other, input) {
					return fmt.Errorf("the new file %s may hold rows older than those of %s", other.Name, input.Name)
				}
			}
		}
	}
	return nil
}
