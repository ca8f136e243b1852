package compactor

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"sort"
	"time"

	"github.com/tamp-lake/tamp/internal/fileset"
	"github.com/tamp-lake/tamp/internal/merge"
	"github.com/tamp-lake/tamp/internal/nametag"
	"github.com/tamp-lake/tamp/internal/parquet"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/lsm"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/snapshot"
)

// tally adds up what replays cost. Those of reads and space are summed after each commit.
type tally struct {
	commits                            int
	written, rewritten, overlap        int64
	storedBytes, neededBytes, requests int64
}

// replay is a bucket that the real planner plans, but whose merges are of samples.
type replay struct {
	*recording
	*tally
	planner planner
	files   map[string]*sampledFile
	live    []*manifest.File
	made    int
	// newest has the latest version of each key, and liveHeft is the total of those that are no retracts.
	newest   []sample
	liveHeft float64
	// past is newest last, for the options that count commits.
	past []delta
}

type delta struct {
	isAppend bool
	entries  []manifest.Entry
}

func replayAll(ctx context.Context, t *spec.Table, c candidate, recordings []*recording) (Outcome, error) {
	t = c.appliedTo(t)
	// Samples hold no values to expire, and schedules cost the same under every strategy.
	t.Strategy.TimeWindow.Lifetime = t.WindowLifetime()
	t.RecordTimeColumn = -1
	t.Schedule = spec.Schedule{}
	var total tally
	for _, recorded := range recordings {
		r := &replay{recording: recorded, tally: &total, files: map[string]*sampledFile{}, newest: make([]sample, len(recorded.keys))}
		r.planner = planner{spec: t, chooser: &chooser{spec: t, spanOf: r.spanOf}}
		for i, a := range recorded.arrivals {
			if err := r.step(ctx, a, i > 0); err != nil {
				return Outcome{}, fmt.Errorf("replay under %s: %w", c.Strategy, err)
			}
		}
	}
	o := c.outcome()
	o.WriteAmplification = 1 + float64(total.rewritten)/float64(total.written)
	o.ReadAmplification = float64(total.overlap) / float64(total.commits)
	o.SpaceAmplification = max(float64(total.storedBytes)/float64(total.neededBytes), 1)
	o.Requests = requestsPerLook + float64(total.requests)/float64(total.commits)
	return o, nil
}

func (r *replay) spanOf(_ context.Context, _ manifest.Bucket, f *manifest.File) (lsm.TimeSpan, error) {
	if t := r.planner.spec; t.WindowColumn() == t.Key[0] {
		return keySpan(t, f)
	}
	return r.files[f.Name].span, nil
}

// step takes in a commit and, unless that is just the bucket's start, compacts until nothing is due.
func (r *replay) step(ctx context.Context, a arrival, counts bool) error {
	var gone, arriving []*manifest.File
	if a.replaces {
		gone, r.liveHeft = r.live, 0
		clear(r.newest)
	}
	for _, f := range a.files {
		r.files[f.Name], arriving = f, append(arriving, f.File)
		for _, row := range f.rows {
			r.liveHeft += row.liveHeft() - r.newest[row.key].liveHeft()
			r.newest[row.key] = row
		}
	}
	r.apply(gone, arriving, true)
	if !counts {
		return nil
	}
	for plan, err := r.plan(ctx, a.at); plan != nil || err != nil; plan, err = r.plan(ctx, a.at) {
		if err != nil {
			return err
		}
		r.execute(plan, a.at)
	}
	r.commits, r.written = r.commits+1, r.written+fileset.Size(arriving)
	r.overlap += int64(lsm.KeyOrder(r.planner.spec.CompareKeys).Depth(r.live))
	r.storedBytes, r.neededBytes = r.storedBytes+fileset.Size(r.live), r.neededBytes+r.sizes.size(max(r.liveHeft, 0))
	return nil
}

func (s sample) liveHeft() float64 {
	if s.retract {
		return 0
	}
	return float64(s.heft)
}

