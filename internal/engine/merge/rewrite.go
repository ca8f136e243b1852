package merge

import (
	"context"
	"fmt"

	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/internal/files/nametag"
	"github.com/tamp-lake/tamp/lsm"
	"github.com/tamp-lake/tamp/manifest"
)

// Rewrite is one merge of files into files.
type Rewrite struct {
	Dir *datafile.Dir
	// Inputs go newest first; for a table without a key, in the order that their rows keep.
	Inputs []Input
	Rules  Rules
	// From and Until, if set, limit the merge to the keys in [From, Until), as manifests hold them.
	From, Until []byte
	// Level and Source are those of the new data files, and Layout says where they end.
	Level, Source int
	Layout        lsm.Layout
	// NameTag, if set, goes in the names of the new data files.
	NameTag nametag.Tag
	// SideEffectsOnly writes no data files, for an input that moves up as it is.
	SideEffectsOnly bool
	// Reencode decodes even the pages that could be copied.
	Reencode bool
	// OneCore keeps the merge on one core: it decides a row group, and then encodes it a column at a time.
	OneCore  bool
	Memory   int64
	Progress func(inputRows int64)
}

// Written is the files that a rewrite or a flush made.
type Written struct {
	Data, Changelog []*manifest.File
	// CopiedBytes of the data are pages that were not decoded.
	CopiedBytes int64
}

// Write merges the inputs into new files. On failure it leaves no files behind.
func (r *Rewrite) Write(ctx context.Context) (Written, error) {
	dir := r.Dir
	t := r.Dir.Table
	var files []*manifest.File
	for _, in := range r.Inputs {
		if err := datafile.CheckRewritable(in.File); err != nil {
			return Written{}, err
		}
		files = append(files, in.File)
	}
	stream, err := r.open(ctx)
	if err != nil {
		return Written{}, err
	}
	defer stream.Close()

	k := sink{columns: dir.Columns(), memory: r.Memory, oneCore: r.OneCore, rowSize: rowSize(files), progress: r.Progress}
	add := func(output int, prefix string, level, source int) {
		target := datafile.Target{
			Prefix:        prefix,
			Changelog:     output == changelogOutput,
			Level:         level,
			Source:        source,
			FirstSequence: files[0].MinSequence,
			FileSize:      r.Layout.FileSize,
		}
		k.writers[output] = dir.NewWriter(ctx, target, k.columns)
	}
	tag := r.NameTag
	prefix := t.DataPrefix
	if tag.Written.IsZero() {
		tag.Written = nametag.LastWritten(files)
	} else {
		prefix += tag.String()
	}
	if !r.SideEffectsOnly {
		add(dataOutput, prefix, r.Level, r.Source)
	}
	tag.Kept = true
	if r.Rules.KeepRetractsAt > 0 {
		add(keptOutput, t.DataPrefix+tag.String(), r.Rules.KeepRetractsAt, r.Source)
	}
	if r.Rules.Diff != NoDiff {
		add(changelogOutput, t.ChangelogPrefix, r.Level, manifest.SourceAppend)
	}
	written, err := k.drain(ctx, stream)
	if err != nil {
		return Written{}, err
	}
	result := Written{Data: append(written[dataOutput], written[keptOutput]...), Changelog: written[changelogOutput]}
	if !r.SideEffectsOnly {
		result.CopiedBytes = k.writers[dataOutput].Copied()
	}
	return result, nil
}

func (r *Rewrite) open(ctx context.Context) (_ *Stream, err error) {
	t := r.Dir.Table
	options := Options{Memory: r.Memory, oneCore: r.OneCore, usesWideSlot: true}
	if !r.Reencode && !r.SideEffectsOnly {
		options.leastCopied = t.LeastCopied
	}
	if !t.Keyed() {
		return Concat(ctx, r.Dir, r.Inputs, nil, options), nil
	}
	if r.From != nil {
		options.keys.from, err = value.DecodeRow(t.KeyTypes, r.From)
	}
	if r.Until != nil && err == nil {
		options.keys.until, err = value.DecodeRow(t.KeyTypes, r.Until)
	}
	if err != nil {
		return nil, fmt.Errorf("the bounds of a slice: %w", err)
	}
	if r.Layout.Window > 0 || len(r.Layout.Pivots) > 0 {
		options.keys.cutAfter = Cuts{t, r.Layout}.after
	}
	return Open(ctx, r.Dir, r.Inputs, r.Rules, options)
}
