package parquet

import (
	"bytes"
	"io"

	"github.com/parquet-go/parquet-go/format"

	"github.com/tamp-lake/tamp/internal/data/column"
)

// leafReader reads one leaf column from front to back. Its position is kept apart
// from its buffers, so that it can drop the buffers and go on later.
type leafReader struct {
	file   *File
	node   *node
	stored physical
	// slot is the least definition level at which an entry is a value or a null of this leaf.
	slot uint8
	// wanted is the row after those that Prefetch was last asked for. A fetch brings the pages up to that row.
	wanted int64
	// expected is how many rows a fetch should bring once the reader is past wanted.
	expected int64
	// leastFetch is the bytes that a prefetch brings at least, and that stay when the reader is parked.
	leastFetch int64

	at         position
	chunk      chunkReader
	page       page
	decoded    bool // whether page is the one at the position
	dictionary dictionary
	// lostDictionary is set if the chunk's dictionary was dropped while it was in use.
	lostDictionary bool

	// defs and reps collect the levels read, for the nested types above the leaf.
	keepLevels bool
	defs, reps []byte
}

type position struct {
	row                  int64 // the next to start
	groupStart, groupEnd int64 // rows
	page, nextPage       int64 // offsets
	entry, entries       int   // within the page
	value                int   // bytes into the page's values
}

// read appends the next rows to dst, or skips them if that is nil.
func (r *leafReader) read(dst *column.Vector, rows int) error {
	for rows > 0 || r.mayBeMidRow() {
		if err := r.ensurePage(dst, &rows); err != nil {
			return err
		}
		from := r.at.entry
		started := r.advance(rows)
		if r.at.entry == from && from < r.at.entries {
			break
		}
		rows -= started
		r.at.row += int64(started)
		if r.at.row > r.at.groupEnd {
			return damaged("a column has more rows than its row group")
		}
		if err := r.consume(dst, from, r.at.entry); err != nil {
			return err
		}
	}
	return nil
}

// mayBeMidRow is true at the end of a page whose last list may go on in the next.
func (r *leafReader) mayBeMidRow() bool {
	return r.node.rep > 0 && r.at.entries > 0 && r.at.entry == r.at.entries && r.at.nextPage < r.chunk.end
}

// advance moves over at most the given rows of the page, and returns how many it started.
func (r *leafReader) advance(rows int) (started int) {
	if r.node.rep == 0 {
		started = min(rows, r.at.entries-r.at.entry)
		r.at.entry += started
		return started
	}
	for ; r.at.entry < r.at.entries; r.at.entry++ {
		if r.page.reps[r.at.entry] == 0 {
			if started == rows {
				break
			}
			started++
		}
	}
	return started
}

// consume appends the page's entries [from, to) to dst, or skips them if dst is nil.
func (r *leafReader) consume(dst *column.Vector, from, to int) error {
	var defs []byte
	values := to - from
	if values == 0 {
		return nil
	}
	if r.page.defs != nil {
		defs = r.page.defs[from:to]
		values = bytes.Count(defs, []byte{r.node.def})
	}
	if dst == nil {
		return r.discard(values)
	}
	if r.keepLevels {
		keep := func(kept *[]byte, levels []byte, fallback uint8) {
			added := column.Extend(kept, to-from)
			if levels != nil {
				copy(added, levels[from:to])
			} else {
				fill(added, fallback)
			}
		}
		keep(&r.defs, r.page.defs, r.node.def)
		keep(&r.reps, r.page.reps, 0)
	}
	return r.emit(dst, values, defs)
}

// ensurePage decodes the page at the position, moving on if that is used up. When
// skipping, it passes a whole flat page by its header and takes that off rows.
func (r *leafReader) ensurePage(dst *column.Vector, rows *int) error {
	if r.at.entry < r.at.entries && r.decoded {
		return nil
	}
	resuming := r.at.entry < r.at.entries
	r.dropPage()
	if !resuming {
		if r.at.nextPage == r.chunk.end {
			if r.at.row != r.at.groupEnd {
				return damaged("a column has fewer rows than its row group")
			}
			if err := r.openGroup(r.at.row); err != nil {
				return err
			}
		}
		r.at.page = r.at.nextPage
		r.at.entry = 0
		r.at.entries = 0
		r.at.value = 0
	}
	if err := r.planReadAhead(r.at.page); err != nil {
		return err
	}
	h, err := r.chunk.header(r.at.page)
	if err != nil {
		return err
	}
	r.at.nextPage = h.end
	switch {
	case h.Type == format.DictionaryPage && dst != nil:
		return r.loadDictionary(&h)
	case !h.isData():
		return nil
	case dst == nil && !resuming && r.node.rep == 0 && h.values() <= *rows:
		*rows -= h.values()
		r.at.row += int64(h.values())
		return nil
	}
	return r.loadPage(&h)
}

func (r *leafReader) openGroup(row int64) (err error) {
	group, first := r.file.groupOf(row)
	if group == len(r.file.groupEnds) {
		return io.ErrUnexpectedEOF
	}
	r.dropBuffers()
	r.chunk, err = newChunkReader(r, group)
	r.at = position{row: first, groupStart: first, groupEnd: r.file.groupEnds[group], nextPage: r.chunk.start}
	return err
}

