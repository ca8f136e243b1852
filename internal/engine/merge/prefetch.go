package merge

import (
	"context"
	"slices"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"github.com/tamp-lake/tamp/internal/base/guard"
	"github.com/tamp-lake/tamp/internal/format/parquet"
)

const (
	parallelFetches = 32
	// A lookup that hits at least one in so many rows needs about every page.
	denseHits = 4096
)

func (in *input) isFetchedWhole() bool { return in.File.Size <= parquet.WholeFileSize }

// fetch is a request for the pages of the rows [first, end) in one column of an input.
type fetch struct {
	in         *input
	column     int
	first, end int64
	// leastBytes makes a small request larger, with the pages that follow.
	leastBytes int64
}

// fetcher reads pages before they are needed, side by side, so that many inputs cost one round trip to the store.
// Several goroutines may use one fetcher, and then share its limit on requests.
type fetcher struct{ slots *semaphore.Weighted }

func newFetcher() fetcher { return fetcher{semaphore.NewWeighted(parallelFetches)} }

// fetchAll returns once no request is running.
func (f fetcher) fetchAll(ctx context.Context, fetches []fetch) error {
	var running errgroup.Group
	for _, r := range fetches {
		if f.slots.Acquire(ctx, 1) != nil {
			break // The context has ended, which fails the merge.
		}
		running.Go(func() error {
			defer f.slots.Release(1)
			return guard.Run(func() error { return r.in.reader.Prefetch(r.column, r.first, r.end-r.first, r.leastBytes) })
		})
	}
	return running.Wait()
}

// fetchEarly makes sure that an input has the pages of its early columns up to a row.
// All other inputs that will soon need more pages get them in the same round trip.
func (f *fileSource) fetchEarly(needy *input, upTo int64) error {
	const mostRows, memoryShare = 256 << 10, 8
	if upTo <= needy.fetched || needy.isFetchedWhole() || needy.spilled || f.files.options.Key != nil {
		return nil
	}
	bytesPerInput := float64(f.files.options.Memory) / memoryShare / float64(len(f.active))
	var fetches []fetch
	for _, in := range f.active {
		var rowSize float64
		for _, i := range f.early {
			rowSize += in.storedSizes()[i]
		}
		rows := int64(min(bytesPerInput/max(rowSize, 1), mostRows))
		hasEnough := in != needy && (in.fetched == in.end || in.fetched-in.next > rows/4)
		if in.isFetchedWhole() || in.spilled || hasEnough {
			continue
		}
		in.fetched = min(in.buffered()+max(rows, maxStepRows), in.end)
		for _, i := range f.early {
			first := in.first
			if slices.Contains(in.dir.Table.Key, i) { // The keys are read ahead of the other columns.
				first = in.buffered()
			}
			if first < in.fetched {
				fetches = append(fetches, fetch{in: in, column: i, first: first, end: in.fetched})
			}
		}
	}
	return f.fetcher.fetchAll(f.files.ctx, fetches)
}

// fetchLate reads the pages that a row group needs of a late column, from all inputs at once.
func (p *pipeline) fetchLate(g *rowGroup, i int) error {
	// need is the range of rows that an input gives to the row group, and how many rows of that range it gives.
	type need struct{ first, end, rows int64 }
	needs := map[*input]need{}
	for _, step := range g.steps {
		for _, s := range step.segments {
			first, end := s.first, s.first+int64(s.rows)
			if s.positions != nil {
				first, end = s.positions[0], s.positions[s.rows-1]+1
			}
			before, seen := needs[s.in]
			if seen {
				first = before.first
			}
			needs[s.in] = need{first: first, end: end, rows: before.rows + int64(s.rows)}
		}
	}
	// A column that compresses well would otherwise take a tiny request of each input for each row group.
	const worthARequest = 256 << 10
	leastBytes := min(p.budget/int64(max(len(g.inputs), 1)*len(p.sink.columns)), worthARequest)
	var fetches []fetch
	for in, n := range needs {
		isDense := n.rows*denseHits >= n.end-n.first
		if isDense && !in.isFetchedWhole() {
			fetches = append(fetches, fetch{in: in, column: i, first: n.first, end: n.end, leastBytes: leastBytes})
		}
	}
	return p.fetcher.fetchAll(p.ctx, fetches)
}
