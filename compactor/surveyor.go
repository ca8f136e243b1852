package compactor

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/lsm"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/table"
)

// resurveyAfter bounds how long a bucket goes unplanned for what Survey.NextDue does not foresee, such as off-peak hours.
const resurveyAfter = time.Minute

// Surveyor surveys one table again and again. It plans only the buckets that have changed, or had something due,
// so the cost is that of the change. The zero value is ready; it is for one goroutine.
type Surveyor struct {
	last   *Survey
	inputs tableInputs
	// allPlannedAt is when every bucket was last planned.
	allPlannedAt time.Time
	// planAgain has the buckets to plan next time, whether or not they change.
	planAgain []manifest.Bucket
	shapes    map[manifest.Bucket]Shape
}

// tableInputs is what a bucket's plan depends on, besides the bucket's own files and the time.
type tableInputs struct {
	// schema is the log's one copy, which is replaced if the schema's file is corrected.
	schema *schema.Schema
	choice candidate
	window time.Duration
	// The time windows of the latest rows say which windows are closed.
	latestFrom, latestTo int64
}

func (c *chooser) tableInputs(stored *schema.Schema) tableInputs {
	inputs := tableInputs{schema: stored, choice: c.notes.Choice.candidate, window: c.window}
	if c.window > 0 {
		inputs.latestFrom = lsm.WindowOf(c.latest.Min, c.window)
		inputs.latestTo = lsm.WindowOf(c.latest.Max, c.window)
	}
	return inputs
}

// Take is [TakeSurvey] of every bucket. From call to call, only Options.FullBuckets and Options.Busy may differ.
func (s *Surveyor) Take(ctx context.Context, t *table.Table, options Options) (*Survey, error) {
	p, state, err := startSurvey(ctx, t, options, time.Now)
	if err != nil {
		return nil, err
	}
	stored, err := t.Log().Schema(ctx, p.spec.Schema.ID)
	if err != nil {
		return nil, err
	}
	if s.last == nil {
		s.last = &Survey{State: new(snapshot.State)}
		s.shapes = map[manifest.Bucket]Shape{}
	}
	inputs := p.chooser.tableInputs(stored)
	changed := changedBuckets(s.last.State, state)
	named := slices.Concat(slices.Collect(maps.Keys(options.FullBuckets)), slices.Collect(maps.Keys(options.Busy)))

	plansAll := inputs != s.inputs || s.mustPlanAll(p)
	var only []manifest.Bucket
	if !plansAll {
		only = append([]manifest.Bucket{}, slices.Concat(changed, s.planAgain, named)...) // never nil, which would be all
		p.clock.wakeAt(s.last.NextDue)
	}
	survey, err := p.survey(ctx, state, only)
	if err != nil {
		return nil, err
	}

	if inputs.schema != s.inputs.schema {
		changed = append(changed, state.Sorted()...)
	}
	s.updateShapes(p.spec, state, changed)
	s.last = survey
	s.inputs = inputs
	s.planAgain = slices.AppendSeq(named, maps.Keys(survey.Failed))
	for _, plan := range slices.Concat(survey.Plans, survey.Waiting) {
		s.planAgain = append(s.planAgain, plan.Bucket)
	}
	if plansAll {
		s.allPlannedAt = p.clock.now
	}
	return survey, nil
}

// mustPlanAll reports whether a plan may have fallen due in a bucket that has not changed.
func (s *Surveyor) mustPlanAll(p *planner) bool {
	t, now := p.spec, p.clock.now
	countsCommits := t.CommitsPerFullCompaction() > 1 || lookupInterval(t) > 1
	// A full compaction that falls due in one bucket takes the others along. If each commit brings one, they all have plans already.
	takesOthersAlong := t.CompactsFullyTogether() && t.CommitsPerFullCompaction() != 1
	isDueByTime := !s.last.NextDue.IsZero() && !s.last.NextDue.After(now)
	return countsCommits || takesOthersAlong || isDueByTime || now.Sub(s.allPlannedAt) > resurveyAfter || p.options.isRequest()
}

func (s *Surveyor) updateShapes(t *spec.Table, state *snapshot.State, changed []manifest.Bucket) {
	for _, id := range changed {
		if bucket := state.Buckets[id]; len(bucket.Files) > 0 {
			s.shapes[id] = shapeOf(t, bucket)
		} else {
			delete(s.shapes, id)
		}
	}
}

// Shapes is [Shapes] as of the last survey. The map is valid until the next.
func (s *Surveyor) Shapes() (buckets map[manifest.Bucket]Shape, total Shape) {
	return s.shapes, totalOf(s.shapes)
}

// changedBuckets returns the buckets that differ between two states. At worst it names too many.
func changedBuckets(before, after *snapshot.State) (changed []manifest.Bucket) {
	inBoth := 0
	for id, bucket := range after.Buckets {
		old, existed := before.Buckets[id]
		if existed {
			inBoth++
		}
		if !isUntouched(old, bucket) {
			changed = append(changed, id)
		}
	}
	if inBoth == len(before.Buckets) {
		return changed
	}
	for id := range before.Buckets {
		if _, remains := after.Buckets[id]; !remains {
			changed = append(changed, id)
		}
	}
	return changed
}

// isUntouched compares the addresses of the lists of files, so that a survey does not cost as much as the
// table has files. States share the list of each bucket that the commits between them left alone.
func isUntouched(old, b snapshot.Bucket) bool {
	sameFiles := len(b.Files) == len(old.Files) && (len(b.Files) == 0 || &b.Files[0] == &old.Files[0])
	return sameFiles && slices.EqualFunc(b.Index, old.Index, func(x, y *manifest.IndexFile) bool { return x == y || x.Name == y.Name })
}
