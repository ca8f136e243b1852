package compactor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/table"
)

// ErrNoAdvice reports a table that has nothing to advise on.
var ErrNoAdvice = errors.New("there is nothing to compare")

var errNoHistory = fmt.Errorf("%w: the table's retained snapshots add no rows", ErrNoAdvice)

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
	s, err := t.Schema(ctx)
	if err != nil {
		return nil, err
	}
	current, err := spec.For(s, spec.Compacting)
	if err != nil {
		return nil, err
	}
	return advise(ctx, t, current, options)
}

func advise(ctx context.Context, t *table.Table, s *spec.Table, options AdviceOptions) (*Advice, error) {
	if !s.Keyed() {
		return nil, fmt.Errorf("%w: a table without a primary key has one strategy, which joins small files", ErrNoAdvice)
	}
	recordings, commits, err := record(ctx, t, s, cmp.Or(options.Snapshots, 2000), cmp.Or(options.Buckets, 4))
	if err != nil {
		return nil, err
	}
	candidates := candidatesFor(s)
	a := &Advice{Commits: commits, Buckets: len(recordings), Outcomes: make([]Outcome, len(candidates))}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i, c := range candidates {
		group.Go(func() (err error) {
			a.Outcomes[i], err = replayAll(ctx, s, c, recordings)
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	for i, o := range a.Outcomes {
		if o.ReadAmplification <= a.Outcomes[0].ReadAmplification && o.WriteAmplification < a.Outcomes[a.Best].WriteAmplification {
			a.Best = i
		}
	}
	return a, nil
}
