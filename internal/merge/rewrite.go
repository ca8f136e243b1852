package merge

import (
	"context"
	"strings"

	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/manifest"
)

// keptMark is in the names of files from Rules.KeepRetractsAt.
const keptMark = "retracts-"

// HoldsKeptRetracts reports a file of retracts that a full compaction set aside. None of its keys is in the top level.
func HoldsKeptRetracts(f *manifest.File) bool {
	return f.Level > 0 && f.Retracts != nil && *f.Retracts == f.Rows && strings.Contains(f.Name, keptMark)
}

// Job is one merge of files into files.
type Job struct {
	Dir *datafile.Dir
	// Inputs go newest first; for a table without a key, in the order that their rows keep.
	Inputs []Input
	Rules  Rules
	// Level and Source are those of the new data files.
	Level, Source int
	// SideEffectsOnly writes no data files, for an input that moves up as it is.
	SideEffectsOnly bool
	Memory          int64
	Progress        func(inputRows int64)
}

// Written is the files that a job or a flush made.
type Written struct {
	Data, Changelog []*manifest.File
}

// Rewrite runs a job. On failure it leaves no files behind.
func Rewrite(ctx context.Context, job Job) (Written, error) {
	dir, t := job.Dir, job.Dir.Table
	var files []*manifest.File
	for _, in := range job.Inputs {
		if err := datafile.CheckRewritable(in.File); err != nil {
			return Written{}, err
		}
		files = append(files, in.File)
	}
	var stream *Stream
	var err error
	if !t.Keyed() {
		stream = Concat(ctx, dir, job.Inputs, nil, Options{Memory: job.Memory})
	} else if stream, err = Open(ctx, dir, job.Inputs, job.Rules, Options{Memory: job.Memory}); err != nil {
		return Written{}, err
	}
	defer stream.Close()

	k := sink{columns: dir.Columns(), memory: job.Memory, rowSize: rowSize(files), progress: job.Progress}
	add := func(output int, prefix string, level, source int) {
		target := datafile.Target{Prefix: prefix, Level: level, Source: source, FirstSequence: files[0].MinSequence}
		k.writers[output] = dir.NewWriter(ctx, target, k.columns)
	}
	if !job.SideEffectsOnly {
		add(dataOutput, t.DataPrefix, job.Level, job.Source)
	}
	if job.Rules.KeepRetractsAt > 0 {
		add(keptOutput, t.DataPrefix+keptMark, job.Rules.KeepRetractsAt, job.Source)
	}
	if job.Rules.Diff != NoDiff {
		add(changelogOutput, t.ChangelogPrefix, job.Level, manifest.SourceAppend)
	}
	written, err := k.drain(stream)
	if err != nil {
		return Written{}, err
	}
	return Written{append(written[dataOutput], written[keptOutput]...), written[changelogOutput]}, nil
}
