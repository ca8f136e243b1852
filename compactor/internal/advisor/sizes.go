package advisor

import (
	"context"
	"maps"
	"math"
	"slices"
	"sort"

	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/manifest"
)

// sizeModel tells the size of a file from the weight of its rows. It goes by the table's own files,
// since larger ones compress better: between two known files, size is linear in weight.
type sizeModel struct {
	// footer is the size of a file without rows.
	footer float64
	// points has the mean file for each power of two of weight, the smallest first.
	points []sizePoint
}

type sizePoint struct{ weight, size float64 }

func fitSizes(ctx context.Context, dir *datafile.Dir, files []*manifest.File) (sizeModel, error) {
	const footerPerColumn = 230
	m := sizeModel{footer: footerPerColumn * float64(len(dir.Columns())+len(dir.Table.Key))}
	type total struct{ weight, size, files float64 }
	totals := map[int]total{}
	for _, f := range files {
		weight := float64(f.Rows)
		if f.Retracts != nil {
			perRetract, err := retractWeight(ctx, dir, f)
			if err != nil {
				return m, err
			}
			weight -= (1 - perRetract) * float64(*f.Retracts)
		}
		power := math.Ilogb(weight)
		sum := totals[power]
		sum.weight += weight
		sum.size += float64(f.Size)
		sum.files++
		totals[power] = sum
		m.footer = min(m.footer, 0.9*float64(f.Size))
	}
	for _, power := range slices.Sorted(maps.Keys(totals)) {
		sum := totals[power]
		m.points = append(m.points, sizePoint{weight: sum.weight / sum.files, size: sum.size / sum.files})
	}
	return m, nil
}

func (m sizeModel) size(weight float64) int64 {
	const leastDivisor = 1e-9
	below := sizePoint{size: m.footer}
	for _, above := range m.points {
		if weight <= above.weight {
			return int64(below.size + (above.size-below.size)*(weight-below.weight)/max(above.weight-below.weight, leastDivisor))
		}
		below = above
	}
	// Beyond the largest file, rows take as much room as in that one.
	return int64(m.footer + (below.size-m.footer)*weight/max(below.weight, leastDivisor))
}

// weightAt returns the least weight at which a file has a size.
func (m sizeModel) weightAt(size int64) float64 {
	return float64(sort.Search(math.MaxInt32, func(weight int) bool { return m.size(float64(weight)) >= size }))
}

// retractWeight estimates what one of a file's retracts weighs against a whole row, from how many of its values can be null.
func retractWeight(ctx context.Context, dir *datafile.Dir, f *manifest.File) (float64, error) {
	if f.Retracts == nil || *f.Retracts == 0 {
		return 1, nil
	}
	summaries, err := dir.Summaries(ctx, f)
	if err != nil {
		return 0, err
	}
	retracts := *f.Retracts
	stored := 1.0 // The sequence number counts as a column.
	for _, s := range summaries {
		nulls := min(max(s.Nulls, 0), retracts)
		stored += 1 - float64(nulls)/float64(retracts)
	}
	return stored / float64(1+len(summaries)), nil
}
