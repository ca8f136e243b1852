package writer

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/tamp-lake/tamp/compactor"
	"github.com/tamp-lake/tamp/internal/engine/merge"
	"github.com/tamp-lake/tamp/internal/files/fileset"
	"github.com/tamp-lake/tamp/lsm"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/store"
)

const (
	rewriteMemory = compactor.DefaultMemory / 2
	// firstHeadroom is the gap to leave above the sequence numbers of a writer that keeps overtaking
	// ours while we rewrite our files. The gap doubles with each attempt, so ours get ahead in the end.
	firstHeadroom   = 1 << 10
	maxRenumberings = 32
)

// assembly turns prepared files into the changes of one commit. That can take
// rewriting them; the originals stay until the commit has succeeded.
type assembly struct {
	writer *Writer
	// parts has each bucket's changes, oldest first.
	parts map[manifest.Bucket][]snapshot.Change
	// files has the data files that are ours to remove; made tells those that the assembly wrote.
	files map[manifest.Bucket][]*manifest.File
	made  map[string]bool
	// indexes has the hash index files that are ours to remove, once a later one has replaced them.
	indexes map[manifest.Bucket][]*manifest.IndexFile
}

func newAssembly(w *Writer, prepared []*Prepared) *assembly {
	a := &assembly{
		writer: w, parts: map[manifest.Bucket][]snapshot.Change{}, made: map[string]bool{},
		files: map[manifest.Bucket][]*manifest.File{}, indexes: map[manifest.Bucket][]*manifest.IndexFile{},
	}
	for _, p := range prepared {
		for _, change := range p.data.Changes {
			a.parts[change.Bucket] = append(a.parts[change.Bucket], change)
			// Without a CommitUser we cannot know that no snapshot has a restored file.
			if p.restored && w.options.CommitUser == "" {
				continue
			}
			a.files[change.Bucket] = append(a.files[change.Bucket], change.Add...)
			if change.Index != nil {
				a.indexes[change.Bucket] = append(a.indexes[change.Bucket], change.Index)
			}
		}
	}
	return a
}

// commit assembles the changes and commits them, again if their sequence numbers turn out to be taken. It returns their buckets.
func (a *assembly) commit(ctx context.Context, c snapshot.Commit) (buckets []manifest.Bucket, err error) {
	log := a.writer.table.Log()
	buckets = slices.SortedFunc(maps.Keys(a.parts), manifest.Bucket.Compare)
	defer func() { a.cleanUp(ctx, c.Changes, err) }()
	state := new(snapshot.State)
	for attempt := range maxRenumberings {
		c.Changes = make([]snapshot.Change, len(buckets))
		for i, id := range buckets {
			if c.Changes[i], err = a.assemble(ctx, id, state.Buckets[id].Files, attempt); err != nil {
				return nil, err
			}
		}
		if _, err = log.Commit(ctx, c); !errors.Is(err, snapshot.ErrStaleSequence) {
			break
		}
		a.writer.hasRival = true
		c.Ahead = nil
		var headErr error
		if state, headErr = log.Head(ctx); headErr != nil {
			return nil, headErr
		}
	}
	return buckets, err
}

// cleanUp removes the files that are not in the table and, after a failure, cannot be needed for another try.
func (a *assembly) cleanUp(ctx context.Context, changes []snapshot.Change, outcome error) {
	if errors.Is(outcome, store.ErrUnknownOutcome) {
		return
	}
	committed := map[string]bool{}
	for _, change := range changes {
		for _, f := range change.Add {
			committed[f.Name] = outcome == nil
		}
		for _, index := range a.indexes[change.Bucket] {
			if outcome == nil && index != change.Index {
				a.writer.discard(ctx, snapshot.Change{Bucket: change.Bucket, Index: index})
			}
		}
	}
	for _, id := range slices.SortedFunc(maps.Keys(a.files), manifest.Bucket.Compare) {
		files := slices.DeleteFunc(a.files[id], func(f *manifest.File) bool {
			isForAnotherTry := outcome != nil && !a.made[f.Name]
			return committed[f.Name] || isForAnotherTry
		})
		if len(files) > 0 {
			a.writer.discard(ctx, snapshot.Change{Bucket: id, Add: files})
		}
	}
}

