package compactor

import (
	"context"
	"maps"
	"slices"
	"time"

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
	last  *Survey
	terms surveyTerms
	// wholeAt is when every bucket was last planned, and unsettled has those to plan again whether or not they change.
	wholeAt   time.Time
	unsettled []manifest.Bucket
	shapes    map[manifest.Bucket]Shape
}

// surveyTerms is what a bucket's plan depends on, besides its files and the time.
type surveyTerms struct {
	// stored is the log's one copy of the schema, which is replaced if its file is corrected.
	stored *schema.Schema
	choice candidate
	window time.Duration
	// The windows of the latest rows say which are closed.
	latestFrom, latestTo int64
}

func (p planner) terms(stored *schema.Schema) surveyTerms {
	c := p.chooser
	terms := surveyTerms{stored: stored, choice: c.notes.Choice.candidate, window: c.window}
	if c.window > 0 {
		terms.latestFrom, terms.latestTo = lsm.WindowOf(c.latest.Min, c.window), lsm.WindowOf(c.latest.Max, c.window)
	}
	return terms
}

// Take is [TakeSurvey] of every bucket. From call to call, only Options.FullBuckets and Options.Busy may differ.
func (s *Surveyor) Take(ctx context.Context, t *table.Table, options Options) (*Survey, error) {
	p, state, err := startSurvey(ctx, t, options)
	if err != nil {
		return nil, err
	}
	stored, err := t.Log().Schema(ctx, p.spec.Schema.ID)
	if err != nil {
		return nil, err
	}
	named := slices.Concat(slices.Collect(maps.Keys(options.FullBuckets)), slices.Collect(maps.Keys(options.Busy)))
	if s.last == nil {
		s.last, s.shapes = &Survey{State: new(snapshot.State)}, map[manifest.Bucket]Shape{}
	}
	changed := changedBuckets(s.last.State, state)
	countsCommits := p.spec.CommitsPerFullCompaction() > 1 || lookupInterval(p.spec) > 1
	isTimeUp := p.clock.now.Sub(s.wholeAt) > resurveyAfter || !s.last.NextDue.IsZero() && !s.last.NextDue.After(p.clock.now)
	// A full compaction that falls due in one bucket takes the others along. If each commit brings one, they all have plans already.
	takesOthers := p.spec.CompactsFullyTogether() && p.spec.CommitsPerFullCompaction() != 1
	whole := p.terms(stored) != s.terms || countsCommits || takesOthers || isTimeUp || options.isRequest()
	p.options.Buckets = nil
	if !whole {
		p.options.Buckets = append([]manifest.Bucket{}, slices.Concat(changed, s.unsettled, named)...)
		p.clock.reached(s.last.NextDue)
	}
	survey, err := p.survey(ctx, state)
	if err != nil {
		return nil, err
	}
	if stored != s.terms.stored {
		changed = append(changed, state.Sorted()...)
	}
	for _, id := range changed {
		delete(s.shapes, id)
		if len(state.Buckets[id].Files) > 0 {
			s.shapes[id] = shapeOf(p.spec, state.Buckets[id])
		}
	}
	s.last = survey
	s.terms = p.terms(stored)
	s.unsettled = slices.AppendSeq(named, maps.Keys(survey.Failed))
	for _, plan := range slices.Concat(survey.Plans, survey.Waiting) {
		s.unsettled = append(s.unsettled, plan.Bucket)
	}
	if whole {
		s.wholeAt = p.clock.now
	}
	return survey, nil
}

// Shapes is [Shapes] as of the last survey. The map is valid until the next.
func (s *Surveyor) Shapes() (buckets map[manifest.Bucket]Shape, total Shape) {
	return s.shapes, totalOf(s.shapes)
}

// changedBuckets relies on states sharing the files of the buckets that commits left alone. At worst it names too many.
func changedBuckets(before, after *snapshot.State) (changed []manifest.Bucket) {
	kept := 0
	for id, b := range after.Buckets {
		old, has := before.Buckets[id]
		if has {
			kept++
		}
		sameFiles := len(b.Files) == len(old.Files) && (len(b.Files) == 0 || &b.Files[0] == &old.Files[0])
		if !sameFiles || !slices.EqualFunc(b.Index, old.Index, func(a, b *manifest.IndexFile) bool { return a == b || a.Name == b.Name }) {
			changed = append(changed, id)
		}
	}
	for id := range before.Buckets {
		if kept == len(before.Buckets) {
			break
		} else if _, has := after.Buckets[id]; !has {
			changed = append(changed, id)
		}
	}
	return changed
}
