package parquet

import (
	"cmp"
	"math/bits"
	"slices"

	"github.com/parquet-go/parquet-go/format"

	"github.com/tamp-lake/tamp/internal/data/value"
)

// Copy fills a column with the rows [from, to) of another file's, which must lie in one row group and mean the
// same in both. Whole pages are taken over as they are stored, with their dictionary, bounds and checksums. The
// rows before and after them, or all if no page will do, go to reencode. It returns the bytes that it took over.
func (g *Group) Copy(i int, r *ColumnReader, from, to int64, reencode func(from, to int64) error) (copied int64, err error) {
	chunks := g.chunks(i)
	sources, first, end, err := findWholePages(r, chunks, from, to)
	if err != nil {
		return 0, r.explain(err)
	}
	if sources == nil {
		return 0, reencode(from, to)
	}
	for _, chunk := range chunks {
		chunk.started = true // This keeps the chunk from building a dictionary beside the copied one.
	}
	if err := reencode(from, first); err != nil {
		return 0, err
	}
	before := g.Size(i)
	for n, source := range sources {
		if err := source.copyTo(chunks[n], first, end); err != nil {
			return 0, r.explain(err)
		}
	}
	return g.Size(i) - before, reencode(end, to)
}

// storedChunk is a column chunk whose pages can be copied.
type storedChunk struct {
	chunkReader
	leaf  *leafReader
	index *format.ColumnIndex
	// rows has the first row of each page, and then the row after the last.
	rows []int64
}

// findWholePages returns the widest range within [from, to) that starts and ends between pages in every leaf.
// It returns no sources if no page can be copied, or none is worth copying.
func findWholePages(r *ColumnReader, targets []*chunkWriter, from, to int64) (sources []*storedChunk, first, end int64, err error) {
	if len(r.leaves) != len(targets) {
		return nil, 0, 0, nil
	}
	var bounds []int64 // the rows at which a page starts or ends in every leaf so far
	for n := range targets {
		source, err := openStored(r.leaves[n], targets[n], from)
		if source == nil {
			return nil, 0, 0, err
		}
		sources = append(sources, source)
		if n == 0 {
			bounds = slices.Clone(source.rows)
		}
		bounds = slices.DeleteFunc(bounds, func(row int64) bool { return row < from || row > to || source.page(row) < 0 })
	}
	if len(bounds) < 2 {
		return nil, 0, 0, nil
	}
	first = bounds[0]
	end = bounds[len(bounds)-1]
	for n, s := range sources {
		if !targets[n].style.NoDeltas && s.wastesOrder(first, end) {
			return nil, 0, 0, nil
		}
		coded, err := s.mayBeCoded(first)
		if err != nil {
			return nil, 0, 0, err
		}
		// The rows before first would get pages without codes, and Java misreads a coded page that follows such a page.
		if coded && (from < first || s.repeatsLargeDictionary(first, end)) {
			return nil, 0, 0, nil
		}
	}
	return sources, first, end, nil
}

// openStored returns the chunk that holds a row, or nil if its pages would not fit the target.
func openStored(r *leafReader, target *chunkWriter, row int64) (*storedChunk, error) {
	group, first := r.file.groupOf(row)
	chunk, err := newChunkReader(r, group)
	if err != nil {
		return nil, err
	}
	theirs := r.node
	ours := target.leaf
	sameCodec := chunk.meta.MetaData.Codec == target.style.Codec.id
	sameLevels := theirs.def == ours.def && theirs.rep == ours.rep
	sameType := theirs.Type.V == ours.Type.V && theirs.TypeLength.V == ours.TypeLength.V
	needsConversion := r.stored.scale != r.stored.targetScale() || r.stored.unsigned
	if !sameCodec || !sameLevels || !sameType || needsConversion || !target.takesEncodingsOf(&chunk.meta.MetaData) {
		return nil, nil
	}
	s := &storedChunk{chunkReader: chunk, leaf: r}
	s.index, err = s.columnIndex()
	if s.index == nil || len(s.index.NullCounts) != len(s.locations) {
		return nil, err
	}
	for _, page := range s.locations {
		s.rows = append(s.rows, first+page.FirstRowIndex)
	}
	s.rows = append(s.rows, r.file.groupEnds[group])
	return s, nil
}

// takesEncodingsOf reports whether the pages of another chunk suit this one's style.
func (c *chunkWriter) takesEncodingsOf(meta *format.ColumnMetaData) bool {
	switch {
	case c.bloom != nil: // A filter is made from decoded values.
		return false
	case c.style.NoDictionary && slices.ContainsFunc(meta.Encoding, isCoded):
		return false
	}
	return !c.style.NoDeltas || isPlainOrCoded(meta)
}

// isPlainOrCoded reports whether all of a chunk's values are plain or refer to a dictionary.
func isPlainOrCoded(meta *format.ColumnMetaData) bool {
	if meta.Type == format.Boolean {
		// Levels are RLE in every chunk, so only the counts by page tell whether the values are too.
		isOther := func(pages format.PageEncodingStats) bool { return pages.Encoding != format.Plain }
		return len(meta.EncodingStats) > 0 && !slices.ContainsFunc(meta.EncodingStats, isOther)
	}
	return !slices.ContainsFunc(meta.Encoding, func(e format.Encoding) bool {
		return e != format.Plain && e != format.RLE && e != format.BitPacked && !isCoded(e)
	})
}

