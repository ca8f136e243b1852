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

	"github.com/tamp-lake/tamp/internal/files/fileset"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/table"
)

const (
	// maxConflicts is how often one bucket is planned again, before Compact gives up on it.
	maxConflicts = 20
	// Results share a commit. Unless they must go together, it is made once
	// commitBuckets of them wait, or one ends after the first has waited for commitDelay.
	commitBuckets = 256
	commitDelay   = 30 * time.Second
)

// compaction is the state of one call to Compact. It works in rounds: survey, execute the plans, commit.
type compaction struct {
	table   *table.Table
	options Options
	// id is the Result.CompactionID of all its commits.
	id  string
	now time.Time
	// start is the table as the first survey found it.
	start *snapshot.State

	// mu guards the next fields while a round's plans run.
	mu sync.Mutex
	// again is the buckets to look at in the next round.
	again []manifest.Bucket
	// togetherDue is set if the next round is to take the plans that go together. For that it looks at all buckets.
	togetherDue bool
	// together has the results of those plans in this round, and togetherErr the failure of one of them.
	together    []*Result
	togetherErr error
	// uncommitted is the results for the next commit. The first of them came at waitingSince.
	uncommitted  []*Result
	waitingSince time.Time
	// awaitingReview is the committed results that call for a review of auto. That waits until all rounds are over.
	awaitingReview []*Result
	compacted      map[manifest.Bucket]bool
	conflicts      map[manifest.Bucket]int
	report         Report
	// failure is the first error that is no conflict, and gaveUp is set once a bucket has had maxConflicts.
	failure, gaveUp error

	progressMu            sync.Mutex
	rowsDone, rowsPlanned int64
}

func newCompaction(t *table.Table, options Options, now time.Time) *compaction {
	return &compaction{
		table:       t,
		options:     options,
		id:          uuid.NewString(),
		now:         now,
		togetherDue: true,
		compacted:   map[manifest.Bucket]bool{},
		conflicts:   map[manifest.Bucket]int{},
	}
}

func (c *compaction) untilDone(ctx context.Context) error {
	for c.togetherDue || len(c.again) > 0 {
		survey, err := c.survey(ctx)
		if err != nil {
			return cmp.Or(c.failure, err)
		}
		plans := slices.DeleteFunc(survey.Plans, c.skips)
		if len(plans) == 0 {
			err := c.confirmFull(ctx, survey)
			return cmp.Or(c.failure, c.gaveUp, err)
		}
		if _, err := c.table.Log().AwaitTurn(ctx, survey.State, survey.Schema); err != nil {
			return cmp.Or(c.failure, err)
		}
		c.again = nil
		c.togetherDue = c.togetherDue && len(survey.Waiting) > 0
		c.round(ctx, plans)
		if c.failure != nil || c.gaveUp != nil {
			c.togetherDue = false
		}
	}
	return cmp.Or(c.failure, c.gaveUp)
}

// survey plans the next round.
func (c *compaction) survey(ctx context.Context) (*Survey, error) {
	options := c.options
	if !c.togetherDue {
		options.Buckets = c.again
	}
	survey, err := takeSurvey(ctx, c.table, options, func() time.Time { return c.now })
	if err != nil {
		return nil, err
	}
	if c.start == nil {
		c.start = survey.State
	}
	return survey, survey.firstFailure()
}

// confirmFull commits an empty full compaction if one was asked for, and a minor one has just done all
// its work. Readers under scan.mode=compacted-full would otherwise stay at an earlier snapshot.
func (c *compaction) confirmFull(ctx context.Context, survey *Survey) error {
	latest := survey.State.Snapshot
	isOfWholeTable := c.options.isRequest() && c.options.Where == "" && c.options.Buckets == nil
	followsMinor := latest != nil && latest.Kind == snapshot.Compact && latest.Identifier == minorIdentifier
	if !isOfWholeTable || !followsMinor || survey.State != c.start || !spec.Inspect(survey.Schema).CompactsFullyTogether() {
		return nil
	}
	s, err := c.table.Log().Commit(ctx, snapshot.Commit{
		Schema: survey.Schema, Kind: snapshot.Compact, User: c.options.CommitUser, Identifier: snapshot.BatchIdentifier,
	})
	if err == nil {
		c.report.Snapshots = append(c.report.Snapshots, s.ID)
	}
	return err
}

