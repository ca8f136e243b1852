package advisor

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"sort"
	"time"

	"github.com/tamp-lake/tamp/internal/engine/merge"
	"github.com/tamp-lake/tamp/internal/files/fileset"
	"github.com/tamp-lake/tamp/internal/files/nametag"
	"github.com/tamp-lake/tamp/lsm"
	"github.com/tamp-lake/tamp/manifest"
)

// output describes files that a merge of samples writes.
type output struct {
	level  int
	layout lsm.Layout
	tag    nametag.Tag
	span   lsm.TimeSpan
	now    time.Time
}

// rewrite merges the samples of some files as the engine would their rows, and returns the new files.
func (b *Bucket) rewrite(r Rewrite, now time.Time) (files []*manifest.File) {
	out := output{level: r.Level, layout: r.Layout, tag: r.Tag, span: b.SpanOf(r.Files[0]), now: now}
	var merged []sample
	for _, f := range r.Files {
		in := b.files[f.Name]
		taken := in.samples
		if r.Until != nil && b.spec.CompareKeys(f.MaxKey, r.Until) >= 0 { // What a slice leaves of a file stays in its level.
			end := b.firstFrom(in.samples, r.Until)
			taken = in.samples[:end]
			tail := output{level: f.Level, layout: r.Layout, tag: nametag.Of(f), span: in.span, now: now}
			files = append(files, b.write(in.samples[end:], tail)...)
		}
		merged = mergeSamples(merged, taken)
		out.span = out.span.Union(in.span)
	}

	rows, keptRetracts := b.dropAndKeep(merged, r)
	files = append(files, b.write(rows, out)...)
	out.level = r.Rules.Top - 1
	out.tag.Kept = true
	return append(files, b.write(keptRetracts, out)...)
}

// dropAndKeep returns the merged samples that a rewrite stores, and the retracts that it sets aside. It reuses the slice.
func (b *Bucket) dropAndKeep(merged []sample, r Rewrite) (rows, keptRetracts []sample) {
	hasRetracts := fileset.MayHoldRetracts(r.Files)
	rows = merged[:0]
	for _, row := range merged {
		if row.isRetract && r.Rules.KeepRetractsAt > 0 && row.sequence >= r.Rules.KeepFrom {
			keptRetracts = append(keptRetracts, row)
		}
		isMarkedDeleted := b.spec.OneRowPerKey() && b.newest[row.key].source != row.source
		// A row that only gives its file's bounds may have been deleted by a retract that is not in the sample.
		mayBeRetracted := row.rows == 0 && hasRetracts
		isDropped := r.Rules.DropRetracts && (row.isRetract || mayBeRetracted)
		if !isMarkedDeleted && !isDropped {
			rows = append(rows, row)
		}
	}
	return rows, keptRetracts
}

// firstFrom returns the position of the first sample at or above a key.
func (b *Bucket) firstFrom(samples []sample, key []byte) int {
	return sort.Search(len(samples), func(i int) bool { return b.spec.CompareKeys(b.keyOf(samples[i]), key) >= 0 })
}

// firstAbove returns the position of the first sample above a key.
func (b *Bucket) firstAbove(samples []sample, key []byte) int {
	return sort.Search(len(samples), func(i int) bool { return b.spec.CompareKeys(b.keyOf(samples[i]), key) > 0 })
}

func (b *Bucket) keyOf(row sample) []byte { return b.recorded.keys[row.key] }

// write cuts samples into files as the engine would.
func (b *Bucket) write(samples []sample, out output) (files []*manifest.File) {
	cuts := merge.Cuts{Table: b.spec, Layout: out.layout}
	fullWeight := b.recorded.sizes.weightAt(cmp.Or(out.layout.FileSize, b.spec.TargetFileSize))
	for len(samples) > 0 {
		firstKey := b.keyOf(samples[0])
		nextCut := sort.Search(len(samples), func(i int) bool { return cuts.Between(firstKey, b.keyOf(samples[i])) })
		f := b.fillFile(samples[:nextCut], fullWeight, out)
		b.files[f.Name] = f
		files = append(files, f.File)
		samples = samples[len(f.samples):]

		b.totals.requests++
		if f.Size > uploadPart {
			b.totals.requests += 2 + f.Size/uploadPart // with the start and the end of the upload
		}
	}
	return files
}

// fillFile returns a file with the first of the samples, and as many more as fit.
func (b *Bucket) fillFile(samples []sample, fullWeight float64, out output) *sampledFile {
	b.filesMade++
	f := &manifest.File{
		Name:        fmt.Sprint(out.tag, b.filesMade),
		Level:       out.level,
		Source:      new(manifest.SourceCompact),
		MinSequence: math.MaxInt64,
	}
	var rows, retracts, weight float64
	taken := 0
	for _, row := range samples {
		taken++
		f.MinSequence = min(f.MinSequence, row.sequence)
		f.MaxSequence = max(f.MaxSequence, row.sequence)
		rows += float64(row.rows)
		weight += float64(row.weight)
		if row.isRetract {
			retracts += float64(row.rows)
		}
		if weight >= fullWeight || rows >= float64(b.spec.TargetFileRows) {
			break
		}
	}
	f.MinKey = b.keyOf(samples[0])
	f.MaxKey = b.keyOf(samples[taken-1])
	f.Size = b.recorded.sizes.size(weight)
	f.Rows = max(int64(math.Ceil(rows)), 1)
	f.Retracts = new(int64(math.Ceil(retracts)))
	if out.tag.Kept {
		*f.Retracts = f.Rows
	}
	f.SetCreated(out.now)
	return &sampledFile{File: f, span: out.span, samples: samples[:taken]}
}

// preferReal returns the real output of a merge that the table has really had, and otherwise the estimated one.
// A planner that compares sizes to within a percent would soon take another course than it did, if it saw estimates.
func (b *Bucket) preferReal(inputs, estimated []*manifest.File) []*manifest.File {
	actual := b.recorded.realOutputs[joinNames(inputs)]
	if len(actual) == 0 {
		return estimated
	}
	// The real files end at other keys, so the samples of each level are joined and cut anew.
	levels := map[int]*sampledFile{}
	for _, f := range estimated {
		in := b.files[f.Name]
		if levels[f.Level] == nil {
			levels[f.Level] = &sampledFile{span: in.span}
		}
		level := levels[f.Level]
		level.span = level.span.Union(in.span)
		level.samples = mergeSamples(level.samples, in.samples)
	}
	if slices.ContainsFunc(actual, func(f *manifest.File) bool { return levels[f.Level] == nil }) {
		return estimated // The real merge went to another level.
	}
	for _, f := range estimated {
		delete(b.files, f.Name)
	}
	for _, f := range actual {
		level := levels[f.Level]
		from := b.firstFrom(level.samples, f.MinKey)
		to := max(from, b.firstAbove(level.samples, f.MaxKey))
		b.files[f.Name] = &sampledFile{File: f, span: level.span, samples: level.samples[from:to]}
	}
	return actual
}
