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
	// QuickBytes, if set, splits a plan that would read more, in a table with lookup compaction:
	// first level 0 is emptied, and then the upper levels are merged. See Plan.UpperBasis.
	QuickBytes int64
	// Busy names the buckets whose upper levels are being merged. Their plans only empty level 0.
	Busy map[manifest.Bucket]bool
}

// isRequest reports options that ask for a full compaction, whether or not one is due.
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
	c.InputFiles += other.InputFiles
	c.InputRows += other.InputRows
	c.InputBytes += other.InputBytes
	c.OutputFiles += other.OutputFiles
	c.OutputRows += other.OutputRows
	c.OutputBytes += other.OutputBytes
	c.MovedFiles += other.MovedFiles
	c.CopiedBytes += other.CopiedBytes
}

func (c *Cost) addInput(f *manifest.File) {
	c.add(Cost{InputFiles: 1, InputRows: f.Rows, InputBytes: f.Size})
}

func (c *Cost) addOutput(f *manifest.File) {
	c.add(Cost{OutputFiles: 1, OutputRows: f.Rows, OutputBytes: f.Size})
}

// Compact runs until nothing is due of what the table held when it began. If a
// bucket fails, the others are still compacted, and the report comes with the error.
// The exception is the buckets that must be committed with it; see Plan.Together.
//
// Under tamp.strategy=auto, it ends with a [Review] if one is due.
func Compact(ctx context.Context, t *table.Table, options Options) (Report, error) {
	return compactAt(ctx, t, options, time.Now())
}

// compactAt plans every round for the same time. Otherwise files could fall due as fast as they are rewritten.
func compactAt(ctx context.Context, t *table.Table, options Options, now time.Time) (Report, error) {
	options.Memory = options.Budget()
	if options.Threads <= 0 {
		options.Threads = max(min(runtime.GOMAXPROCS(0), int(options.Memory/threadMemory)), 1)
	}
	options.CommitUser = cmp.Or(options.CommitUser, uuid.NewString())
	c := newCompaction(t, options, now)
	err := c.untilDone(ctx)
	if s := reviewAfter(ctx, t, options.CommitUser, c.awaitingReview); s != nil {
		c.report.Snapshots = append(c.report.Snapshots, s.ID)
	}
	return c.report, err
}