// skips reports a plan that repeats the compaction's work, or that only the rows written since its start have made due.
func (c *compaction) skips(p *Plan) bool {
	if p.Together {
		return !c.togetherDue
	}
	if !c.compacted[p.Bucket] {
		return false
	}
	if c.options.isRequest() {
		return true
	}
	fromWriters := fileset.Filter(p.files(), func(f *manifest.File) bool { return f.Level == 0 && f.Appended() })
	fromBeforeStart := fileset.Intersection(fromWriters, c.start.Buckets[p.Bucket].Files)
	return len(fromWriters) > 0 && len(fromBeforeStart) == 0
}

// round executes plans, and commits their results.
func (c *compaction) round(ctx context.Context, plans []*Plan) {
	// The largest go first, so that the threads end together.
	slices.SortStableFunc(plans, func(a, b *Plan) int { return cmp.Compare(b.Cost().InputBytes, a.Cost().InputBytes) })
	for _, p := range plans {
		rows, _ := p.ToRead()
		c.rowsPlanned += rows
	}
	budget := semaphore.NewWeighted(c.options.Memory)
	var running sync.WaitGroup
	for _, p := range plans {
		// One plan can use every core, so it is cheaper to run fewer at once than to merge them in passes.
		fitInMemory := max(c.options.Memory/max(p.onePassMemory(c.table), 1), 1)
		atOnce := min(int64(c.options.Threads), int64(len(plans)), fitInMemory)
		memory := c.options.Memory / atOnce
		_ = budget.Acquire(context.Background(), memory) // Plans end, and give it back, whatever happens.
		running.Go(func() {
			defer budget.Release(memory)
			if c.isInVain(p) {
				return
			}
			result, err := Execute(ctx, c.table, p, Resources{Memory: memory, Progress: c.progress})
			c.finish(ctx, p, result, err)
		})
	}
	running.Wait()
	if c.togetherErr != nil {
		Discard(ctx, c.table, c.together...)
	} else {
		c.uncommitted = append(c.uncommitted, c.together...)
	}
	c.together = nil
	c.togetherErr = nil
	c.commit(ctx)
}

// isInVain reports a plan that goes together with one that has failed.
func (c *compaction) isInVain(p *Plan) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return p.Together && c.togetherErr != nil
}

func (c *compaction) progress(rows int64) {
	c.progressMu.Lock()
	defer c.progressMu.Unlock()
	c.rowsDone += rows
	if c.options.Progress != nil {
		c.options.Progress(min(c.rowsDone, c.rowsPlanned), c.rowsPlanned)
	}
}

// finish takes the outcome of one plan.
func (c *compaction) finish(ctx context.Context, p *Plan, result *Result, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err != nil {
		c.fail(p.Bucket, err)
		if p.Together {
			c.togetherErr = err
		}
		return
	}
	result.CompactionID = c.id
	if p.Together {
		c.together = append(c.together, result)
		return
	}
	if len(c.uncommitted) == 0 {
		c.waitingSince = time.Now()
	}
	c.uncommitted = append(c.uncommitted, result)
	if len(c.uncommitted) >= commitBuckets || time.Since(c.waitingSince) > commitDelay {
		c.commit(ctx)
	}
}

// fail notes a bucket's failure. After a conflict the bucket is planned again, and the new plan may go together with others.
func (c *compaction) fail(b manifest.Bucket, err error) {
	if !errors.Is(err, snapshot.ErrConflict) {
		c.failure = cmp.Or(c.failure, err)
		return
	}
	c.report.Conflicts++
	c.conflicts[b]++
	if c.conflicts[b] >= maxConflicts {
		c.gaveUp = fmt.Errorf("gave up after %d conflicts, as another compactor is at work: %w", maxConflicts, err)
		return
	}
	c.again = append(c.again, b)
	c.togetherDue = true
}

func (c *compaction) commit(ctx context.Context) {
	results := c.uncommitted
	c.uncommitted = nil
	if len(results) == 0 {
		return
	}
	s, err := commitWithoutConflicts(ctx, c.table, c.options.CommitUser, results)
	conflict, _ := errors.AsType[*snapshot.ConflictError](err)
	if s != nil {
		c.report.Snapshots = append(c.report.Snapshots, s.ID)
	} else if conflict == nil {
		c.failure = cmp.Or(c.failure, err)
		return
	}
	for _, result := range results {
		b := result.Change.Bucket
		if conflict != nil && slices.Contains(conflict.Buckets, b) {
			c.fail(b, err)
			continue
		}
		c.report.Compactions++
		c.report.add(result.Cost)
		c.compacted[b] = true
		if result.ReviewDue {
			c.awaitingReview = append(c.awaitingReview, result)
		}
		if !c.options.isRequest() {
			c.again = append(c.again, b)
		}
	}
}
