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

// Plan is the compaction of one bucket. It survives a round trip through JSON,
// so any machine that reaches the table can execute it.
type Plan struct {
	// Schema is the table's when the plan was made, with any overridden options.
	Schema       *schema.Schema
	Bucket       manifest.Bucket
	TotalBuckets int
	// Basis lets the commit tell whether the plan still holds; see snapshot.Bucket.Basis.
	Basis  string
	Reason string

	Tasks []Task
	// Level is where the files go, and Top the bucket's last level.
	Level, Top int
	// DropRetracts is set when nothing older is left out, or deletion vectors stand in for retracts.
	DropRetracts bool
	// ExpireBefore, if set, is the record time before which rows are dropped.
	ExpireBefore time.Time `json:",omitzero"`
	// Above is the files in which rows that leave level 0 are looked up.
	Above []*manifest.File `json:",omitempty"`
	// Index is the bucket's index files.
	Index []*manifest.IndexFile `json:",omitempty"`
	// UpperBasis is set if the plan leaves levels 0 and 1 of a lookup table alone. While it runs, name its
	// bucket in Options.Busy to have level 0 emptied all the same, and [Rebase] its result before the commit.
	UpperBasis string `json:",omitempty"`
	// Postponed is such a plan that is due too, and may run beside this one. It takes more rows if it waits for this one.
	Postponed *Plan `json:",omitempty"`
}

// Task is what a plan does with some files. Those of different tasks share no keys.
type Task struct {
	Action Action
	Files  []*manifest.File
}

// Action is a way to deal with files.
type Action string

// The actions.
const (
	// Rewrite merges files into new ones.
	Rewrite Action = "rewrite"
	// Move changes a file's level without reading it.
	Move Action = "move"
	// ScanAndMove also reads it, to mark the rows that it replaces or to write its changelog.
	ScanAndMove Action = "scan and move"
	// Drop removes files whose rows have all expired, unread.
	Drop Action = "drop"
)

// Cost returns what is known of the plan's cost before it runs: its inputs and moves.
func (p *Plan) Cost() (c Cost) {
	for _, task := range p.Tasks {
		for _, f := range task.Files {
			if task.Action == Move || task.Action == ScanAndMove {
				c.MovedFiles++
			} else {
				c.add(Cost{InputFiles: 1, InputRows: f.Rows, InputBytes: f.Size})
			}
		}
	}
	return c
}

// ToRead returns the size of the files that the plan reads whole.
func (p *Plan) ToRead() (rows, bytes int64) {
	for _, task := range p.Tasks {
		for _, f := range task.Files {
			if task.Action == Rewrite || task.Action == ScanAndMove {
				rows, bytes = rows+f.Rows, bytes+f.Size
			}
		}
	}
	return rows, bytes
}

func (p *Plan) files() (files []*manifest.File) {
	for _, task := range p.Tasks {
		files = append(files, task.Files...)
	}
	return files
}

func (p *Plan) takesLevel0() bool { return slices.ContainsFunc(p.files(), inLevel0) }

func inLevel0(f *manifest.File) bool { return f.Level == 0 }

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
	buckets := state.Sorted()
	if options.Buckets != nil {
		buckets = slices.Compact(slices.SortedFunc(slices.Values(options.Buckets), manifest.Bucket.Compare))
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
	full    string
	force   bool
	options Options
	// sinceFull and sinceLookup are the commits whose rows need not go to the top, or leave level 0, yet.
	sinceFull, sinceLookup window
}

func newPlanner(ctx context.Context, t *table.Table, s *schema.Schema, state *snapshot.State, options Options) (p planner, err error) {
	if p.spec, err = spec.NewWritable(s); err != nil {
		return p, err
	}
	p.table, p.clock, p.options = t, newClock(p.spec, state, cmp.Or(options.now, time.Now())), options
	if p.force = options.Force || p.spec.ForceRewrite; options.Full || options.Force {
		p.full = Requested
	}
	if p.sinceFull, err = readWindow(ctx, t.Log(), state.Snapshot, p.spec.FullCompactionInterval()); err != nil {
		return p, err
	}
	if p.spec.Lookup() && p.spec.LookupCompact == "gentle" {
		p.sinceLookup, err = readWindow(ctx, t.Log(), state.Snapshot, p.spec.LookupInterval)
	}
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
	if !p.spec.Keyed() {
		p.planAppend(plan, b)
	} else if err := p.planKeyed(ctx, plan, b); err != nil {
		return nil, err
	}
	if len(plan.Tasks) == 0 {
		return nil, nil
	}
	for each := plan; each != nil; each = each.Postponed {
		for _, f := range each.files() {
			if err := datafile.CheckRewritable(f); err != nil {
				return nil, err
			}
		}
		if lowest := lowestLevel(each.files()); p.spec.Lookup() && lowest > 1 {
			each.UpperBasis = upperBasis(b.Files, lowest)
		}
		each.Basis = b.Basis()
	}
	return plan, nil
}
