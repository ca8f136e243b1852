// Package compactor merges a table's files. [Compact] does it all; [Plans],
// [Execute] and [Commit] are its three steps, for callers that run them apart.
//
// Any number of compactors and writers may work on a table at once. Safety rests
// on the commit's checks alone: the loser of a conflict removes its output and plans again.
package compactor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/google/uuid"
	"golang.org/x/sync/semaphore"

	"github.com/tamp-lake/tamp/internal/lsm"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/table"
)

const (
	// DefaultMemory is the default of Options.Memory.
	DefaultMemory = 256 << 20
	// threadMemory is the least that one bucket's compaction works well in.
	threadMemory = 64 << 20

	maxConflicts = 20
	// Results are committed together, but not more than so many, nor later than so long.
	commitBuckets = 256
	commitDelay   = 30 * time.Second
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
	c.InputFiles, c.InputRows, c.InputBytes = c.InputFiles+other.InputFiles, c.InputRows+other.InputRows, c.InputBytes+other.InputBytes
	c.OutputFiles, c.OutputRows, c.OutputBytes = c.OutputFiles+other.OutputFiles, c.OutputRows+other.OutputRows, c.OutputBytes+other.OutputBytes
	c.MovedFiles, c.CopiedBytes = c.MovedFiles+other.MovedFiles, c.CopiedBytes+other.CopiedBytes
}

// Compact runs until nothing is due of what the table held when it began. If a
// bucket fails, the others are still compacted, and the report comes with the error.
func Compact(ctx context.Context, t *table.Table, options Options) (Report, error) {
	options.Memory, options.now = options.Budget(), cmp.Or(options.now, time.Now())
	if options.Threads <= 0 {
		options.Threads = max(min(runtime.GOMAXPROCS(0), int(options.Memory/threadMemory)), 1)
	}
	options.CommitUser = cmp.Or(options.CommitUser, uuid.NewString())
	r := run{table: t, options: options, compacted: map[manifest.Bucket]bool{}, conflicts: map[manifest.Bucket]int{}}
	for {
		survey, err := TakeSurvey(ctx, t, r.options)
		if err = cmp.Or(err, survey.firstFailure()); err != nil {
			return r.report, cmp.Or(r.failure, err)
		}
		if r.start == nil {
			r.start = survey.State
		}
		plans := slices.DeleteFunc(survey.Plans, r.cameLater)
		if len(plans) == 0 {
			return r.report, cmp.Or(r.failure, r.outrun)
		}
		if _, err := t.Log().AwaitTurn(ctx, survey.State, survey.Schema); err != nil {
			return r.report, cmp.Or(r.failure, err)
		}
		r.round(ctx, plans)
		if len(r.options.Buckets) == 0 {
			return r.report, cmp.Or(r.failure, r.outrun)
		}
	}
}

// run is the state of one call to Compact. Each round leaves in options.Buckets those to look at again.
type run struct {
	table   *table.Table
	options Options
	start   *snapshot.State

	mu            sync.Mutex
	uncommitted   []*Result
	waitingSince  time.Time
	compacted     map[manifest.Bucket]bool
	conflicts     map[manifest.Bucket]int
	report        Report
	failure       error
	outrun        error // conflicts without end, which a real failure outranks
	progressMu    sync.Mutex
	done, planned int64
}

// cameLater reports a plan that only the rows written since the start have made due.
func (r *run) cameLater(p *Plan) bool {
	written := slices.DeleteFunc(p.files(), func(f *manifest.File) bool { return f.Level > 0 || !f.Appended() })
	return r.compacted[p.Bucket] && len(written) > 0 && len(lsm.Without(written, r.start.Buckets[p.Bucket].Files)) == len(written)
}

func (r *run) round(ctx context.Context, plans []*Plan) {
	r.options.Buckets = nil
	// The largest go first, so that the threads end together.
	slices.SortStableFunc(plans, func(a, b *Plan) int { return cmp.Compare(b.Cost().InputBytes, a.Cost().InputBytes) })
	for _, p := range plans {
		rows, _ := p.ToRead()
		r.planned += rows
	}
	budget := semaphore.NewWeighted(r.options.Memory)
	var running sync.WaitGroup
	for _, p := range plans {
		// One plan can use every core, so it is cheaper to run fewer at once than to merge them in passes.
		atOnce := min(int64(r.options.Threads), int64(len(plans)), max(r.options.Memory/max(p.onePassMemory(r.table), 1), 1))
		memory := r.options.Memory / atOnce
		_ = budget.Acquire(context.Background(), memory) // Plans end, and give it back, whatever happens.
		running.Go(func() {
			defer budget.Release(memory)
			result, err := Execute(ctx, r.table, p, Resources{Memory: memory, Progress: r.progress})
			r.finish(ctx, p, result, err)
		})
	}
	running.Wait()
	r.commit(ctx)
}

func (r *run) progress(rows int64) {
	r.progressMu.Lock()
	defer r.progressMu.Unlock()
	if r.done += rows; r.options.Progress != nil {
		r.options.Progress(min(r.done, r.planned), r.planned)
	}
}

func (r *run) finish(ctx context.Context, p *Plan, result *Result, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if err != nil {
		r.fail(p.Bucket, err)
		return
	}
	if len(r.uncommitted) == 0 {
		r.waitingSince = time.Now()
	}
	if r.uncommitted = append(r.uncommitted, result); len(r.uncommitted) >= commitBuckets || time.Since(r.waitingSince) > commitDelay {
		r.commit(ctx)
	}
}

func (r *run) fail(b manifest.Bucket, err error) {
	if errors.Is(err, snapshot.ErrConflict) {
		r.report.Conflicts++
		if r.conflicts[b]++; r.conflicts[b] < maxConflicts {
			r.options.Buckets = append(r.options.Buckets, b)
			return
		}
		r.outrun = fmt.Errorf("gave up after %d conflicts, as another compactor is at work: %w", maxConflicts, err)
		return
	}
	r.failure = cmp.Or(r.failure, err)
}

func (r *run) commit(ctx context.Context) {
	results := r.uncommitted
	if r.uncommitted = nil; len(results) == 0 {
		return
	}
	s, err := Commit(ctx, r.table, r.options.CommitUser, results...)
	conflict, _ := errors.AsType[*snapshot.ConflictError](err)
	if s != nil {
		r.report.Snapshots = append(r.report.Snapshots, s.ID)
	} else if conflict == nil {
		r.failure = cmp.Or(r.failure, err)
		return
	}
	for _, result := range results {
		b := result.Change.Bucket
		if conflict != nil && slices.Contains(conflict.Buckets, b) {
			r.fail(b, err)
			continue
		}
		r.report.Compactions++
		r.report.add(result.Cost)
		if r.compacted[b] = true; !r.options.isRequest() {
			r.options.Buckets = append(r.options.Buckets, b)
		}
	}
}
