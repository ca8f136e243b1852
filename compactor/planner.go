package compactor

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/internal/filter"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/internal/value"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/table"
)

func selectBuckets(t *spec.Table, state *snapshot.State, options Options) (selected []manifest.Bucket, err error) {
	where, err := filter.Parse(t.Schema, options.Where, options.Args...)
	if err != nil {
		return nil, err
	}
	for _, i := range where.Columns() {
		if !slices.Contains(t.Partition, i) {
			return nil, fmt.Errorf("%s is not a partition column", t.Schema.Fields[i].Name)
		}
	}
	buckets := slices.Compact(slices.SortedFunc(slices.Values(options.Buckets), manifest.Bucket.Compare))
	if options.Buckets == nil {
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

type planner struct {
	table *table.Table
	spec  *spec.Table
	clock *clock
	// full, if set, is the reason for a full compaction.
	full  string
	force bool
	// othersFull is set if another bucket has a full compaction due that must take this one along.
	othersFull bool
	options    Options
	chooser    *chooser
	// sinceFull and sinceLookup are the commits whose rows need not go to the top, or leave level 0, yet.
	sinceFull, sinceLookup window
	fullOverdue            bool
}

func newPlanner(ctx context.Context, t *table.Table, s *schema.Schema, state *snapshot.State, options Options) (p planner, err error) {
	if p.spec, err = spec.For(s, spec.Compacting); err != nil {
		return p, err
	}
	p.table = t
	p.clock = newClock(p.spec, state, cmp.Or(options.now, time.Now()))
	p.options = options
	p.force = options.Force || p.spec.ForceRewrite
	if options.isRequest() {
		p.full = Requested
	}
	if p.chooser, err = newChooser(ctx, t, p.spec, state); err != nil {
		return p, err
	}
	if options.Window != 0 {
		if _, err := strictWindowColumn(p.spec, options.Window); err != nil {
			return p, err
		}
	}
	if p.sinceFull, err = readWindow(ctx, t.Log(), state.Snapshot, p.spec.CommitsPerFullCompaction()); err != nil {
		return p, err
	}
	if p.fullOverdue, err = isFullOverdue(ctx, t.Log(), state.Snapshot, p.spec); err != nil {
		return p, err
	}
	p.sinceLookup, err = readWindow(ctx, t.Log(), state.Snapshot, lookupInterval(p.spec))
	return p, err
}

// plan returns nil if nothing is due. It works on a copy of the planner, which the bucket's schedule may change.
func (p planner) plan(ctx context.Context, id manifest.Bucket, b snapshot.Bucket) (*Plan, error) {
	if p.options.FullBuckets[id] {
		p.full = Requested
	} else if p.full == "" {
		p.full = p.fullReason(id, b.Files)
		p.force = p.force || p.full == periodic
	}
	plan := &Plan{Schema: p.spec.Schema, Bucket: id, TotalBuckets: b.TotalBuckets, Index: b.Index}
	var err error
	if !p.spec.Keyed() {
		p.planAppend(plan, b)
	} else if plan, err = p.planKeyed(ctx, *plan, b); err != nil {
		return nil, err
	}
	if plan == nil || len(plan.Tasks) == 0 {
		return nil, nil
	}
	for each := plan; each != nil; each = each.Postponed {
		for _, f := range each.files() {
			if err := datafile.CheckRewritable(f); err != nil {
				return nil, err
			}
		}
		if lowest := lowestLevel(each.files()); p.spec.Lookup() && lowest > 1 && each.Tasks[0].Action != Separate {
			each.UpperBasis = upperBasis(b.Files, lowest)
		}
		each.Basis, each.Notes = b.Basis(), p.chooser.newNotes
	}
	return plan, nil
}