func (r *replay) plan(ctx context.Context, now time.Time) (*Plan, error) {
	if len(r.live) == 0 || ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	p, b := &r.planner, snapshot.Bucket{Files: r.live}
	p.clock = &clock{now: now}
	p.sinceFull = r.window(p.spec.CommitsPerFullCompaction())
	p.sinceLookup = r.window(lookupInterval(p.spec))
	noted := p.chooser.notes
	if err := p.chooser.observe(ctx, map[manifest.Bucket]snapshot.Bucket{r.id: b}); err != nil {
		return nil, err
	}
	plan, err := p.planKeyed(ctx, Plan{Bucket: r.id}, b)
	if plan == nil { // Only a commit keeps notes.
		p.chooser.notes = noted
	}
	return plan, err
}

func (r *replay) window(commits int) window {
	w := newWindow()
	for i := len(r.past) - 1; i >= 0 && commits > 1; i-- {
		w.add(r.past[i].entries)
		if r.past[i].isAppend {
			commits--
		}
	}
	return w
}

func (r *replay) apply(gone, added []*manifest.File, isAppend bool) {
	r.live = append(fileset.Without(r.live, gone), added...)
	d := delta{isAppend: isAppend}
	for _, f := range gone {
		d.entries = append(d.entries, manifest.Entry{Kind: manifest.Delete, Bucket: r.id, File: f})
	}
	for _, f := range added {
		d.entries = append(d.entries, manifest.Entry{Kind: manifest.Add, Bucket: r.id, File: f})
	}
	for _, f := range fileset.Without(gone, added) {
		delete(r.files, f.Name)
	}
	r.past = append(r.past, d)
}

// Requests to the store, as the benchmark counts them.
const (
	requestsPerLook   = 9
	requestsPerCommit = 14
	uploadPart        = 8 << 20
	readPart          = 4 << 20
)

func (r *replay) execute(p *Plan, now time.Time) {
	var added []*manifest.File
	for _, lift := range p.Lifts {
		added = append(added, lift.File.AtLevel(lift.Level))
	}
	var written []*manifest.File
	for _, task := range p.Tasks {
		switch task.Action {
		case Move, ScanAndMove:
			added = append(added, task.Files[0].AtLevel(p.Level))
		case Rewrite:
			written = append(written, r.rewrite(p, task, now)...)
		}
		for _, f := range task.Files {
			if task.Action == Rewrite || task.Action == ScanAndMove {
				r.requests += r.readRequests(f)
			}
		}
	}
	written = r.preferReal(fileset.Without(p.files(), added), written)
	r.rewritten, r.requests = r.rewritten+fileset.Size(written), r.requests+requestsPerCommit+int64(len(p.Above))
	r.apply(p.files(), append(added, written...), false)
}

// preferReal replaces the estimated outputs of a merge that the table has really had. A planner
// that compares sizes to within a percent would otherwise soon take another course than it did.
func (r *replay) preferReal(inputs, estimated []*manifest.File) []*manifest.File {
	known, compare := r.merges[namesOf(inputs)], r.planner.spec.CompareKeys
	if len(known) == 0 {
		return estimated
	}
	levels := map[int]*sampledFile{}
	for _, f := range estimated {
		level := cmp.Or(levels[f.Level], &sampledFile{span: r.files[f.Name].span})
		levels[f.Level], level.span = level, level.span.Union(r.files[f.Name].span)
		level.rows = mergeSamples(level.rows, r.files[f.Name].rows)
	}
	if slices.ContainsFunc(known, func(f *manifest.File) bool { return levels[f.Level] == nil }) {
		return estimated
	}
	for _, f := range estimated {
		delete(r.files, f.Name)
	}
	for _, f := range known {
		rows := levels[f.Level].rows
		from := sort.Search(len(rows), func(i int) bool { return compare(r.keys[rows[i].key], f.MinKey) >= 0 })
		to := sort.Search(len(rows), func(i int) bool { return compare(r.keys[rows[i].key], f.MaxKey) > 0 })
		r.files[f.Name] = &sampledFile{File: f, span: levels[f.Level].span, rows: rows[from:max(from, to)]}
	}
	return known
}

func (r *replay) readRequests(f *manifest.File) int64 {
	if f.Size <= parquet.WholeFileSize {
		return 1
	}
	return 1 + max(int64(len(r.planner.spec.Schema.Fields)+2), f.Size/readPart)
}

