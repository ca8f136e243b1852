package parquet

import (
	"sort"

	"github.com/parquet-go/parquet-go/format"

	"github.com/tamp-lake/tamp/internal/value"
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
	first  int64
	zones  []Zone
}

// Zones returns the column's zones.
func (r *ColumnReader) Zones() *Zones { return &Zones{column: r} }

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
	f := leaf.file
	group, first := f.groupOf(row)
	meta := &f.meta.RowGroups[group].Columns[leaf.node.leaf]
	stats, end := &meta.MetaData.Statistics, f.groupEnds[group]
	z.first, z.zones = first, []Zone{{first, end, leaf.bound(stats.MinValue), leaf.bound(stats.MaxValue)}}
	chunk := chunkReader{file: f, meta: meta}
	index, err := chunk.columnIndex()
	if index == nil {
		return err
	}
	pages := chunk.locations
	z.zones = make([]Zone, len(pages))
	for i := len(pages) - 1; i >= 0; i-- {
		start := first + pages[i].FirstRowIndex
		z.zones[i] = Zone{start, end, leaf.bound(index.MinValues[i]), leaf.bound(index.MaxValues[i])}
		if start >= end {
			return damaged("its page index is out of order")
		}
		end = start
	}
	return nil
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