// page returns the number of the page that starts at a row, or -1.
func (s *storedChunk) page(row int64) int {
	if n, found := slices.BinarySearch(s.rows, row); found {
		return n
	}
	return -1
}

// offset returns where a page starts, or the last ends.
func (s *storedChunk) offset(page int) int64 {
	if page == len(s.locations) {
		return s.end
	}
	return s.locations[page].Offset
}

// mayBeCoded reports whether the pages from a row on may refer to a dictionary. No writer returns to one that it gave up.
func (s *storedChunk) mayBeCoded(row int64) (bool, error) {
	page := s.page(row)
	hasDictionary := s.offset(0) > s.start
	if !hasDictionary || page == 0 || s.index.NullPages[page] {
		return hasDictionary, nil
	}
	defer giveBack(&s.buffer)
	h, err := s.header(s.offset(page))
	return isCoded(h.encoding()), err
}

// wastesOrder reports ascending integers, such as a key's, that take over twice the bytes that their deltas would.
func (s *storedChunk) wastesOrder(first, end int64) bool {
	const spareBits = 4 // Gaps vary around their mean.
	from := s.page(first)
	to := s.page(end)
	meta := &s.meta.MetaData
	if to-from < 2 || !isInteger(meta.Type) || slices.Contains(meta.Encoding, format.DeltaBinaryPacked) {
		return false
	}
	least := s.leaf.bound(s.index.MinValues[from]).Int()
	most := least
	for n := from; n < to; n++ {
		if s.index.NullPages[n] || s.leaf.bound(s.index.MinValues[n]).Int() < most {
			return false
		}
		most = s.leaf.bound(s.index.MaxValues[n]).Int()
	}
	deltaBits := int64(bits.Len64(uint64(most-least)/uint64(end-first)) + spareBits)
	return 8*(s.offset(to)-s.offset(from)) > 2*deltaBits*(end-first)
}

// repeatsLargeDictionary reports a small part of a chunk that would have to carry a large dictionary.
func (s *storedChunk) repeatsLargeDictionary(first, end int64) bool {
	const largest, pagesPerDictionary = 4 << 10, 4
	dictionary := s.offset(0) - s.start
	pages := s.offset(s.page(end)) - s.offset(s.page(first))
	return dictionary > largest && pagesPerDictionary*dictionary > pages && pagesPerDictionary*pages < 3*(s.end-s.offset(0))
}

// copyTo adds the pages of the rows [first, end) to another chunk, with their dictionary.
func (s *storedChunk) copyTo(c *chunkWriter, first, end int64) error {
	defer giveBack(&s.buffer)
	from := s.page(first)
	to := s.page(end)
	coded := false
	if from == 0 { // The dictionary comes in the same read.
		s.readAhead = min(s.offset(to)-s.start, maxReadAhead)
		if err := s.copyDictionary(c); err != nil {
			return err
		}
	}
	for n := from; n < to; n++ {
		s.readAhead = min(s.offset(to)-s.offset(n), maxReadAhead)
		h, page, err := s.take(c, s.offset(n))
		if err != nil {
			return err
		}
		rows := s.rows[n+1] - s.rows[n]
		if !h.isData() || h.end != s.offset(n+1) {
			return errNotAsIndexed(s.offset(n))
		}
		summary, err := s.summary(n)
		if err != nil {
			return err
		}
		c.pages = append(c.pages, page)
		coded = coded || isCoded(h.encoding())
		c.indexPage(len(page), rows, h.values(), summary)
	}
	s.readAhead = s.offset(0) - s.start
	if coded && from > 0 {
		if err := s.copyDictionary(c); err != nil {
			return err
		}
	}
	if coded && c.dictionaryPage == nil {
		return damaged("a page has codes but no dictionary")
	}
	return nil
}

func (s *storedChunk) copyDictionary(c *chunkWriter) error {
	if s.offset(0) == s.start {
		return nil
	}
	h, page, err := s.take(c, s.start)
	c.dictionaryPage = page
	if err == nil && h.Type != format.DictionaryPage {
		return damaged("the page at offset %d is not in its index", s.start)
	}
	return err
}

// take checks a page, counts it in another chunk, and returns it in a borrowed buffer.
func (s *storedChunk) take(c *chunkWriter, offset int64) (h pageHeader, page []byte, err error) {
	if h, err = s.header(offset); err != nil {
		return h, nil, err
	}
	whole, err := s.fetch(offset, h.end-offset)
	if err != nil {
		return h, nil, err
	}
	page = borrow(len(whole))
	copy(page, whole)
	renewSeal(page[:h.body-offset])
	c.count(&h.PageHeader, h.encoding(), int(h.body-offset))
	_, err = s.stored(&h)
	return h, page, err
}

func (s *storedChunk) summary(page int) (value.Summary, error) {
	summary := value.Empty
	summary.Nulls = s.index.NullCounts[page]
	if s.index.NullPages[page] {
		return summary, nil
	}
	var minErr, maxErr error
	summary.Min, minErr = s.leaf.stored.datum(s.index.MinValues[page])
	summary.Max, maxErr = s.leaf.stored.datum(s.index.MaxValues[page])
	return summary, cmp.Or(minErr, maxErr)
}