func (r *replay) rewrite(p *Plan, task Task, now time.Time) (files []*manifest.File) {
	t := r.planner.spec
	rules, span := p.rules(t, task), lsm.TimeSpan{Min: math.MaxInt64, Max: math.MinInt64}
	var rows, kept []sample
	for _, f := range task.Files {
		in := r.files[f.Name]
		head := len(in.rows)
		if p.cuts(t, f) {
			head = sort.Search(head, func(i int) bool { return t.CompareKeys(r.keys[in.rows[i].key], p.Until) >= 0 })
			files = append(files, r.write(in.rows[head:], f.Level, p.Layout, nametag.Of(f), in.span, now)...)
		}
		rows, span = mergeSamples(rows, in.rows[:head]), span.Union(in.span)
	}
	// A row that stands for none may have been deleted by one that is not in the sample.
	hasRetracts := slices.ContainsFunc(task.Files, (*manifest.File).MayHoldRetracts)
	rows = slices.DeleteFunc(rows, func(row sample) bool {
		if row.retract && rules.KeepRetractsAt > 0 && row.sequence >= rules.KeepFrom {
			kept = append(kept, row)
		}
		isMarked := t.OneRowPerKey() && r.newest[row.key].source != row.source
		return isMarked || rules.DropRetracts && (row.retract || row.rows == 0 && hasRetracts)
	})
	mark := p.mark(task)
	files = append(files, r.write(rows, p.Level, p.Layout, mark, span, now)...)
	mark.Kept = true
	return append(files, r.write(kept, p.Top-1, p.Layout, mark, span, now)...)
}

// mergeSamples returns a new slice, in which the newer wins.
func mergeSamples(newer, older []sample) []sample {
	merged := make([]sample, 0, len(newer)+len(older))
	for len(newer) > 0 && len(older) > 0 {
		a, b := newer[0].key, older[0].key
		switch {
		case a < b:
			merged, newer = append(merged, newer[0]), newer[1:]
		case a > b:
			merged, older = append(merged, older[0]), older[1:]
		default:
			older = older[1:]
		}
	}
	return append(append(merged, newer...), older...)
}

// write cuts rows into files as the engine would.
func (r *replay) write(rows []sample, level int, layout lsm.Layout, mark nametag.Tag, span lsm.TimeSpan, now time.Time) (files []*manifest.File) {
	t := r.planner.spec
	cuts, target := merge.Cuts{Table: t, Layout: layout}, cmp.Or(layout.FileSize, t.TargetFileSize)
	fullHeft := float64(sort.Search(math.MaxInt32, func(heft int) bool { return r.sizes.size(float64(heft)) >= target }))
	for len(rows) > 0 {
		r.made++
		f := &manifest.File{
			Name: fmt.Sprint(mark, r.made), Level: level, Source: new(manifest.SourceCompact),
			MinKey: r.keys[rows[0].key], MinSequence: math.MaxInt64,
		}
		end := sort.Search(len(rows), func(i int) bool { return cuts.Between(f.MinKey, r.keys[rows[i].key]) })
		var n int
		var count, retracts, heft float64
		for ; n < end && (n == 0 || heft < fullHeft && count < float64(t.TargetFileRows)); n++ {
			row := rows[n]
			f.MinSequence, f.MaxSequence = min(f.MinSequence, row.sequence), max(f.MaxSequence, row.sequence)
			count, heft = count+float64(row.rows), heft+float64(row.heft)
			if row.retract {
				retracts += float64(row.rows)
			}
		}
		f.MaxKey = r.keys[rows[n-1].key]
		f.Size = r.sizes.size(heft)
		f.Rows = max(int64(math.Ceil(count)), 1)
		f.Retracts = new(int64(math.Ceil(retracts)))
		f.SetCreated(now)
		if mark.Kept {
			f.Retracts = &f.Rows
		}
		r.files[f.Name] = &sampledFile{File: f, span: span, rows: rows[:n]}
		files = append(files, f)
		rows = rows[n:]
		r.requests++
		if f.Size > uploadPart {
			r.requests += 2 + f.Size/uploadPart
		}
	}
	return files
}
