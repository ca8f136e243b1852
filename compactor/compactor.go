// Package compactor merges a table's files. [Compact] does it all; [Plans],
// [Execute] and [Commit] are its three steps, for callers that run them apart.
//
// Any number of compactors and writers may work on a table at once. Safety rests
// on the commit's checks alone: the loser of a conflict removes its output and plans again.
package compactor

import (
	"cmp"
	"context"
	"runtime"
	"time"

	"github.com/google/uuid"

	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/table"
)

const (
	// DefaultMemory is the default of Options.Memory.
	DefaultMemory = 256 << 20
	// threadMemory is the least that one bucket's compaction works well in.
	threadMemory = 64 << 20
)

// Options choose what to compact. The zero value does what the table's options make due.
type Options struct {
	// Full merges each bucket into one run at the top level.
	Full bool
	// Force is Full, and also rewrites the files that could stay as they are.
	Force bool
	// Window is Full, and leaves no file with rows of two time windows of this length. The time is that of
	// tamp.time-window.column, or else the first timestamp or DATE in the primary key, of which it must be part.
	Window time.Duration
	// Where limits the work to some partitions. It is a condition on partition
	// columns, as in table.ScanOptions, and each ? takes the next of Args.
	Where string
	Args  []any
	// Buckets limits the work to some buckets; nil is all.
	Buckets []manifest.Bucket

	// Memory is the budget for all threads together, garbage included. The default
	// is DefaultMemory, or 64 MiB for each of Threads if that is more.
	Memory int64
	// Threads is the most buckets that are compacted at once. The default is one for each core and 64 MiB.
	Threads int
	// CommitUser is the user of the snapshots; the default is random.
	CommitUser string
	// Progress, if set, is told how many input rows are done and planned. Calls do not overlap.
	Progress func(done, planned int64)

	// The rest are for callers that schedule plans themselves.

	// FullBuckets is Full for some buckets.
	FullBuckets map[manifest.Bucket]bool
	// QuickBytes, if set, splits a lookup table's plan that would read more: first
	// level 0 is emptied, and then the upper levels are merged. See Plan.UpperBasis.
	QuickBytes int64
	// Busy names the buckets whose upper levels are being merged. Their plans only empty level 0.
	Busy map[manifest.Bucket]bool

	// now stands still during Compact, or files could fall due as fast as they are rewritten.
	now time.Time
}

func (o Options) isRequest() bool { return o.Full || o.Force || o.Window != 0 }

// Budget returns Memory, or its default.
func (o Options) Budget() int64 {
	return cmp.Or(o.Memory, max(DefaultMemory, int64(o.Threads)*threadMemory))
}

// Report is what a compaction did.
type Report struct {
	// Snapshots are the ids of its commits.
	Snapshots []int64
	// Compactions counts the plans that were committed, and Conflicts those that had to be made again.
	Compactions, Conflicts int
	Cost
}

// Cost measures the work of one or more plans. Files that only moved are neither input nor output.
type Cost struct {
	InputFiles  int   `json:"input_files"`
	InputRows   int64 `json:"input_rows"`
	InputBytes  int64 `json:"input_bytes"`
	OutputFiles int   `json:"output_files"`
	OutputRows  int64 `json:"output_rows"`
	OutputBytes int64 `json:"output_bytes"`
	MovedFiles  int   `json:"moved_files"`
	// CopiedBytes is the part of OutputBytes that was copied without being decompressed.
	CopiedBytes int64 `json:"copied_bytes"`
}

func (c *Cost) add(other Cost) {
	c.InputFiles = c.InputFiles + other.InputFiles
	c.InputRows = c.InputRows + other.InputRows
	c.InputBytes = c.InputBytes + other.InputBytes
	c.OutputFiles = c.OutputFiles + other.OutputFiles
	c.OutputRows = c.OutputRows + other.OutputRows
	c.OutputBytes = c.OutputBytes + other.OutputBytes
	c.MovedFiles, c.CopiedBytes = c.MovedFiles+other.MovedFiles, c.CopiedBytes+other.CopiedBytes
}

// Compact runs until nothing is due of what the table held when it began. If a
// bucket fails, the others are still compacted, and the report comes with the error.
// The exception is the buckets that must be committed with it; see Plan.Together.
func Compact(ctx context.Context, t *table.Table, options Options) (Report, error) {
	options.Memory, options.now = options.Budget(), cmp.Or(options.now, time.Now())
	if options.Threads <= 0 {
		options.Threads = max(min(runtime.GOMAXPROCS(0), int(options.Memory/threadMemory)), 1)
	}
	options.CommitUser = cmp.Or(options.CommitUser, uuid.NewString())
	r := newRun(t, options)
	err := r.untilDone(ctx)
	return r.report, err
}
