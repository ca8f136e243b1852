package compactor

import (
	"context"
	"maps"
	"math"
	"slices"

	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/manifest"
)

// sizeModel tells the size of a file from the heft of its rows, by the table's own files: larger ones compress better.
type sizeModel struct {
	// footer is the size of a file without rows.
	footer float64
	// points are the mean files of each magnitude, smallest first.
	points []sizePoint
}

type sizePoint struct{ heft, size float64 }

func fitSizes(ctx context.Context, dir *datafile.Dir, files []*manifest.File) (sizeModel, error) {
	const footerPerColumn = 230
	m := sizeModel{footer: footerPerColumn * float64(len(dir.Columns())+len(dir.Table.Key))}
	sums, counts := map[int]sizePoint{}, map[int]float64{}
	for _, f := range files {
		heft := float64(f.Rows)
		if f.Retracts != nil {
			each, err := retractHeft(ctx, dir, f)
			if err != nil {
				return m, err
			}
			heft -= (1 - each) * float64(*f.Retracts)
		}
		magnitude := math.Ilogb(heft)
		sums[magnitude], counts[magnitude] = sizePoint{sums[magnitude].heft + heft, sums[magnitude].size + float64(f.Size)}, counts[magnitude]+1
		m.footer = min(m.footer, 0.9*float64(f.Size))
	}
	for _, magnitude := range slices.Sorted(maps.Keys(sums)) {
		m.points = append(m.points, sizePoint{sums[magnitude].heft / counts[magnitude], sums[magnitude].size / counts[magnitude]})
	}
	return m, nil
}

func (m sizeModel) size(heft float64) int64 {
	below := sizePoint{0, m.footer}
	for _, above := range m.points {
		if heft <= above.heft {
			return int64(below.size + (above.size-below.size)*(heft-below.heft)/max(above.heft-below.heft, 1e-9))
		}
		below = above
	}
	return int64(m.footer + (below.size-m.footer)*heft/max(below.heft, 1e-9))
}

// retractHeft estimates what a file's retracts weigh against its other rows, from how many of their values can be null.
func retractHeft(ctx context.Context, dir *datafile.Dir, f *manifest.File) (float64, error) {
	if f.Retracts == nil || *f.Retracts == 0 {
		return 1, nil
	}
	summaries, err := dir.Summaries(ctx, f)
	stored := 1.0 // The sequence number counts too.
	for _, s := range summaries {
		stored += 1 - float64(min(max(s.Nulls, 0), *f.Retracts))/float64(*f.Retracts)
	}
	return stored / float64(1+len(summaries)), err
}
