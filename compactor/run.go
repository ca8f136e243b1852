package compactor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/google/uuid"
	"golang.org/x/sync/semaphore"

	"github.com/tamp-lake/tamp/internal/fileset"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/table"
)

const (
	maxConflicts = 20
	// Results share a commit, but not more than so many, nor later than so long, unless they must go together.
	commitBuckets = 256
	commitDelay   = 30 * time.Second
)

// run is the state of one call to Compact. It works in rounds: survey, execute the plans, commit.
type run struct {
	table   *table.Table
	options Options
	id      string
	start   *snapshot.State

	mu sync.Mutex
	// again is the buckets to look at in the next round.
	again []manifest.Bucket
	// togetherDue is set if the next round is to take the plans that go together. For that it looks at all buckets.
	togetherDue bool
	// together has their results in this round, and togetherErr the failure of one of them.
	together     []*Result
	togetherErr  error
	uncommitted  []*Result
	waitingSince time.Time
	compacted    map[manifest.Bucket]bool
	conflicts    map[manifest.Bucket]int
	report       Report
	failure      error
	outrun       error // conflicts without end, which a real failure outranks

	progressMu    sync.Mutex
	done, planned int64
}

func newRun(t *table.Table, options Options) *run {
	return &run{
		table: t, options: options, id: uuid.NewString(), togetherDue: true,
		compacted: map[manifest.Bucket]bool{}, conflicts: map[manifest.Bucket]int{},
	}
}

func (r *run) untilDone(ctx context.Context) error {
	for r.togetherDue || len(r.again) > 0 {
		options := r.options
		if !r.togetherDue {
			options.Buckets = r.again
		}
		survey, err := TakeSurvey(ctx, r.table, options)
		if err = cmp.Or(err, survey.firstFailure()); err != nil {
			return cmp.Or(r.failure, err)
		}
		if r.start == nil {
			r.start = survey.State
		}
		plans := slices.DeleteFunc(survey.Plans, r.skips)
		if len(plans) == 0 {
			return cmp.Or(r.failure, r.outrun, r.confirmFull(ctx, survey))
		}
		if _, err := r.table.Log().AwaitTurn(ctx, survey.State, survey.Schema); err != nil {
			return cmp.Or(r.failure, err)
		}
		r.again = nil
		r.togetherDue = r.togetherDue && len(survey.Waiting) > 0
		r.round(ctx, plans)
		if r.failure != nil || r.outrun != nil {
			r.togetherDue = false
		}
	}
	return cmp.Or(r.failure, r.outrun)
}

// confirmFull commits an empty full compaction if one was asked for, and a minor one has just done all
// its work. Readers under scan.mode=compacted-full would otherwise stay at an earlier snapshot.
func (r *run) confirmFull(ctx context.Context, survey *Survey) error {
	latest := survey.State.Snapshot
	isOfWholeTable := r.options.isRequest() && r.options.Where == "" && r.options.Buckets == nil
	followsMinor := latest != nil && latest.Kind == snapshot.Compact && latest.Identifier == minorIdentifier
	if !isOfWholeTable || !followsMinor || survey.State != r.start || !spec.Inspect(survey.Schema).CompactsFullyTogether() {
		return nil
	}
	s, err := r.table.Log().Commit(ctx, snapshot.Commit{
		Schema: survey.Schema, Kind: snapshot.Compact, User: r.options.CommitUser, Identifier: snapshot.BatchIdentifier,
	})
	if err == nil {
		r.report.Snapshots = append(r.report.Snapshots, s.ID)
	}
	return err
}

// skips reports a plan that repeats the run's work, or that only the rows written since its start have made due.
func (r *run) skips(p *Plan) bool {
	if p.Together {
		return !r.togetherDue
	}
	if !r.compacted[p.Bucket] {
		return false
	}
	if r.options.isRequest() {
		return true
	}
	written := slices.DeleteFunc(p.files(), func(f *manifest.File) bool { return f.Level > 0 || !f.Appended() })
	later := fileset.Without(written, r.start.Buckets[p.Bucket].Files)
	return len(written) > 0 && len(later) == len(written)
}

func (r *run) round(ctx context.Context, plans []*Plan) {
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
			if r.isInVain(p) {
				return
			}
			result, err := Execute(ctx, r.table, p, Resources{Memory: memory, Progress: r.progress})
			r.finish(ctx, p, result, err)
		})
	}
	running.Wait()
	if r.togetherErr != nil {
		Discard(ctx, r.table, r.together...)
	} else {
		r.uncommitted = append(r.uncommitted, r.together...)
	}
	r.together = nil
	r.togetherErr = nil
	r.commit(ctx)
}

// isInVain reports a plan that goes together with one that has failed.
func (r *run) isInVain(p *Plan) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return p.Together && r.togetherErr != nil
}

func (r *run) progress(rows int64) {
	r.progressMu.Lock()
	defer r.progressMu.Unlock()
	r.done += rows
	if r.options.Progress != nil {
		r.options.Progress(min(r.done, r.planned), r.planned)
	}
}

func (r *run) finish(ctx context.Context, p *Plan, result *Result, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if err != nil {
		r.fail(p.Bucket, err)
		if p.Together {
			r.togetherErr = err
		}
		return
	}
	result.CompactionID = r.id
	if p.Together {
		r.together = append(r.together, result)
		return
	}
	if len(r.uncommitted) == 0 {
		r.waitingSince = time.Now()
	}
	r.uncommitted = append(r.uncommitted, result)
	if len(r.uncommitted) >= commitBuckets || time.Since(r.waitingSince) > commitDelay {
		r.commit(ctx)
	}
}

// fail notes a bucket's failure. After a conflict the bucket is planned again, and the new plan may go together with others.
func (r *run) fail(b manifest.Bucket, err error) {
	if !errors.Is(err, snapshot.ErrConflict) {
		r.failure = cmp.Or(r.failure, err)
		return
	}
	r.report.Conflicts++
	r.conflicts[b]++
	if r.conflicts[b] >= maxConflicts {
		r.outrun = fmt.Errorf("gave up after %d conflicts, as another compactor is at work: %w", maxConflicts, err)
		return
	}
	r.again = append(r.again, b)
	r.togetherDue = true
}

func (r *run) commit(ctx context.Context) {
	results := r.uncommitted
	r.uncommitted = nil
	if len(results) == 0 {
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
		r.compacted[b] = true
		if !r.options.isRequest() {
			r.again = append(r.again, b)
		}
	}
}
