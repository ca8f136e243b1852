package compactor

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/table"
)

// Survey is a table's shape, and what is due in it.
type Survey struct {
	Schema   *schema.Schema
	State    *snapshot.State
	Strategy Strategy
	// Plans has one for each bucket in which a compaction is due.
	Plans []*Plan
	// Waiting has the plans that must not run yet: they go together with a bucket that has failed, or
	// that needs its plan in Plans first. See Plan.Together.
	Waiting []*Plan
	// Failed has the buckets that cannot be planned, such as those whose files overlap within a level.
	Failed map[manifest.Bucket]error
	// NextDue, if set, is when time alone may make another plan due.
	NextDue time.Time
}

// Plans returns a plan for each bucket in which a compaction is due. It reads only metadata.
func Plans(ctx context.Context, t *table.Table, options Options) ([]*Plan, error) {
	s, err := TakeSurvey(ctx, t, options)
	if err = cmp.Or(err, s.firstFailure()); err != nil {
		return nil, err
	}
	return s.Plans, nil
}

func (s *Survey) firstFailure() error {
	if s == nil || len(s.Failed) == 0 {
		return nil
	}
	return s.Failed[slices.MinFunc(slices.Collect(maps.Keys(s.Failed)), manifest.Bucket.Compare)]
}

// TakeSurvey is Plans, along with what they were made from.
func TakeSurvey(ctx context.Context, t *table.Table, options Options) (*Survey, error) {
	return takeSurvey(ctx, t, options, time.Now)
}

func takeSurvey(ctx context.Context, t *table.Table, options Options, now func() time.Time) (*Survey, error) {
	p, state, err := startSurvey(ctx, t, options, now)
	if err != nil {
		return nil, err
	}
	return p.survey(ctx, state, options.Buckets)
}

// startSurvey reads the table's latest state, and returns a planner for it.
func startSurvey(ctx context.Context, t *table.Table, options Options, now func() time.Time) (*planner, *snapshot.State, error) {
	state, err := t.Log().Head(ctx) // before the schema, so that no file is newer than the schema
	if err != nil {
		return nil, nil, err
	}
	current, err := t.Schema(ctx)
	if err != nil {
		return nil, nil, err
	}
	current, err = t.Log().ForClients(ctx, state.Snapshot, current)
	if err != nil {
		return nil, nil, err
	}
	s, err := spec.For(current, spec.Compacting)
	if err != nil {
		return nil, nil, err
	}
	p, err := newPlanner(ctx, t, s, state, options, now())
	return p, state, err
}

// survey plans some buckets, or for nil all of them.
func (p *planner) survey(ctx context.Context, state *snapshot.State, only []manifest.Bucket) (*Survey, error) {
	buckets, err := p.selectBuckets(state, only)
	if err != nil {
		return nil, err
	}
	survey := &Survey{Schema: p.spec.Schema, State: state, Strategy: p.chooser.describe()}
	p.planAll(ctx, survey, buckets)
	p.completeTogether(ctx, survey, buckets)
	if len(survey.Plans) > 0 && p.chooser.isAuto && p.chooser.notes.Choice.isReviewDue(state.ID()) {
		survey.Plans[0].Review = true
	}
	survey.NextDue = p.clock.next
	return survey, nil
}

// planAll sets a survey's plans and failures.
func (p *planner) planAll(ctx context.Context, survey *Survey, buckets []manifest.Bucket) {
	survey.Plans = nil
	survey.Failed = map[manifest.Bucket]error{}
	for _, id := range buckets {
		plan, err := p.planBucket(ctx, id, survey.State.Buckets[id])
		if err != nil {
			survey.Failed[id] = err
		} else if plan != nil {
			survey.Plans = append(survey.Plans, plan)
		}
	}
}
