package compactor

import (
	"cmp"
	"context"
	"fmt"
	"maps"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/internal/engine/merge"
	"github.com/tamp-lake/tamp/internal/files/nametag"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/schema"
)

// executor carries out the steps of one plan.
type executor struct {
	plan      *Plan
	dir       *datafile.Dir
	resources Resources
	// vectors is the bucket's deletion vectors. Merges mark the rows that they replace in them.
	vectors datafile.Vectors
	result  *Result
}

func (e *executor) run(ctx context.Context) (err error) {
	if e.vectors, err = e.dir.ReadVectors(ctx, e.plan.Index); err != nil {
		return err
	}
	if e.plan.UpperBasis != "" {
		e.result.Marked = encodeVectors(e.vectors, e.plan.files())
	}
	deletedBefore := countDeletedRows(e.vectors)
	for _, f := range e.plan.Above {
		if e.vectors[f.Name] == nil && e.dir.Table.DeletionVectors {
			e.vectors[f.Name] = roaring.New() // for the merges to add to
		}
	}

	for _, lift := range e.plan.Lifts {
		e.move(lift.File, lift.Level)
	}
	for _, step := range e.plan.Tasks {
		if err := e.runStep(ctx, step); err != nil {
			return err
		}
	}

	dropEmptyVectors(e.vectors)
	if !maps.Equal(deletedBefore, countDeletedRows(e.vectors)) { // A vector only grows or goes, so counts show every change.
		e.result.Change.Index, err = writeVectors(ctx, e.dir, e.vectors)
	}
	return err
}

func (e *executor) runStep(ctx context.Context, step Task) error {
	if err := e.writeOutput(ctx, step); err != nil {
		return err
	}
	for _, f := range step.Files {
		if step.Action.moves() {
			e.move(f, e.plan.Level)
		} else {
			e.result.Change.Delete = append(e.result.Change.Delete, f)
			delete(e.vectors, f.Name)
		}
	}
	return nil
}

// writeOutput writes the data files and the changelog of a step.
func (e *executor) writeOutput(ctx context.Context, step Task) error {
	switch step.Action {
	case Rewrite:
		if err := e.write(ctx, e.mergeOf(step)); err != nil {
			return err
		}
		return e.writeTails(ctx, step.Files)
	case ScanAndMove:
		return e.write(ctx, e.mergeOf(step))
	case Separate:
		return e.separate(ctx, step)
	case Move, Drop:
		return nil
	}
	return fmt.Errorf("the action %q is %w", step.Action, schema.ErrUnsupported)
}

func (e *executor) move(f *manifest.File, level int) {
	change := &e.result.Change
	change.Delete = append(change.Delete, f)
	change.Add = append(change.Add, f.AtLevel(level))
}

// mergeOf returns what the engine has to do for a step.
func (e *executor) mergeOf(step Task) merge.Rewrite {
	t, p := e.dir.Table, e.plan
	rewrite := merge.Rewrite{
		Inputs:          merge.Inputs(step.Files, e.vectors),
		Rules:           p.mergeRules(t, step),
		Until:           p.Until,
		Level:           p.Level,
		SideEffectsOnly: step.Action == ScanAndMove,
	}
	if t.Keyed() {
		rewrite.NameTag = p.nameTag(step)
	}
	if rewrite.Rules.LeavesLevel0 {
		rewrite.Rules.Above = merge.Inputs(p.Above, e.vectors)
	}
	return rewrite
}

// writeTails rewrites what a slice leaves of its files. The files themselves cannot stay:
// their first rows would be in the table twice, and sums would double.
func (e *executor) writeTails(ctx context.Context, files []*manifest.File) error {
	for _, f := range files {
		if !e.plan.takesPartOf(e.dir.Table, f) {
			continue
		}
		err := e.write(ctx, merge.Rewrite{
			Inputs:  merge.Inputs([]*manifest.File{f}, e.vectors),
			Rules:   merge.Rules{Unmerged: true},
			From:    e.plan.Until,
			Level:   f.Level,
			NameTag: nametag.Of(f),
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// write runs a merge with the settings that all of the plan's share, and adds its files to the result.
func (e *executor) write(ctx context.Context, rewrite merge.Rewrite) error {
	rewrite.Dir = e.dir
	rewrite.Source = manifest.SourceCompact
	rewrite.Layout = e.plan.Layout
	rewrite.Reencode = e.plan.Reencode
	rewrite.Memory = cmp.Or(e.resources.Memory, DefaultMemory) / garbageFactor
	rewrite.OneCore = e.resources.OneCore
	rewrite.Progress = e.resources.Progress
	written, err := rewrite.Write(ctx)

	change := &e.result.Change
	change.Add = append(change.Add, written.Data...)
	change.Changelog = append(change.Changelog, written.Changelog...)
	e.result.Cost.CopiedBytes += written.CopiedBytes
	for _, f := range written.Data {
		e.result.Cost.addOutput(f)
	}
	return err
}
