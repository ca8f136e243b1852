package main

import (
	"context"
	"math/rand/v2"
	"net/http"
	"os"
	"slices"
	"time"

	"github.com/apache/arrow-go/v18/arrow/array"
	"golang.org/x/sync/errgroup"

	"github.com/tamp-lake/tamp/internal/testkit/testenv"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/table"
	"github.com/tamp-lake/tamp/writer"
)

const (
	tableRows, commitRows = 1_000_000, 1000
	commitEvery           = 500 * time.Millisecond
	timedCommits          = 120
)

// stream commits to a table at a steady rate, and times each commit until a reader sees it.
type stream struct {
	orders
	reader   *table.Table
	versions map[int64]int64
	version  int64
}

func measureVisibility(ctx context.Context, warehouse string) ([]figure, error) {
	st := stream{versions: map[int64]int64{}}
	var err error
	if st.orders, err = createOrders(ctx, warehouse+"/orders", false); err != nil {
		return nil, err
	}
	if err := st.commit(ctx, st.versions, 0, tableRows, 1, func(i int) int64 { return int64(i) }); err != nil {
		return nil, err
	}
	if st.reader, err = table.Open(ctx, warehouse+"/orders"); err != nil {
		return nil, err
	}
	workload, err := testenv.LoadWorkload("trickle", "1")
	if err != nil {
		return nil, err
	}
	large := warehouse + "/large"
	for _, command := range [][]string{workload.Create(large, "compaction.force-rewrite-all-files=true"), {"write", large, workload.Commits[0]}} {
		if _, err := runTamp(command); err != nil {
			return nil, err
		}
	}
	s, err := testenv.StartService(tampPath, warehouse)
	if err != nil {
		return nil, err
	}
	defer s.End(os.Interrupt)
	if _, err := await(ctx, s, func(m map[string]float64) bool {
		return m[`tamp_tables{state="idle"}`]+m[`tamp_tables{state="dormant"}`] == 2
	}); err != nil {
		return nil, err
	}
	if err := st.openWriter(ctx, writer.Options{Notify: s.URL}); err != nil {
		return nil, err
	}
	alone, err := st.run(ctx)
	if err != nil {
		return nil, err
	}
	pressing, stop := context.WithCancel(ctx)
	share := make(chan float64, 1)
	go func() { share <- keepCompacting(pressing, s, "large") }()
	beside, err := st.run(ctx)
	stop()
	if err != nil {
		return nil, err
	}
	percentile := func(seconds []float64, p int) float64 { return seconds[(len(seconds)*p+99)/100-1] }
	return []figure{
		{what: "Seconds from commit to visible, median", value: percentile(alone, 50)},
		{what: "The same, p99", value: percentile(alone, 99), under: 1},
		{what: "Beside full compactions, median", value: percentile(beside, 50)},
		{what: "The same, p99", value: percentile(beside, 99), under: 1},
		{what: "Percent of that time with one running", value: 100 * <-share},
	}, st.verify(ctx, st.versions)
}

// keepCompacting asks for one full compaction after another, and returns the share of the time that one ran.
func keepCompacting(ctx context.Context, s *testenv.Service, name string) float64 {
	var running, all float64
	for ; ctx.Err() == nil; all++ {
		if metrics, _ := s.Metrics(); metrics[`tamp_tasks_running{lane="heavy"}`] > 0 {
			running++
		}
		_, _ = s.Request(http.MethodPost, "/api/compact?table="+name) // A failure shows in the share.
		time.Sleep(commitEvery)
	}
	return running / all
}

// run returns the commits' delays, sorted.
func (st *stream) run(ctx context.Context) (seconds []float64, err error) {
	type commit struct {
		version, snapshot int64
		at                time.Time
	}
	commits := make(chan commit, timedCommits)
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		defer close(commits)
		random, tick := rand.New(rand.NewPCG(uint64(st.version), 1)), time.Tick(commitEvery)
		for range timedCommits {
			<-tick
			st.version++
			// Each commit has order 0, which the reader looks for.
			if err := st.commit(ctx, st.versions, st.version, commitRows, 1, func(i int) int64 { return min(int64(i), 1) * random.Int64N(tableRows) }); err != nil {
				return err
			}
			s, err := st.Log().Latest(ctx)
			for err == nil && s.Kind != snapshot.Append {
				s, err = st.Log().Get(ctx, s.ID-1)
			}
			if err != nil {
				return err
			}
			commits <- commit{st.version, s.ID, s.Time()}
		}
		return nil
	})
	group.Go(func() error {
		for c := range commits {
			if err := st.awaitVisible(ctx, c.snapshot, c.version); err != nil {
				return err
			}
			seconds = append(seconds, time.Since(c.at).Seconds())
		}
		return nil
	})
	err = group.Wait()
	slices.Sort(seconds)
	return seconds, err
}

// awaitVisible returns once all of a snapshot's files have left level 0, and a lookup has read its version.
func (st *stream) awaitVisible(ctx context.Context, id, version int64) error {
	log := st.reader.Log()
	s, err := log.Get(ctx, id)
	if err != nil {
		return err
	}
	added, err := log.Delta(ctx, s)
	for ; err == nil; time.Sleep(25 * time.Millisecond) {
		state, err := log.Head(ctx)
		if err != nil {
			return err
		}
		if slices.ContainsFunc(added, func(e manifest.Entry) bool {
			return slices.ContainsFunc(state.Buckets[e.Bucket].Files, func(f *manifest.File) bool { return f.Level == 0 && f.Name == e.File.Name })
		}) {
			continue
		}
		row, err := st.reader.Lookup(ctx, 0)
		if err != nil || row != nil && row.Column(2).(*array.Int64).Value(0) >= version {
			return err
		}
	}
	return err
}
