package compactor

import (
	"context"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/internal/merge"
	"github.com/tamp-lake/tamp/internal/nametag"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/schema"
)

// executor carries out the tasks of one plan.
type executor struct {
	plan     *Plan
	dir      *datafile.Dir
	memory   int64
	oneCore  bool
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
	for _, lift := range e.plan.Lifts {
		e.move(lift.File, lift.Level)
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

func (e *executor) runTask(ctx context.Context, task Task) (err error) {
	switch task.Action {
	case Rewrite:
		if err = e.write(ctx, e.job(task)); err == nil {
			err = e.writeTails(ctx, task.Files)
		}
	case ScanAndMove:
		err = e.write(ctx, e.job(task))
	case Separate:
		err = e.separate(ctx, task)
	case Move, Drop:
	default:
		err = fmt.Errorf("the action %q is %w", task.Action, schema.ErrUnsupported)
	}
	if err != nil {
		return err
	}
	for _, f := range task.Files {
		if task.Action == Move || task.Action == ScanAndMove {
			e.move(f, e.plan.Level)
		} else {
			e.result.Change.Delete = append(e.result.Change.Delete, f)
			delete(e.vectors, f.Name)
		}
	}
	return nil
}

func (e *executor) move(f *manifest.File, level int) {
	change := &e.result.Change
	change.Delete, change.Add = append(change.Delete, f), append(change.Add, f.AtLevel(level))
}

func (e *executor) write(ctx context.Context, job merge.Job) error {
	job.Dir = e.dir
	job.Source = manifest.SourceCompact
	job.Memory = e.memory
	job.Reencode = e.plan.Reencode
	job.OneCore = e.oneCore
	written, err := merge.Rewrite(ctx, job)
	change := &e.result.Change
	change.Add, change.Changelog = append(change.Add, written.Data...), append(change.Changelog, written.Changelog...)
	e.result.Cost.CopiedBytes += written.CopiedBytes
	for _, f := range written.Data {
		e.result.Cost.add(Cost{OutputFiles: 1, OutputRows: f.Rows, OutputBytes: f.Size})
	}
	return err
}

func (e *executor) job(task Task) merge.Job {
	t, p := e.dir.Table, e.plan
	job := merge.Job{
		Inputs: merge.Inputs(task.Files, e.vectors), Rules: p.rules(t, task), Until: p.Until, Level: p.Level, Layout: p.Layout,
		SideEffectsOnly: task.Action == ScanAndMove, Progress: e.progress,
	}
	if t.Keyed() {
		job.Mark = p.mark(task)
	}
	if job.Rules.LeavesLevel0 {
		job.Rules.Above = merge.Inputs(p.Above, e.vectors)
	}
	return job
}

// writeTails rewrites what a slice leaves of its files. Input and output must never both be live, or sums would double.
func (e *executor) writeTails(ctx context.Context, files []*manifest.File) error {
	for _, f := range files {
		if !e.plan.cuts(e.dir.Table, f) {
			continue
		}
		err := e.write(ctx, merge.Job{
			Inputs: merge.Inputs([]*manifest.File{f}, e.vectors), Rules: merge.Rules{Unmerged: true},
			From: e.plan.Until, Level: f.Level, Layout: e.plan.Layout, Mark: nametag.Of(f), Progress: e.progress,
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// cuts reports whether the plan is a slice that takes only part of a file.
func (p *Plan) cuts(t *spec.Table, f *manifest.File) bool {
	return p.Until != nil && t.CompareKeys(f.MaxKey, p.Until) >= 0
}

// rules returns how a task merges, but for the files above it.
func (p *Plan) rules(t *spec.Table, task Task) merge.Rules {
	rules := merge.Rules{DropRetracts: p.DropRetracts, ExpireBefore: p.ExpireBefore, Top: p.Top}
	if t.Keyed() && p.Level == p.Top && task.Files[0].Level < p.Top && (t.KeepsRetracts() || !p.DropRetracts) {
		rules.DropRetracts, rules.KeepRetractsAt = true, p.Top-1
		switch {
		case !p.DropRetracts:
			rules.KeepFrom = math.MinInt64
		case p.RetractsBefore.IsZero():
			rules.KeepFrom = math.MaxInt64
		default:
			rules.KeepFrom = nametag.YoungFrom(task.Files, p.RetractsBefore)
		}
	}
	rules.LeavesLevel0 = t.Lookup() && slices.ContainsFunc(task.Files, inLevel0)
	switch {
	case t.Producer == spec.LookupProducer && rules.LeavesLevel0:
		rules.Diff = merge.DiffLevel0
	case t.Producer == spec.FullCompactionProducer && p.Level == p.Top:
		rules.Diff = merge.DiffTop
	}
	return rules
}

// mark returns what the names of a task's files note.
func (p *Plan) mark(task Task) nametag.Tag {
	mark := nametag.Tag{Written: nametag.LastWritten(task.Files)}
	if p.Until != nil {
		mark.Written, mark.Slice = p.Written, true
	}
	if !p.RetractsBefore.IsZero() {
		mark.Milestone = nametag.NextMilestone(task.Files, p.RetractsBefore, p.DropRetracts)
		mark.YoungFrom = nametag.YoungFrom(task.Files, mark.Milestone)
	}
	return mark
}
