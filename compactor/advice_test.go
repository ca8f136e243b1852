package compactor_test

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/tamp-lake/tamp/compactor"
	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/table"
)

// streamed has got 80 commits of random keys, and a compaction after each. It tells a function of the strategy in use.
func streamed(t *testing.T, strategy string, each func(compactor.Strategy), settings ...string) (x *Table, writeAmplification float64) {
	x = New(t, "k INT, v BIGINT", append(settings, "tamp.strategy="+strategy, "compaction.max-size-amplification-percent=5", "num-levels=8",
		"tamp.size-tiered.min-size=1kb", "tamp.size-ratio.base=1kb", "tamp.cumulative.min-deltas=2")...)
	random := rand.New(rand.NewPCG(1, 2))
	for range 80 {
		x.Commit(Each(200, func(int) string { return fmt.Sprint(random.IntN(20_000), ",", random.Int64N(1<<50)) })...)
		x.Compact(compactor.Options{})
		survey, err := compactor.TakeSurvey(t.Context(), x.Reopen().Table, compactor.Options{})
		OK(t, err)
		each(survey.Strategy)
	}
	history, err := compactor.ReadHistory(t.Context(), x.Table, math.MaxInt)
	OK(t, err)
	return x, history.WriteAmplification()
}

func TestAdviceForetellsWhatStrategiesWrite(t *testing.T) {
	x, _ := streamed(t, "size-tiered", func(compactor.Strategy) {})
	before := x.Stored("")
	advice, err := compactor.Advise(t.Context(), x.Table, compactor.AdviceOptions{})
	OK(t, err)
	Same(t, x.Stored(""), before)
	for _, o := range advice.Outcomes {
		var settings []string
		for key, value := range o.Options {
			settings = append(settings, key+"="+value)
		}
		if _, got := streamed(t, o.Strategy, func(compactor.Strategy) {}, settings...); math.Abs(o.WriteAmplification/got-1) > 0.15 {
			t.Errorf("%s was to write each byte %.2f times, and did %.2f times", o.Strategy, o.WriteAmplification, got)
		}
	}

	_, err = x.With("snapshot.num-retained.min=1", "snapshot.num-retained.max=30").Expire(t.Context(), table.ExpireOptions{})
	OK(t, err)
	advice, err = compactor.Advise(t.Context(), x.Table, compactor.AdviceOptions{})
	if err != nil || advice.Commits < 15 || advice.Commits > 29 {
		t.Errorf("after expiry: %v, %v", advice, err)
	}
	x.ExpireAll()
	if _, err := compactor.Advise(t.Context(), x.Table, compactor.AdviceOptions{}); !errors.Is(err, compactor.ErrNoAdvice) {
		t.Errorf("without a history: %v", err)
	}
}

func TestAutoSettlesOnACheaperStrategyAndSaysWhy(t *testing.T) {
	var names, reasons []string
	_, auto := streamed(t, "auto", func(s compactor.Strategy) { names, reasons = append(names, s.Name), append(reasons, s.Why) })
	_, universal := streamed(t, "universal", func(compactor.Strategy) {})
	names, reasons = slices.Compact(names), slices.Compact(reasons)
	changed := slices.ContainsFunc(reasons, func(why string) bool { return strings.HasPrefix(why, "auto changed to it: over the last") })
	if names[0] != "universal" || len(names) > 3 || !changed || auto >= universal {
		t.Errorf("auto went through %v and wrote each byte %.1f times, and universal %.1f times:\n%s", names, auto, universal,
			strings.Join(reasons, "\n"))
	}
}
