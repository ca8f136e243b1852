package compactor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/tamp-lake/tamp/compactor/internal/advisor"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/table"
)

// ErrNoAdvice reports a table that has nothing to advise on.
var ErrNoAdvice = errors.New("there is nothing to compare")

// The defaults of AdviceOptions.
const (
	defaultAdviceSnapshots = 2000
	defaultAdviceBuckets   = 4
)

// AdviceOptions bound the work of [Advise].
type AdviceOptions struct {
	// Snapshots is how many of the latest to replay; the default is 2,000.
	Snapshots int
	// Buckets is how many of the most written to replay; the default is 4.
	Buckets int
}

// Advice is what each strategy would have made of a table's latest commits.
type Advice struct {
	// Commits and Buckets count what was replayed.
	Commits int `json:"commits"`
	Buckets int `json:"buckets"`
	// Outcomes starts with the universal strategy's.
	Outcomes []Outcome `json:"outcomes"`
	// Best is the position of the one that writes least, among those that read no more than the first.
	Best int `json:"best"`
}

// Outcome is a strategy's estimated cost, had it compacted after each commit.
type Outcome struct {
	Strategy string `json:"strategy"`
	// Variant, if set, is a parameter by which it reads less and writes more than by default, such as ratio=3.
	Variant string `json:"variant,omitempty"`
	// Options are those to set for it.
	Options map[string]string `json:"options"`
	// WriteAmplification is the bytes stored for each that writers added.
	WriteAmplification float64 `json:"write_amplification"`
	// ReadAmplification is the most files whose ranges hold one key, on average over time.
	ReadAmplification float64 `json:"read_amplification"`
	// SpaceAmplification is the size of the live files over that of their rows fully compacted, on average over time.
	SpaceAmplification float64 `json:"space_amplification"`
	// Requests is how many the compactor sends to the store, for each commit to a bucket.
	Requests float64 `json:"requests"`
}

// Label is the strategy and its variant.
func (o Outcome) Label() string { return strings.TrimSpace(o.Strategy + " " + o.Variant) }

// Advise replays a table's commits through the planner of each strategy. It reads their
// metadata, and the keys of their files, of which it keeps a sample. It changes nothing.
func Advise(ctx context.Context, t *table.Table, options AdviceOptions) (*Advice, error) {
	current, err := t.Schema(ctx)
	if err != nil {
		return nil, err
	}
	s, err := spec.For(current, spec.Compacting)
	if err != nil {
		return nil, err
	}
	return advise(ctx, t, s, options)
}

// advise returns an outcome for each of candidatesFor(s), in that order.
func advise(ctx context.Context, t *table.Table, s *spec.Table, options AdviceOptions) (*Advice, error) {
	if !s.Keyed() {
		return nil, fmt.Errorf("%w: a table without a primary key has one strategy, which joins small files", ErrNoAdvice)
	}
	recording, err := record(ctx, t, s, options)
	if err != nil {
		return nil, err
	}
	candidates := candidatesFor(s)
	a := &Advice{Commits: recording.Commits, Buckets: recording.Buckets(), Outcomes: make([]Outcome, len(candidates))}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i, c := range candidates {
		group.Go(func() (err error) {
			a.Outcomes[i], err = replay(ctx, recording, s, c)
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	universal := a.Outcomes[0]
	for i, o := range a.Outcomes {
		if o.ReadAmplification <= universal.ReadAmplification && o.WriteAmplification < a.Outcomes[a.Best].WriteAmplification {
			a.Best = i
		}
	}
	return a, nil
}

func record(ctx context.Context, t *table.Table, s *spec.Table, options AdviceOptions) (*advisor.Recording, error) {
	source := advisor.Source{Store: t.Store(), Log: t.Log(), Spec: s}
	if s.WindowColumn() >= 0 {
		source.SpanOf = spansIn(t, s, s.WindowColumn())
	}
	snapshots := cmp.Or(options.Snapshots, defaultAdviceSnapshots)
	buckets := cmp.Or(options.Buckets, defaultAdviceBuckets)
	recording, err := advisor.Record(ctx, source, snapshots, buckets)
	if errors.Is(err, advisor.ErrNoHistory) {
		return nil, fmt.Errorf("%w: %w", ErrNoAdvice, err)
	}
	return recording, err
}

// replay estimates what a recording would have cost under one candidate.
func replay(ctx context.Context, recording *advisor.Recording, s *spec.Table, c candidate) (Outcome, error) {
	tried := c.appliedTo(s)
	// Samples hold no values to expire, and schedules cost the same under every strategy.
	tried.Strategy.TimeWindow.Lifetime = tried.WindowLifetime()
	tried.RecordTimeColumn = -1
	tried.Schedule = spec.Schedule{}

	estimate, err := recording.Replay(ctx, tried, func(b *advisor.Bucket) advisor.Planner { return newReplayPlanner(tried, b).plan })
	if err != nil {
		return Outcome{}, fmt.Errorf("replay under %s: %w", c.Strategy, err)
	}
	return Outcome{
		Strategy:           c.Strategy,
		Variant:            c.variantLabel(),
		Options:            c.options(),
		WriteAmplification: estimate.WriteAmplification,
		ReadAmplification:  estimate.ReadAmplification,
		SpaceAmplification: estimate.SpaceAmplification,
		Requests:           estimate.Requests,
	}, nil
}
