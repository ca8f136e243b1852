package compactor

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/internal/engine/merge"
	"github.com/tamp-lake/tamp/internal/files/fileset"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/store"
	"github.com/tamp-lake/tamp/table"
)

// garbageFactor leaves half of a budget for the garbage collector to work in.
const garbageFactor = 2

// Resources are what one plan may use.
type Resources struct {
	// Memory is the budget, garbage included; the default is DefaultMemory.
	Memory int64
	// OneCore leaves the other cores to work that must not wait.
	OneCore bool
	// Progress, if set, is told of input rows as they are done.
	Progress func(rows int64)
}

// Result is an executed plan, whose files are written but not committed. It survives a round trip through JSON.
type Result struct {
	Schema   *schema.Schema
	Change   snapshot.Change
	Reason   string
	Cost     Cost
	Duration time.Duration
	// UpperBasis is the plan's, and Marked has the deletion vectors that its inputs had, by file. They are for [Rebase].
	UpperBasis string            `json:",omitempty"`
	Marked     map[string][]byte `json:",omitempty"`
	// Notes, if set, is what the table should remember from this commit on. Reviewed says that they hold a newer
	// choice of the strategy auto than the plan's. Only the Execute of an earlier release sets it.
	Notes    string `json:",omitempty"`
	Reviewed bool   `json:",omitempty"`
	// ReviewDue is the plan's Review.
	ReviewDue bool `json:",omitempty"`
	// Together is the plan's.
	Together bool `json:",omitempty"`
	// CompactionID is for the caller to set, if one compaction takes several commits. Snapshots
	// in a row with the same one count as one towards snapshot.num-retained.min.
	CompactionID string `json:",omitempty"`
}

// Execute carries out a plan. On failure it leaves no files behind. It fails with
// snapshot.ErrConflict if the plan's files were replaced and then expired.
func Execute(ctx context.Context, t *table.Table, p *Plan, resources Resources) (*Result, error) {
	started := time.Now()
	dir, err := bucketDir(t, p.Schema, p.Bucket)
	if err != nil {
		return nil, err
	}
	result := &Result{
		Schema:     p.Schema,
		Change:     snapshot.Change{Bucket: p.Bucket, TotalBuckets: p.TotalBuckets, Basis: p.Basis, LeftOut: p.LeftOut},
		Reason:     p.Reason,
		Cost:       p.Cost(),
		UpperBasis: p.UpperBasis,
		Marked:     map[string][]byte{},
		Notes:      p.Notes,
		ReviewDue:  p.Review,
		Together:   p.Together,
	}
	e := executor{plan: p, dir: dir, resources: resources, result: result}
	if err := e.run(ctx); err != nil {
		result.discard(ctx, dir)
		return nil, explainMissing(ctx, t, p, err)
	}
	result.Duration = time.Since(started)
	return result, nil
}

// onePassMemory is the least budget with which the plan needs no temporary files.
func (p *Plan) onePassMemory(t *table.Table) (memory int64) {
	dir, err := bucketDir(t, p.Schema, p.Bucket)
	if err != nil {
		return 0 // Execute will report it.
	}
	for _, step := range p.Tasks {
		if step.Action == Rewrite {
			memory = max(memory, garbageFactor*merge.OnePassMemory(dir, step.Files, p.mergeRules(dir.Table, step)))
		}
	}
	return memory
}

func bucketDir(t *table.Table, s *schema.Schema, b manifest.Bucket) (*datafile.Dir, error) {
	resolved, err := spec.For(s, spec.Compacting)
	if err != nil {
		return nil, err
	}
	return datafile.NewDir(t.Store(), t.Log(), resolved, b)
}

// explainMissing turns a missing file into a conflict, if another compaction has replaced the plan's files.
func explainMissing(ctx context.Context, t *table.Table, p *Plan, err error) error {
	if !errors.Is(err, store.ErrNotFound) {
		return err
	}
	state, headErr := t.Log().Head(ctx)
	if headErr != nil {
		return fmt.Errorf("%w, and it is unknown whether it was replaced: %w", err, headErr)
	}
	bucket := state.Buckets[p.Bucket]
	gone := fileset.Without(p.files(), bucket.Files)
	if bucket.Basis() != p.Basis || len(gone) > 0 {
		return &snapshot.ConflictError{
			Buckets: []manifest.Bucket{p.Bucket},
			Reason:  errors.New("its files were replaced while they were being read"),
		}
	}
	return err
}

// discard removes the files that the result wrote, but never one that it only moved.
func (r *Result) discard(ctx context.Context, dir *datafile.Dir) {
	dir.Discard(ctx, fileset.Without(slices.Concat(r.Change.Add, r.Change.Changelog), r.Change.Delete))
	r.discardIndex(ctx, dir)
}

func (r *Result) discardIndex(ctx context.Context, dir *datafile.Dir) {
	if index := r.Change.Index; index != nil && index.Name != "" {
		dir.Discard(ctx, nil, index)
	}
}

// Discard removes the files of results that will not be committed.
func Discard(ctx context.Context, t *table.Table, results ...*Result) {
	for _, r := range results {
		if dir, err := bucketDir(t, r.Schema, r.Change.Bucket); err == nil {
			r.discard(ctx, dir)
		}
	}
}
