package merge

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"slices"

	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/lsm"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/store"
)

// spiller merges files in passes when too many overlap to be open at once. A
// pass only sorts: it keeps every version and where it came from, so the last
// merge gives the same answer under any engine.
type spiller struct {
	dir     *datafile.Dir
	rules   Rules
	options Options

	temporary string // made on first use
	spills    *datafile.Dir
}

// reduce replaces the smallest inputs by spill files until the rest fit.
func (s *spiller) reduce(ctx context.Context, inputs []*input) ([]*input, error) {
	if s.options.Key != nil {
		return inputs, nil // Only the files that have the key keep a page.
	}
	budget, most := s.options.Memory/2, int64(cmp.Or(s.dir.Table.SpillThreshold, len(inputs)))
	cost, order := s.costs(), lsm.KeyOrder(s.dir.Table.CompareKeys)
	for {
		files := make([]*manifest.File, len(inputs))
		for i, in := range inputs {
			files[i] = in.File
		}
		depth := int64(order.Depth(files))
		if depth <= 2 || depth <= most && order.Deepest(files, cost) <= budget {
			return inputs, nil
		}
		slices.SortStableFunc(inputs, func(a, b *input) int { return cmp.Compare(a.File.Size, b.File.Size) })
		n, total := 2, cost(inputs[0].File)+cost(inputs[1].File)
		for ; n < len(inputs)-1 && int64(n) < most && total+cost(inputs[n].File) <= budget; n++ {
			total += cost(inputs[n].File)
		}
		spilled, err := s.spill(ctx, inputs[:n])
		if err != nil {
			return nil, fmt.Errorf("merge in passes through %s (TMPDIR): %w", os.TempDir(), err)
		}
		inputs = append(inputs[n:], spilled...)
	}
}

// costs returns an estimate of the memory that a file takes while it is merged.
func (s *spiller) costs() func(*manifest.File) int64 {
	const (
		pageCost = 256 << 10 // with its dictionary and read-ahead
		// Java checks a page's size only every hundred rows.
		widestPage, leastPageRows = 1 << 20, 100
		expansion                 = 4
	)
	sideBySide := int64(len(s.rules.earlyColumns(s.dir)) + len(s.options.Columns))
	return func(f *manifest.File) int64 {
		pages := sideBySide*pageCost + max(widestPage, leastPageRows*f.Size/max(f.Rows, 1))
		return footerCost(&input{Input: Input{File: f}, dir: s.dir}) + min(pages, expansion*f.Size)
	}
}

func (s *spiller) spill(ctx context.Context, inputs []*input) ([]*input, error) {
	if s.spills == nil {
		var err error
		if s.temporary, err = os.MkdirTemp("", "tamp-spill-"); err != nil {
			return nil, err
		}
		disk, err := store.NewDisk(s.temporary)
		if err != nil {
			return nil, err
		}
		s.spills = s.dir.Spill(disk)
	}
	columns := s.dir.Columns()
	if s.options.Columns != nil {
		columns = slices.Concat(s.options.Columns, s.rules.earlyColumns(s.dir))
		slices.Sort(columns)
	}
	stream := openInputs(ctx, s.dir, inputs, Rules{Unmerged: true}, s.options)
	defer stream.Close()
	stream.early[s.dir.Origin] = new(staged)
	sink := sink{columns: append(slices.Compact(columns), s.dir.Origin), memory: s.options.Memory}
	var files []*manifest.File
	for _, in := range inputs {
		if files = append(files, in.File); in.spilled {
			defer s.spills.Discard(ctx, []*manifest.File{in.File})
		}
	}
	sink.rowSize = rowSize(files)
	sink.writers[dataOutput] = s.spills.NewWriter(ctx, datafile.Target{}, sink.columns)
	written, err := sink.drain(ctx, stream)
	if err != nil || len(written[dataOutput]) == 0 {
		return nil, err
	}
	in, err := newInput(s.spills, Input{File: written[dataOutput][0]}, 0)
	if err != nil {
		return nil, err
	}
	in.spilled = true
	return []*input{in}, nil
}

func (s *spiller) cleanUp() {
	if s.temporary != "" {
		_ = os.RemoveAll(s.temporary)
	}
}
