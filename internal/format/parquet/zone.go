package parquet

import (
	"sort"

	"github.com/parquet-go/parquet-go/format"

	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/schema"
)

// Zone is rows of a column that lie within bounds: a page, or a row group
// without a page index. A null bound is unknown.
type Zone struct {
	First, End int64 // its rows are [First, End)
	Min, Max   value.Datum
}

// Zones finds the zones of a scalar column, keeping those of one row group.
type Zones struct {
	column *ColumnReader
	sorted bool
	first  int64
	zones  []Zone
}

// Zones returns the column's zones. Pass sorted if its values never decrease.
func (r *ColumnReader) Zones(sorted bool) *Zones { return &Zones{column: r, sorted: sorted} }

// At returns the zone that holds a row.
func (z *Zones) At(row int64) (Zone, error) {
	if len(z.zones) == 0 || row < z.first || row >= z.zones[len(z.zones)-1].End {
		if err := z.load(row); err != nil {
			return Zone{}, z.column.explain(err)
		}
	}
	return z.zones[sort.Search(len(z.zones), func(i int) bool { return z.zones[i].End > row })], nil
}

func (z *Zones) load(row int64) error {
	leaf := z.column.leaves[0]
	group, first := leaf.file.groupOf(row)
	chunk, err := newChunkReader(leaf, group)
	if err != nil {
		return err
	}
	index, err := chunk.readBounds()
	if err != nil {
		return err
	}
	stats := &chunk.meta.MetaData.Statistics
	z.first = first
	z.zones = []Zone{{First: first, End: first + chunk.rowCount, Min: value.Null, Max: value.Null}}
	if index == nil {
		z.zones[0].Min = leaf.bound(stats.MinValue)
		z.zones[0].Max = leaf.bound(stats.MaxValue)
	} else if chunk.trusts(index) {
		z.zones = z.zones[:0]
		for i, page := range chunk.locations {
			start := first + page.FirstRowIndex
			z.zones = append(z.zones, Zone{
				First: start,
				End:   start + chunk.pageRows(i),
				Min:   leaf.bound(index.MinValues[i]),
				Max:   leaf.bound(index.MaxValues[i]),
			})
		}
		if z.sorted && !index.sealed {
			z.closeGaps(leaf.stored.target.Kind)
		}
	}
	return nil
}

// closeGaps stretches each zone to its neighbours, so that a row stays within its zone even if one bound is damaged.
// The zones 1..10 and 20..30 become 1..20 and 10..30.
func (z *Zones) closeGaps(kind schema.Kind) {
	for i := 1; i < len(z.zones); i++ {
		before, after := &z.zones[i-1].Max, &z.zones[i].Min
		if !before.Null && !after.Null && value.Compare(kind, *before, *after) < 0 {
			*before, *after = *after, *before
		}
	}
}

// Bounds returns what the footer says of a scalar column's least value in the first row group, and greatest in the last.
func (r *ColumnReader) Bounds() (least, most value.Datum) {
	leaf := r.leaves[0]
	groups := leaf.file.meta.RowGroups
	if len(groups) == 0 {
		return value.Null, value.Null
	}
	stats := func(group int) *format.Statistics { return &groups[group].Columns[leaf.node.leaf].MetaData.Statistics }
	return leaf.bound(stats(0).MinValue), leaf.bound(stats(len(groups) - 1).MaxValue)
}

// bound reads a statistic. Those of floats leave out NaN, and INT96 has no order.
func (r *leafReader) bound(stored []byte) value.Datum {
	if len(stored) == 0 || r.stored.target.Kind.IsFloat() || r.stored.stored == format.Int96 {
		return value.Null
	}
	d, err := r.stored.datum(stored)
	if err != nil {
		return value.Null
	}
	return d
}