// assemble joins a bucket's parts, each numbered above the live files and the parts before it.
func (a *assembly) assemble(ctx context.Context, id manifest.Bucket, live []*manifest.File, attempt int) (joined snapshot.Change, err error) {
	w := a.writer
	joined = snapshot.Change{Bucket: id, TotalBuckets: a.parts[id][0].TotalBuckets}
	for i := range a.parts[id] {
		part := &a.parts[id][i]
		if part.TotalBuckets != joined.TotalBuckets {
			return joined, fmt.Errorf("%w: the rows were prepared for %d and for %d buckets", snapshot.ErrConflict, joined.TotalBuckets, part.TotalBuckets)
		}
		if part.Add, err = a.renumber(ctx, id, part.Add, slices.Concat(live, joined.Add), attempt); err != nil {
			return joined, err
		}
		joined.Add = append(joined.Add, part.Add...)
		joined.Changelog = append(joined.Changelog, part.Changelog...)
		if part.Index != nil {
			joined.Index = part.Index
		}
	}
	w.nextSequence[id] = max(w.nextSequence[id], snapshot.Bucket{Files: joined.Add}.MaxSequence()+1)
	switch t := w.spec; {
	case !t.Keyed():
	case w.options.Overwrite && t.OverwriteUpgrade:
		joined.Add, err = a.oneRun(ctx, id, joined.Add, t.Levels-1)
	case t.SnapshotOrdering:
		joined.Add, err = a.oneRun(ctx, id, joined.Add, 0)
	}
	return joined, err
}

// renumber rewrites files with higher sequence numbers, if their rows would otherwise lose to older ones.
//
// Say that our file has the numbers 10 to 19, and another writer has just committed a file that
// may share its keys, with 10 to 24. Ours is the later commit and must win, so it gets 25 to 34.
func (a *assembly) renumber(ctx context.Context, id manifest.Bucket, files, older []*manifest.File, attempt int) (renumbered []*manifest.File, err error) {
	t := a.writer.spec
	outranked := func(f *manifest.File) bool {
		return slices.ContainsFunc(older, func(old *manifest.File) bool {
			return old.MaxSequence >= f.MinSequence && lsm.KeyOrder(t.CompareKeys).Overlap(old, f)
		})
	}
	if !t.Keyed() || !slices.ContainsFunc(files, outranked) {
		return files, nil
	}
	shift := snapshot.Bucket{Files: older}.MaxSequence() + 1 - slices.MinFunc(files, fileset.BySequence).MinSequence
	if attempt > 1 {
		shift += max(shift, firstHeadroom<<attempt)
	}
	for _, f := range files {
		written, err := a.rewrite(ctx, id, []*manifest.File{f}, merge.Rules{Unmerged: true, ShiftSequence: shift}, 0)
		if err != nil {
			return nil, err
		}
		renumbered = append(renumbered, written...)
	}
	return renumbered, nil
}

// oneRun merges files that overlap. An overwrite needs that to put them at the top
// level, and snapshot ordering because it gives all rows of a commit one number.
func (a *assembly) oneRun(ctx context.Context, id manifest.Bucket, files []*manifest.File, level int) (run []*manifest.File, err error) {
	t := a.writer.spec
	order := lsm.KeyOrder(a.writer.spec.CompareKeys)
	var rules merge.Rules
	if level > 0 {
		rules = merge.Rules{DropRetracts: true, KeepFrom: math.MaxInt64}
		if t.TombstoneLifetime > 0 {
			rules.KeepFrom = 0
		}
		if t.KeepsRetracts() {
			rules.KeepRetractsAt = level - 1
		}
	}
	for _, section := range order.Sections(files) {
		hasRetracts := slices.ContainsFunc(section, (*manifest.File).MayHoldRetracts)
		switch {
		case len(section) == 1 && (level == 0 || !hasRetracts):
			run = append(run, section[0].AtLevel(level))
			continue
		case level == 0 && hasRetracts && !t.RetractsFoldAnywhere():
			return nil, errors.New("under sequence.snapshot-ordering this merge engine cannot keep a retract apart from other rows of " +
				"its commit; commit retracts on their own")
		}
		slices.SortFunc(section, order.NewestFirst)
		written, err := a.rewrite(ctx, id, section, rules, level)
		if err != nil {
			return nil, err
		}
		run = append(run, written...)
	}
	return run, nil
}

func (a *assembly) rewrite(ctx context.Context, id manifest.Bucket, files []*manifest.File, rules merge.Rules, level int) ([]*manifest.File, error) {
	written, err := a.writer.rewrite(ctx, id, files, rules, level)
	for _, f := range written {
		a.files[id] = append(a.files[id], f)
		a.made[f.Name] = true
	}
	return written, err
}

// rewrite merges files that are not committed yet.
func (w *Writer) rewrite(ctx context.Context, id manifest.Bucket, files []*manifest.File, rules merge.Rules, level int) ([]*manifest.File, error) {
	dir, err := w.dir(id)
	if err != nil {
		return nil, err
	}
	rewrite := merge.Rewrite{
		Dir: dir, Inputs: merge.Inputs(files, nil), Rules: rules, Level: level, Source: manifest.SourceAppend, Memory: rewriteMemory,
	}
	written, err := rewrite.Write(ctx)
	return written.Data, err
}
