package compactor

import (
	"context"
	"slices"
	"time"

	"github.com/tamp-lake/tamp/compactor/internal/advisor"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/lsm"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/snapshot"
)

// replayPlanner runs the real planner on the advisor's model of a bucket, in place of a table.
type replayPlanner struct {
	spec    *spec.Table
	bucket  *advisor.Bucket
	chooser *chooser
}

func newReplayPlanner(s *spec.Table, bucket *advisor.Bucket) *replayPlanner {
	r := &replayPlanner{spec: s, bucket: bucket}
	r.chooser = &chooser{spec: s, spanOf: r.spanOf}
	return r
}

func (r *replayPlanner) spanOf(_ context.Context, _ manifest.Bucket, f *manifest.File) (lsm.TimeSpan, error) {
	if r.spec.WindowColumn() == r.spec.Key[0] {
		return keySpan(r.spec, f)
	}
	return r.bucket.SpanOf(f), nil
}

// plan is an advisor.Planner.
func (r *replayPlanner) plan(ctx context.Context, now time.Time) (*advisor.Plan, error) {
	id := r.bucket.ID()
	bucket := snapshot.Bucket{Files: r.bucket.Files()}
	notesBefore := r.chooser.notes
	if err := r.chooser.observe(ctx, map[manifest.Bucket]snapshot.Bucket{id: bucket}); err != nil {
		return nil, err
	}
	p := &planner{
		spec:        r.spec,
		chooser:     r.chooser,
		clock:       &clock{now: now},
		sinceFull:   r.recentCommits(r.spec.CommitsPerFullCompaction()),
		sinceLookup: r.recentCommits(lookupInterval(r.spec)),
	}
	b := &bucketPlanner{planner: p, id: id, bucket: bucket}
	plan, err := b.planKeyed(ctx)
	if plan == nil || err != nil {
		r.chooser.notes = notesBefore // Only a commit would have stored the new ones.
		return nil, err
	}
	return r.forAdvisor(plan), nil
}

// recentCommits is readRecentCommits for the commits of the replay.
func (r *replayPlanner) recentCommits(interval int) recentCommits {
	recent := newRecentCommits(interval)
	for _, c := range slices.Backward(r.bucket.Commits()) {
		if recent.isComplete() {
			break
		}
		recent.add(c.Entries, c.ByWriter)
	}
	return recent
}

func (r *replayPlanner) forAdvisor(p *Plan) *advisor.Plan {
	plan := &advisor.Plan{Inputs: p.files(), Lookups: len(p.Above)}
	for _, lift := range p.Lifts {
		plan.Moved = append(plan.Moved, lift.File.AtLevel(lift.Level))
	}
	for _, step := range p.Tasks {
		if step.Action.moves() {
			plan.Moved = append(plan.Moved, step.Files[0].AtLevel(p.Level))
		}
		if step.Action == ScanAndMove {
			plan.Scanned = append(plan.Scanned, step.Files...)
		}
		if step.Action == Rewrite {
			plan.Rewrites = append(plan.Rewrites, advisor.Rewrite{
				Files:  step.Files,
				Rules:  p.mergeRules(r.spec, step),
				Until:  p.Until,
				Level:  p.Level,
				Layout: p.Layout,
				Tag:    p.nameTag(step),
			})
		}
	}
	return plan
}
