package compactor

import (
	"cmp"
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

// Survey is a table's shape, and what is due in it.
type Survey struct {
	Schema   *schema.Schema
	State    *snapshot.State
	Strategy Strategy
	// Plans has one for each bucket in which a compaction is due.
	Plans []*Plan
	// Failed has the buckets that cannot be planned, such as those whose files overlap within a level.
	Failed map[manifest.Bucket]error
	// NextDue, if set, is when time alone may make another due.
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
	state, err := t.Log().Head(ctx) // before the schema, so that no file is newer than that
	if err != nil {
		return nil, err
	}
	current, err := t.Schema(ctx)
	if err != nil {
		return nil, err
	}
	p, err := newPlanner(ctx, t, current, state, options)
	if err != nil {
		return nil, err
	}
	buckets, err := selectBuckets(p.spec, state, options)
	if err != nil {
		return nil, err
	}
	survey := &Survey{Schema: current, State: state, Strategy: p.chooser.describe(), Failed: map[manifest.Bucket]error{}}
	for _, id := range buckets {
		if plan, err := p.plan(ctx, id, state.Buckets[id]); err != nil {
			survey.Failed[id] = err
		} else if plan != nil {
			survey.Plans = append(survey.Plans, plan)
		}
	}
	if len(survey.Plans) > 0 && p.chooser.isReviewDue(state) {
		survey.Plans[0].Review = true
	}
	survey.NextDue = p.clock.next
	return survey, nil
}

// Shape sums up a bucket. For a table, counts add up, and Runs, Overlap and Score are the highest.
type Shape struct {
	Runs int `json:"runs"`
	// Overlap is the most files whose ranges hold one key: what reading that key may have to merge.
	Overlap int `json:"overlap"`
	// Score is how urgent a compaction is: the overlap, and 10 more while rows wait. Without a key, it is the number of small files.
	Score int   `json:"score"`
	Files int   `json:"files"`
	Rows  int64 `json:"rows"`
	Bytes int64 `json:"bytes"`
	// BaseBytes is the undeleted part of the largest run, and so about the least that a full compaction leaves.
	BaseBytes   int64 `json:"base_bytes"`
	DeletedRows int64 `json:"deleted_rows"`
	// WaitingRows are in level 0 of a lookup table: not yet in its changelog nor, with deletion vectors or first-row, in reads.
	WaitingRows int64 `json:"waiting_rows"`
}

// SpaceAmplification estimates, from above, how many times larger the files are than they need be.
func (s Shape) SpaceAmplification() float64 {
	return float64(max(s.Bytes, 1)) / float64(max(s.BaseBytes, 1))
}

// Shapes returns the shape of each bucket that has files, and of the table.
func Shapes(s *schema.Schema, state *snapshot.State) (buckets map[manifest.Bucket]Shape, total Shape, err error) {
	t, err := spec.New(s)
	if err != nil {
		return nil, total, err
	}
	buckets = make(map[manifest.Bucket]Shape, len(state.Buckets))
	for id, b := range state.Buckets {
		if len(b.Files) == 0 {
			continue
		}
		s := shapeOf(t, b)
		buckets[id], total = s, Shape{
			max(total.Runs, s.Runs), max(total.Overlap, s.Overlap), max(total.Score, s.Score), total.Files + s.Files, total.Rows + s.Rows,
			total.Bytes + s.Bytes, total.BaseBytes + s.BaseBytes, total.DeletedRows + s.DeletedRows, total.WaitingRows + s.WaitingRows,
		}
	}
	return buckets, total, nil
}

func shapeOf(t *spec.Table, b snapshot.Bucket) Shape {
	const waitingScore = 10
	s, deleted := Shape{Runs: 1, Overlap: 1, Files: len(b.Files)}, b.Deleted()
	runs := []lsm.Run{{Files: b.Files}}
	if t.Keyed() {
		tree := lsm.NewTree(b.Files, t.Levels, t.CompareKeys)
		runs, s.Runs, s.Overlap = tree.Runs, len(tree.Runs), tree.Order.Depth(b.Files)
		s.Score = s.Overlap
	} else {
		s.Score = len(slices.DeleteFunc(slices.Clone(b.Files), func(f *manifest.File) bool { return !isUnsettled(t, f) }))
	}
	for _, run := range runs {
		var live float64
		for _, f := range run.Files {
			s.Rows, s.Bytes, s.DeletedRows = s.Rows+f.Rows, s.Bytes+f.Size, s.DeletedRows+deleted[f.Name]
			if live += float64(f.Size) * (1 - float64(deleted[f.Name])/float64(max(f.Rows, 1))); f.Level == 0 && t.Lookup() {
				s.WaitingRows += f.Rows
			}
		}
		s.BaseBytes = max(s.BaseBytes, int64(live))
	}
	if s.WaitingRows > 0 {
		s.Score += waitingScore
	}
	return s
}