// planReadAhead sizes the next fetch, which is to start at an offset.
func (r *leafReader) planReadAhead(offset int64) error {
	c := &r.chunk
	if r.wanted <= r.at.row || c.meta.OffsetIndexLength == 0 {
		share := float64(max(r.expected, r.wanted-r.at.row)) / float64(r.at.groupEnd-r.at.groupStart)
		c.readAhead = min(minReadAhead+int64(min(share, 1)*float64(c.end-c.start)), maxReadAhead)
		return nil
	}
	end := c.end
	if r.wanted < r.at.groupEnd {
		last, err := c.pageOf(r.wanted - 1 - r.at.groupStart)
		if last == nil {
			return err
		}
		end = last.Offset + int64(last.CompressedPageSize)
	}
	c.readAhead = min(end-offset, maxReadAhead)
	return nil
}

func (r *leafReader) prefetch(first, end int64) error {
	r.wanted = end
	if r.file.isWhole() {
		return nil
	}
	if err := r.jump(first); err != nil {
		return err
	}
	if r.lostDictionary {
		if err := r.fetchDictionary(); err != nil {
			return err
		}
	}
	offset := r.at.nextPage
	if !r.decoded && r.at.entry < r.at.entries {
		offset = r.at.page
	}
	if err := r.planReadAhead(offset); err != nil {
		return err
	}
	if r.chunk.readAhead <= 0 || offset == r.chunk.end {
		return nil
	}
	needed := min(r.chunk.readAhead, r.chunk.end-offset)
	r.chunk.readAhead = max(needed, r.leastFetch)
	_, err := r.chunk.fetch(offset, needed)
	return err
}

func (r *leafReader) loadPage(h *pageHeader) error {
	body, err := r.chunk.body(h)
	if err != nil {
		return err
	}
	if err := r.page.decode(r.node, &r.stored, h, body); err != nil {
		return err
	}
	if r.node.rep > 0 && h.rows > 0 && int64(bytes.Count(r.page.reps, []byte{0})) != h.rows {
		return errNotAsIndexed(r.at.page)
	}
	r.at.entries = h.values()
	r.decoded = true
	switch {
	case r.page.coded && !r.dictionary.loaded:
		return r.fetchDictionary()
	case !r.page.coded && len(r.page.values) > 0:
		r.dictionary.release() // Writers never return to a dictionary that they gave up.
	}
	return nil
}

// fetchDictionary goes back for a dictionary that was skipped or dropped.
func (r *leafReader) fetchDictionary() error {
	// The dictionary is read into a buffer of its own, so that the pages already fetched are kept.
	saved := r.chunk
	r.chunk.buffer = nil
	r.chunk.readAhead = min(r.chunk.meta.MetaData.DataPageOffset-r.chunk.start, maxReadAhead)
	defer func() {
		giveBack(&r.chunk.buffer)
		r.chunk = saved
	}()
	h, err := r.chunk.header(r.chunk.start)
	if err != nil {
		return err
	}
	if h.Type != format.DictionaryPage {
		return damaged("a page has codes but no dictionary")
	}
	return r.loadDictionary(&h)
}

func (r *leafReader) loadDictionary(h *pageHeader) error {
	body, err := r.chunk.body(h)
	if err != nil {
		return err
	}
	r.dictionary.release()
	r.lostDictionary = false
	return r.dictionary.decode(&r.stored, h.values(), body)
}

// seek moves to a row at or after the position.
func (r *leafReader) seek(row int64) error {
	if row == r.at.row {
		return nil
	}
	if err := r.jump(row); err != nil {
		return err
	}
	return r.read(nil, int(row-r.at.row))
}

// jump moves as near to a row as it can without reading a page.
func (r *leafReader) jump(row int64) error {
	if row >= r.at.groupEnd {
		if err := r.openGroup(row); err != nil {
			return err
		}
	}
	if row-r.at.row > int64(r.at.entries-r.at.entry) || r.node.rep > 0 {
		location, err := r.chunk.pageOf(row - r.at.groupStart)
		if err != nil {
			return err
		}
		if location != nil && r.at.groupStart+location.FirstRowIndex > r.at.row {
			r.dropPage()
			r.at.row = r.at.groupStart + location.FirstRowIndex
			r.at.nextPage = location.Offset
			r.at.entry = 0
			r.at.entries = 0
		}
	}
	return nil
}

func (r *leafReader) dropPage() {
	r.page.release()
	r.decoded = false
}

func (r *leafReader) dropBuffers() {
	r.dropPage()
	r.dictionary.release()
	giveBack(&r.chunk.buffer)
	r.lostDictionary = false
}

// park frees the buffers. Call it only between reads, since it also drops the levels that a read collects.
// A small dictionary stays, as it is not worth another request.
func (r *leafReader) park() {
	const smallDictionary = 16 << 10
	r.dropPage()
	if int64(len(r.chunk.buffer)) > r.leastFetch || r.at.row == r.at.groupEnd {
		giveBack(&r.chunk.buffer)
	}
	if r.dictionary.size() > smallDictionary {
		r.dictionary.release()
		r.lostDictionary = true
	}
	r.defs = nil
	r.reps = nil
}

func (r *leafReader) held() int {
	return cap(r.page.buffer) + cap(r.page.defs) + cap(r.page.reps) + cap(r.chunk.buffer) +
		r.dictionary.size() + cap(r.defs) + cap(r.reps)
}
