package compactor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/internal/merge"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/store"
	"github.com/tamp-lake/tamp/table"
)

// Resources are what one plan may use.
type Resources struct {
	// Memory is the budget, garbage included; the default is DefaultMemory.
	Memory int64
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
	// UpperBasis is the plan's, and Marked the deletion vectors that its inputs had, by file. They are for Rebase.
	UpperBasis string            `json:",omitempty"`
	Marked     map[string][]byte `json:",omitempty"`
}

// Execute carries out a plan. On failure it leaves no files behind. It fails with
// snapshot.ErrConflict if the plan's files were replaced and then expired.
func Execute(ctx context.Context, t *table.Table, p *Plan, resources Resources) (*Result, error) {
	started := time.Now()
	dir, err := bucketDir(t, p.Schema, p.Bucket)
	if err != nil {
		return nil, err
	}
	// Half of the budget is left for the garbage collector to work in.
	e := executor{plan: p, dir: dir, memory: cmp.Or(resources.Memory, DefaultMemory) / 2, progress: resources.Progress}
	e.result = &Result{Schema: p.Schema, Reason: p.Reason, Cost: p.Cost(), UpperBasis: p.UpperBasis, Marked: map[string][]byte{}}
	e.result.Change = snapshot.Change{Bucket: p.Bucket, TotalBuckets: p.TotalBuckets, Basis: p.Basis}
	if err := e.run(ctx); err != nil {
		e.result.discard(ctx, dir)
		return nil, explainMissing(ctx, t, p, err)
	}
	e.result.Duration = time.Since(started)
	return e.result, nil
}

func bucketDir(t *table.Table, s *schema.Schema, b manifest.Bucket) (*datafile.Dir, error) {
	resolved, err := spec.NewWritable(s)
	if err != nil {
		return nil, err
	}
	return datafile.NewDir(t.Store(), t.Log(), resolved, b)
}

func explainMissing(ctx context.Context, t *table.Table, p *Plan, err error) error {
	if !errors.Is(err, store.ErrNotFound) {
		return err
	}
	state, headErr := t.Log().Head(ctx)
	if headErr != nil {
		return err
	}
	b := state.Buckets[p.Bucket]
	isGone := func(f *manifest.File) bool {
		return !slices.ContainsFunc(b.Files, func(live *manifest.File) bool { return live.Name == f.Name })
	}
	if b.Basis() != p.Basis || slices.ContainsFunc(p.files(), isGone) {
		return &snapshot.ConflictError{Buckets: []manifest.Bucket{p.Bucket}, Reason: errors.New("its files were replaced while they were being read")}
	}
	return err
}

// discard removes the files that the result wrote, but never one that it only moved.
func (r *Result) discard(ctx context.Context, dir *datafile.Dir) {
	dir.Discard(ctx, without(slices.Concat(r.Change.Add, r.Change.Changelog), r.Change.Delete))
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

type executor struct {
	plan     *Plan
	dir      *datafile.Dir
	memory   int64
	progress func(rows int64)
	vectors  datafile.Vectors
	result   *Result
}

func (e *executor) run(ctx context.Context) (err error) {
	if e.vectors, err = e.dir.ReadVectors(ctx, e.plan.Index); err != nil {
		return err
	}
	for _, f := range e.plan.files() {
		if marked := e.vectors[f.Name]; marked != nil && e.plan.UpperBasis != "" {
			e.result.Marked[f.Name], _ = marked.ToBytes() // It only writes to memory.
		}
	}
	before := cardinalities(e.vectors)
	for _, f := range e.plan.Above {
		if e.vectors[f.Name] == nil && e.dir.Table.DeletionVectors {
			e.vectors[f.Name] = roaring.New()
		}
	}
	for _, task := range e.plan.Tasks {
		if err := e.runTask(ctx, task); err != nil {
			return err
		}
	}
	maps.DeleteFunc(e.vectors, func(_ string, v *roaring.Bitmap) bool { return v.IsEmpty() })
	if !maps.Equal(before, cardinalities(e.vectors)) { // Vectors only grow or go.
		e.result.Change.Index, err = writeVectors(ctx, e.dir, e.vectors)
	}
	return err
}

func writeVectors(ctx context.Context, dir *datafile.Dir, vectors datafile.Vectors) (*manifest.IndexFile, error) {
	if len(vectors) == 0 {
		return &manifest.IndexFile{Type: manifest.DeletionVectors}, nil
	}
	return dir.WriteVectors(ctx, vectors)
}

func cardinalities(vectors datafile.Vectors) map[string]uint64 {
	counts := make(map[string]uint64, len(vectors))
	for name, v := range vectors {
		counts[name] = v.GetCardinality()
	}
	return counts
}

func (e *executor) runTask(ctx context.Context, task Task) error {
	change := &e.result.Change
	switch task.Action {
	case Rewrite, ScanAndMove:
		written, err := merge.Rewrite(ctx, merge.Job{
			Dir: e.dir, Inputs: merge.Inputs(task.Files, e.vectors), Rules: e.rules(task),
			Level: e.plan.Level, Source: manifest.SourceCompact, SideEffectsOnly: task.Action == ScanAndMove,
			Memory: e.memory, Progress: e.progress,
		})
		if err != nil {
			return err
		}
		change.Add, change.Changelog = append(change.Add, written.Data...), append(change.Changelog, written.Changelog...)
		for _, f := range written.Data {
			e.result.Cost.add(Cost{OutputFiles: 1, OutputRows: f.Rows, OutputBytes: f.Size})
		}
	case Move, Drop:
	default:
		return fmt.Errorf("the action %q is %w", task.Action, schema.ErrUnsupported)
	}
	for _, f := range task.Files {
		if change.Delete = append(change.Delete, f); task.Action == Move || task.Action == ScanAndMove {
			change.Add = append(change.Add, f.AtLevel(e.plan.Level))
		} else {
			delete(e.vectors, f.Name)
		}
	}
	return nil
}

func (e *executor) rules(task Task) merge.Rules {
	t, p := e.dir.Table, e.plan
	rules := merge.Rules{DropRetracts: p.DropRetracts, ExpireBefore: p.ExpireBefore, Top: p.Top}
	if p.Level == p.Top && task.Files[0].Level < p.Top {
		rules.KeepRetractsAt = t.KeptRetractsLevel(p.Top)
	}
	if rules.LeavesLevel0 = t.Lookup() && slices.ContainsFunc(task.Files, inLevel0); rules.LeavesLevel0 {
		rules.Above = merge.Inputs(p.Above, e.vectors)
	}
	switch {
	case t.Producer == spec.LookupProducer && rules.LeavesLevel0:
		rules.Diff = merge.DiffLevel0
	case t.Producer == spec.FullCompactionProducer && p.Level == p.Top:
		rules.Diff = merge.DiffTop
	}
	return rules
}
