package parquet

import (
	"math"

	"github.com/parquet-go/parquet-go/format"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
)

// Verify decodes every page of the column, and compares it with the page index and
// the footer's statistics. It does not move the reader.
func (r *ColumnReader) Verify() error {
	for _, leaf := range r.leaves {
		own := &leafReader{
			file:       leaf.file,
			node:       leaf.node,
			stored:     leaf.stored,
			slot:       leaf.node.def, // so that it yields only values, and no nulls
			keepLevels: true,
			expected:   leaf.file.Rows(),
		}
		for own.at.row < leaf.file.Rows() {
			if err := own.verifyChunk(); err != nil {
				return r.explain(err)
			}
		}
		own.dropBuffers()
	}
	return nil
}

func (r *leafReader) verifyChunk() error {
	if err := r.openGroup(r.at.row); err != nil {
		return err
	}
	c := &r.chunk
	index, err := c.readBounds()
	if err != nil {
		return err
	}
	total := tally{Summary: value.Empty}
	for page := 0; index != nil && page < len(c.locations); page++ {
		found, err := r.tally(c.pageRows(page), &total)
		if err != nil {
			return err
		}
		wrongNullPage := index.NullPages[page] != (found.entries == found.Nulls)
		wrongNulls := page < len(index.NullCounts) && index.NullCounts[page] != found.Nulls
		if wrongNullPage || wrongNulls || !r.encloses(index.MinValues[page], index.MaxValues[page], found) {
			return errNotAsIndexed(c.locations[page].Offset)
		}
	}
	if _, err := r.tally(r.at.groupEnd-r.at.row, &total); err != nil {
		return err
	}
	meta := &c.meta.MetaData
	wrongCount := r.at.entry < r.at.entries || total.entries != meta.NumValues
	wrongNulls := meta.Statistics.NullCount > 0 && meta.Statistics.NullCount != total.Nulls
	if wrongCount || wrongNulls || !r.encloses(meta.Statistics.MinValue, meta.Statistics.MaxValue, total) {
		return damaged("the pages at offset %d are not as the footer says", c.start)
	}
	return nil
}

// tally is what some rows of a leaf really hold. Values beside a NaN do not count for its bounds.
type tally struct {
	value.Summary
	entries int64
}

// tally reads the next rows, and also adds them to a total.
func (r *leafReader) tally(rows int64, total *tally) (found tally, err error) {
	const batchBytes, batchRows = 8 << 20, 8 << 10
	found.Summary = value.Empty
	v := new(column.Vector)
	kind := r.stored.target.Kind
	step := int64(min(max(batchBytes/r.file.rowSize, 1), batchRows))
	for ; rows > 0; rows -= step {
		v.Reset(r.stored.target)
		r.defs = r.defs[:0]
		r.reps = r.reps[:0]
		if err := r.read(v, int(min(rows, step))); err != nil {
			return found, err
		}
		for _, t := range []*tally{&found, total} {
			t.entries += int64(len(r.defs))
			t.Nulls += int64(len(r.defs) - v.Len)
		}
		if bounds := summarize(v); v.Len > 0 && !(kind.IsFloat() && math.IsNaN(bounds.Max.Float(kind))) {
			for _, d := range []value.Datum{bounds.Min, bounds.Max} {
				found.Include(kind, d)
				total.Include(kind, d)
			}
		}
	}
	return found, nil
}

// encloses reports whether stored bounds, if there are any, hold what was found.
func (r *leafReader) encloses(least, most []byte, found tally) bool {
	// side is -1 for a lower bound, and +1 for an upper bound.
	holds := func(stored []byte, d value.Datum, side int) bool {
		if len(stored) == 0 || d.Null || r.stored.stored == format.Int96 {
			return true
		}
		bound, err := r.stored.datum(stored)
		return err == nil && side*r.compare(bound, d) >= 0
	}
	return holds(least, found.Min, -1) && holds(most, found.Max, +1)
}
