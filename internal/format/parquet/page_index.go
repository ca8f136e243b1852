package parquet

import (
	"bytes"
	"cmp"
	"slices"
	"sort"

	"github.com/parquet-go/parquet-go/format"

	"github.com/tamp-lake/tamp/internal/data/value"
)

// pageLocations returns the chunk's offset index, which is empty if it has none.
func (c *chunkReader) pageLocations() ([]format.PageLocation, error) {
	if c.locations != nil || c.meta.OffsetIndexLength <= 0 {
		return c.locations, nil
	}
	var index format.OffsetIndex
	if _, err := c.file.decodeAt("page index", c.meta.OffsetIndexOffset, int64(c.meta.OffsetIndexLength), &index); err != nil {
		return nil, err
	}
	pages := index.PageLocations
	endRow := c.rowCount
	end := c.end
	for i, page := range slices.Backward(pages) {
		if page.FirstRowIndex >= endRow || i == 0 && page.FirstRowIndex != 0 || page.Offset >= end || page.Offset < c.start {
			return nil, damaged("its page index is out of order")
		}
		endRow = page.FirstRowIndex
		end = page.Offset
	}
	c.locations = pages
	return c.locations, nil
}

// pageOf returns the page that holds a row of the chunk, if the offset index tells.
func (c *chunkReader) pageOf(row int64) (*format.PageLocation, error) {
	locations, err := c.pageLocations()
	if err != nil {
		return nil, err
	}
	next := sort.Search(len(locations), func(i int) bool { return locations[i].FirstRowIndex > row })
	if next == 0 {
		return nil, nil
	}
	return &locations[next-1], nil
}

// pageRows returns the rows of a page by the offset index, which must have been read.
func (c *chunkReader) pageRows(page int) int64 {
	if page+1 == len(c.locations) {
		return c.rowCount - c.locations[page].FirstRowIndex
	}
	return c.locations[page+1].FirstRowIndex - c.locations[page].FirstRowIndex
}

// checkIndexed compares a data page's header with the offset index, if that has been read, and notes its rows.
func (c *chunkReader) checkIndexed(h *pageHeader, offset int64) error {
	if len(c.locations) == 0 {
		return nil
	}
	page, found := slices.BinarySearchFunc(c.locations, offset, func(l format.PageLocation, offset int64) int {
		return cmp.Compare(l.Offset, offset)
	})
	if found {
		h.rows = c.pageRows(page)
	}
	if !found || c.owner.node.rep == 0 && h.rows != int64(h.values()) {
		return errNotAsIndexed(offset)
	}
	return nil
}

func errNotAsIndexed(offset int64) error {
	return damaged("the page at offset %d is not as its index says", offset)
}

// pageBounds is a chunk's column index.
type pageBounds struct {
	format.ColumnIndex
	sealed bool
}

// readBounds returns nil if the chunk does not have bounds for each page.
func (c *chunkReader) readBounds() (*pageBounds, error) {
	pages, err := c.pageLocations()
	if len(pages) == 0 || c.meta.ColumnIndexLength == 0 {
		return nil, err
	}
	b := new(pageBounds)
	b.sealed, err = c.file.decodeAt("page index", c.meta.ColumnIndexOffset, int64(c.meta.ColumnIndexLength), &b.ColumnIndex)
	if n := len(pages); err != nil || len(b.MinValues) != n || len(b.MaxValues) != n || len(b.NullPages) != n {
		return nil, err
	}
	return b, nil
}

// columnIndex returns the bounds of the chunk's pages, or nil if it has none that can be trusted.
func (c *chunkReader) columnIndex() (*format.ColumnIndex, error) {
	b, err := c.readBounds()
	if b == nil || !c.trusts(b) {
		return nil, err
	}
	return &b.ColumnIndex, nil
}

// trusts reports bounds that have a seal, or add up to the footer's. Others may be damaged, or only unusual, and go unused.
func (c *chunkReader) trusts(b *pageBounds) bool {
	if b.sealed {
		return true
	}
	leaf := c.owner
	stats := &c.meta.MetaData.Statistics
	total := value.Empty
	nulls := int64(0)
	for page, isNull := range b.NullPages {
		if len(b.NullCounts) == len(b.NullPages) {
			nulls += b.NullCounts[page]
			if leaf.node.rep == 0 && isNull != (b.NullCounts[page] == c.pageRows(page)) {
				return false
			}
		}
		if isNull && len(b.MinValues[page])+len(b.MaxValues[page]) == 0 {
			continue
		}
		least, minErr := leaf.stored.datum(b.MinValues[page])
		most, maxErr := leaf.stored.datum(b.MaxValues[page])
		if isNull || minErr != nil || maxErr != nil || leaf.compare(least, most) > 0 {
			return false
		}
		total.Include(leaf.stored.target.Kind, least)
		total.Include(leaf.stored.target.Kind, most)
	}
	nullsAgree := b.NullCounts == nil || nulls == stats.NullCount
	return nullsAgree && leaf.agrees(total.Min, stats.MinValue) && leaf.agrees(total.Max, stats.MaxValue)
}

// agrees reports whether a bound equals a stored bound, or none is stored. Long strings may have been cut short.
func (r *leafReader) agrees(bound value.Datum, stored []byte) bool {
	const uncut = 32
	if len(stored) == 0 {
		return true
	}
	d, err := r.stored.datum(stored)
	if r.stored.layout == value.Bytes {
		return bytes.Equal(bound.Bytes[:min(len(bound.Bytes), uncut)], stored[:min(len(stored), uncut)])
	}
	return err == nil && !bound.Null && r.compare(bound, d) == 0
}

// compare orders values as statistics do, where the two zeros are one.
func (r *leafReader) compare(a, b value.Datum) int {
	kind := r.stored.target.Kind
	if kind.IsFloat() {
		return cmp.Compare(a.Float(kind), b.Float(kind))
	}
	return value.Compare(kind, a, b)
}
