package merge

import (
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/tamp-lake/tamp/internal/guard"
	"github.com/tamp-lake/tamp/internal/parquet"
)

const (
	parallelFetches = 32
	// A lookup that hits at least one in so many rows needs about every page.
	denseHits = 4096
)

func (in *input) isFetchedWhole() bool { return in.File.Size <= parquet.WholeFileSize }

// prefetch is for a goroutine of its own.
func (in *input) prefetch(i int, first, end, leastBytes int64) error {
	return guard.Run(func() error { return in.reader.Prefetch(i, first, end-first, leastBytes) })
}

// fetchEarly makes sure that an input has the pages of its early columns up to a row.
// All inputs that will soon need more get theirs in the same round trip.
func (f *fileSource) fetchEarly(needy *input, upTo int64) error {
	const mostRows, memoryShare = 256 << 10, 8
	if upTo <= needy.fetched || needy.isFetchedWhole() || needy.spilled || f.files.options.Key != nil {
		return nil
	}
	var fetches errgroup.Group
	fetches.SetLimit(parallelFetches)
	for _, in := range f.active {
		var rowSize float64
		for _, i := range f.early {
			rowSize += in.storedSizes()[i]
		}
		rows := int64(min(float64(f.files.options.Memory)/memoryShare/float64(len(f.active))/max(rowSize, 1), mostRows))
		if in.isFetchedWhole() || in.spilled || in != needy && (in.fetched == in.end || in.fetched-in.next > rows/4) {
			continue
		}
		in.fetched = min(in.buffered()+max(rows, maxStepRows), in.end)
		for _, i := range f.early {
			first := in.first
			if slices.Contains(in.dir.Table.Key, i) {
				first = in.buffered()
			}
			if first < in.fetched {
				fetches.Go(func() error { return in.prefetch(i, first, in.fetched, 0) })
			}
		}
	}
	return fetches.Wait()
}

// prefetch reads a column's pages from all inputs at once.
func (p *pipeline) prefetch(g *group, i int) error {
	type rows struct{ first, end, wanted int64 }
	needed := map[*input]rows{}
	for _, step := range g.steps {
		for _, s := range step.segments {
			first, end := s.first, s.first+int64(s.rows)
			if s.positions != nil {
				first, end = s.positions[0], s.positions[s.rows-1]+1
			}
			if before, has := needed[s.in]; has {
				first = before.first
			}
			needed[s.in] = rows{first, end, needed[s.in].wanted + int64(s.rows)}
		}
	}
	// A column that compresses well would otherwise take a tiny request of each input for each row group.
	const worthARequest = 256 << 10
	leastBytes := min(p.budget/int64(max(len(g.inputs), 1)*len(p.sink.columns)), worthARequest)
	var fetches errgroup.Group
	for in, r := range needed {
		if in.isFetchedWhole() || r.wanted*denseHits < r.end-r.first || p.fetches.Acquire(p.ctx, 1) != nil {
			continue
		}
		fetches.Go(func() error {
			defer p.fetches.Release(1)
			return in.prefetch(i, r.first, r.end, leastBytes)
		})
	}
	return fetches.Wait()
}
