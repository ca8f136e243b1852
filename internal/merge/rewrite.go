package merge

import (
	"context"
	"fmt"

	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/internal/nametag"
	"github.com/tamp-lake/tamp/internal/value"
	"github.com/tamp-lake/tamp/lsm"
	"github.com/tamp-lake/tamp/manifest"
)

// Job is one merge of files into files.
type Job struct {
	Dir *datafile.Dir
	// Inputs go newest first; for a table without a key, in the order that their rows keep.
	Inputs []Input
	Rules  Rules
	// From and Until, if set, limit the merge to the keys in [From, Until), as manifests hold them.
	From, Until []byte
	// Level and Source are those of the new data files, and Layout says where they end.
	Level, Source int
	Layout        lsm.Layout
	// Mark, if set, goes in their names.
	Mark nametag.Tag
	// SideEffectsOnly writes no data files, for an input that moves up as it is.
	SideEffectsOnly bool
	// Reencode decodes even the pages that could be copied.
	Reencode bool
	// OneCore keeps the merge on one core: it decides a row group, and then encodes it a column at a time.
	OneCore  bool
	Memory   int64
	Progress func(inputRows int64)
}

// Written is the files that a job or a flush made.
type Written struct {
	Data, Changelog []*manifest.File
	// CopiedBytes of the data are pages that were not decoded.
	CopiedBytes int64
}

// Rewrite runs a job. On failure it leaves no files behind.
func Rewrite(ctx context.Context, job Job) (Written, error) {
	dir := job.Dir
	t := job.Dir.Table
	var files []*manifest.File
	for _, in := range job.Inputs {
		if err := datafile.CheckRewritable(in.File); err != nil {
			return Written{}, err
		}
		files = append(files, in.File)
	}
	stream, err := job.open(ctx)
	if err != nil {
		return Written{}, err
	}
	defer stream.Close()

	k := sink{columns: dir.Columns(), memory: job.Memory, oneCore: job.OneCore, rowSize: rowSize(files), progress: job.Progress}
	add := func(output int, prefix string, level, source int) {
		target := datafile.Target{
			Prefix:        prefix,
			Changelog:     output == changelogOutput,
			Level:         level,
			Source:        source,
			FirstSequence: files[0].MinSequence,
			FileSize:      job.Layout.FileSize,
		}
		k.writers[output] = dir.NewWriter(ctx, target, k.columns)
	}
	mark := job.Mark
	prefix := t.DataPrefix
	if mark.Written.IsZero() {
		mark.Written = nametag.LastWritten(files)
	} else {
		prefix += mark.String()
	}
	if !job.SideEffectsOnly {
		add(dataOutput, prefix, job.Level, job.Source)
	}
	mark.Kept = true
	if job.Rules.KeepRetractsAt > 0 {
		add(keptOutput, t.DataPrefix+mark.String(), job.Rules.KeepRetractsAt, job.Source)
	}
	if job.Rules.Diff != NoDiff {
		add(changelogOutput, t.ChangelogPrefix, job.Level, manifest.SourceAppend)
	}
	written, err := k.drain(ctx, stream)
	if err != nil {
		return Written{}, err
	}
	result := Written{Data: append(written[dataOutput], written[keptOutput]...), Changelog: written[changelogOutput]}
	if !job.SideEffectsOnly {
		result.CopiedBytes = k.writers[dataOutput].Copied()
	}
	return result, nil
}

func (job *Job) open(ctx context.Context) (_ *Stream, err error) {
	t := job.Dir.Table
	options := Options{Memory: job.Memory, oneCore: job.OneCore, usesWideSlot: true}
	if !job.Reencode && !job.SideEffectsOnly {
		options.leastCopied = t.LeastCopied
	}
	if !t.Keyed() {
		return Concat(ctx, job.Dir, job.Inputs, nil, options), nil
	}
	if job.From != nil {
		options.keys.from, err = value.DecodeRow(t.KeyTypes, job.From)
	}
	if job.Until != nil && err == nil {
		options.keys.until, err = value.DecodeRow(t.KeyTypes, job.Until)
	}
	if err != nil {
		return nil, fmt.Errorf("the bounds of a slice: %w", err)
	}
	if job.Layout.Window > 0 || len(job.Layout.Pivots) > 0 {
		options.keys.cutAfter = Cuts{t, job.Layout}.after
	}
	return Open(ctx, job.Dir, job.Inputs, job.Rules, options)
}
