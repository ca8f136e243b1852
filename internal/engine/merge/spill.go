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

// The pages of a merge's inputs may take 1/openFileShare of its memory.
const openFileShare = 2

// OnePassMemory is the least memory with which files are merged without passes.
func OnePassMemory(dir *datafile.Dir, files []*manifest.File, rules Rules) int64 {
	if !dir.Table.Keyed() {
		return 0
	}
	s := spiller{dir: dir, rules: rules}
	cost, _ := lsm.KeyOrder(dir.Table.CompareKeys).Deepest(files, s.costs())
	return openFileShare * cost
}

// reduce replaces inputs by spill files until the rest fit.
func (s *spiller) reduce(ctx context.Context, inputs []*input) ([]*input, error) {
	if s.options.Key != nil {
		return inputs, nil // Only the files that have the key keep a page.
	}
	for {
		chosen := s.choose(inputs, s.costs(), s.options.Memory/openFileShare)
		if threshold := s.dir.Table.SpillThreshold; chosen == nil && threshold > 0 {
			chosen = s.choose(inputs, func(*manifest.File) int64 { return 1 }, int64(threshold))
		}
		if chosen == nil {
			return inputs, nil
		}
		spilled, err := s.spill(ctx, chosen)
		if err != nil {
			return nil, fmt.Errorf("merge in passes through %s (TMPDIR): %w", os.TempDir(), err)
		}
		inputs = append(slices.DeleteFunc(inputs, func(in *input) bool { return slices.Contains(chosen, in) }), spilled...)
	}
}

// choose returns the inputs to merge in the next pass, or nil if no pass is needed.
//
// Inputs whose ranges hold the same key must be open together. choose finds the key at which they cost the most. If that
// is over the budget, it takes the smallest of those inputs: enough to bring the cost within the budget,
// or as many as one pass can have open.
func (s *spiller) choose(inputs []*input, cost func(*manifest.File) int64, budget int64) []*input {
	order := lsm.KeyOrder(s.dir.Table.CompareKeys)
	total, key := order.Deepest(filesOf(inputs), cost)
	overlapping := slices.DeleteFunc(slices.Clone(inputs), func(in *input) bool {
		return total <= budget || order(in.File.MinKey, key) > 0 || order(in.File.MaxKey, key) < 0
	})
	if len(overlapping) <= 2 {
		return nil
	}
	slices.SortStableFunc(overlapping, func(a, b *input) int { return cmp.Compare(a.File.Size, b.File.Size) })
	merged := *overlapping[0].File
	n := 1
	taken := cost(&merged)
	for most := min(len(overlapping)-1, cmp.Or(s.dir.Table.SpillThreshold, len(overlapping))); n < most; n++ {
		next := overlapping[n].File
		passIsFull := taken+cost(next) > budget
		restFits := total-taken+cost(&merged) <= budget
		if n >= 2 && (passIsFull || restFits) {
			break
		}
		taken += cost(next)
		merged.Size += next.Size
		merged.Rows += next.Rows
	}
	return overlapping[:max(n, 2)]
}

func filesOf(inputs []*input) []*manifest.File {
	files := make([]*manifest.File, len(inputs))
	for i, in := range inputs {
		files[i] = in.File
	}
	return files
}

// costs returns an estimate of the memory that a file takes while it is merged.
func (s *spiller) costs() func(*manifest.File) int64 {
	const (
		pageCost = 256 << 10 // with its dictionary and read-ahead
		// Java checks a page's size only every hundred rows.
		leastPageRows = 100
		expansion     = 4 // of a file's bytes, once they are decompressed
	)
	sideBySide := int64(len(s.rules.earlyColumns(s.dir)) + len(s.options.Columns))
	return func(f *manifest.File) int64 {
		pages := sideBySide*pageCost + max(datafile.WidestPage, leastPageRows*f.Size/max(f.Rows, 1))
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
	sink := sink{columns: append(slices.Compact(columns), s.dir.Origin), memory: s.options.Memory, oneCore: s.options.oneCore}
	for _, in := range inputs {
		if in.spilled {
			defer s.spills.Discard(ctx, []*manifest.File{in.File})
		}
	}
	sink.rowSize = rowSize(filesOf(inputs))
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
