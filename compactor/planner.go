package compactor

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/internal/engine/filter"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/table"
)

// planner holds what the plans of all buckets share, in one survey.
type planner struct {
	table   *table.Table
	spec    *spec.Table
	options Options
	clock   *clock
	chooser *chooser
	// sinceFull is the commits whose rows need not go to the top level yet,
	// and sinceLookup those whose rows need not leave level 0 yet.
	sinceFull, sinceLookup recentCommits
	// fullOverdue is set if readers have had no fully compacted snapshot for full-compaction.delta-commits.
	fullOverdue bool
	// othersFull is set if a bucket has a full compaction due that must take all others along.
	othersFull bool
}

func newPlanner(ctx context.Context, t *table.Table, s *spec.Table, state *snapshot.State, options Options, now time.Time) (*planner, error) {
	p := &planner{table: t, spec: s, options: options, clock: newClock(s, state, now)}
	var err error
	if p.chooser, err = newChooser(ctx, t, s, state); err != nil {
		return nil, err
	}
	if options.Window != 0 {
		if _, err := strictWindowColumn(s, options.Window); err != nil {
			return nil, err
		}
	}
	if p.sinceFull, err = readRecentCommits(ctx, t.Log(), state.Snapshot, s.CommitsPerFullCompaction()); err != nil {
		return nil, err
	}
	if p.fullOverdue, err = isFullOverdue(ctx, t.Log(), state.Snapshot, s); err != nil {
		return nil, err
	}
	if p.sinceLookup, err = readRecentCommits(ctx, t.Log(), state.Snapshot, lookupInterval(s)); err != nil {
		return nil, err
	}
	return p, nil
}

// selectBuckets returns the buckets that have files and meet Options.Where, in order. Unless only is nil, they are among those.
func (p *planner) selectBuckets(state *snapshot.State, only []manifest.Bucket) (selected []manifest.Bucket, err error) {
	t := p.spec
	where, err := filter.Parse(t.Schema, p.options.Where, p.options.Args...)
	if err != nil {
		return nil, err
	}
	for _, i := range where.Columns() {
		if !slices.Contains(t.Partition, i) {
			return nil, fmt.Errorf("%s is not a partition column", t.Schema.Fields[i].Name)
		}
	}
	buckets := slices.Compact(slices.SortedFunc(slices.Values(only), manifest.Bucket.Compare))
	if only == nil {
		buckets = state.Sorted()
	}
	for _, id := range buckets {
		partition, err := value.DecodeRow(t.PartitionTypes, []byte(id.Partition))
		if err != nil {
			return nil, err
		}
		if len(state.Buckets[id].Files) > 0 && where.MayMatchValues(t.Partition, partition) {
			selected = append(selected, id)
		}
	}
	return selected, nil
}

// bucketPlanner plans one bucket.
type bucketPlanner struct {
	*planner
	id     manifest.Bucket
	bucket snapshot.Bucket
	// fullReason is set if a user or the table's schedule calls for a full compaction.
	fullReason string
	// force has files rewritten that could stay as they are.
	force bool
}

// planBucket returns nil if nothing is due.
func (p *planner) planBucket(ctx context.Context, id manifest.Bucket, bucket snapshot.Bucket) (*Plan, error) {
	b := &bucketPlanner{planner: p, id: id, bucket: bucket}
	if p.options.isRequest() || p.options.FullBuckets[id] {
		b.fullReason = Requested
	} else {
		b.fullReason = b.scheduledFullReason()
	}
	b.force = p.options.Force || p.spec.ForceRewrite || b.fullReason == periodic

	plan, err := b.planWork(ctx)
	if plan == nil || err != nil {
		return nil, err
	}
	for each := plan; each != nil; each = each.Postponed {
		if err := b.complete(each); err != nil {
			return nil, err
		}
	}
	return plan, nil
}

// planWork returns a plan that says only what to do with which files, or nil.
func (b *bucketPlanner) planWork(ctx context.Context) (*Plan, error) {
	if b.spec.Keyed() {
		return b.planKeyed(ctx)
	}
	return b.planAppend(), nil
}

// complete adds to a plan what Execute and Commit need to know of the table and the bucket.
func (b *bucketPlanner) complete(plan *Plan) error {
	files := plan.files()
	for _, f := range files {
		if err := datafile.CheckRewritable(f); err != nil {
			return err
		}
	}
	plan.Schema = b.spec.Schema
	plan.Bucket = b.id
	plan.TotalBuckets = b.bucket.TotalBuckets
	plan.Index = b.bucket.Index
	plan.Basis = b.bucket.Basis()
	plan.Notes = b.chooser.notesToStore
	if b.spec.Lookup() && !slices.ContainsFunc(files, isLow) && plan.Tasks[0].Action != Separate {
		plan.UpperBasis = fingerprintFrom(b.bucket.Files, lowestLevel(files))
	}
	return nil
}

func lowestLevel(files []*manifest.File) int { return slices.MinFunc(files, byLevel).Level }

func byLevel(a, b *manifest.File) int { return cmp.Compare(a.Level, b.Level) }
