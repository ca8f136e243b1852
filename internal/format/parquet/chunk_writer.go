package parquet

import (
	"errors"
	"hash/crc32"
	"math"
	"slices"

	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
)

// chunkWriter encodes one leaf column of a row group, and holds its pages until the group ends.
type chunkWriter struct {
	leaf  *leaf
	style Style
	bloom *bloomBuilder // nil if the chunk gets no filter

	// dictionary is nil once the chunk has fallen back to direct encodings.
	dictionary *dictionaryBuilder
	started    bool // whether a page had values
	codedPages int
	// storedPages is how many more pages of the encoding storedAs go uncompressed, as the last that was tried did not shrink.
	storedPages int
	storedAs    format.Encoding

	dictionaryPage []byte
	pages          [][]byte // borrowed; each has whole pages, with their headers
	locations      []format.PageLocation
	index          format.ColumnIndex
	unindexable    bool
	encodings      []format.PageEncodingStats
	summary        value.Summary

	rows, entries, size, uncompressedSize int64
}

func newChunkWriter(l *leaf, style Style) *chunkWriter {
	c := &chunkWriter{leaf: l, style: style, summary: value.Empty}
	if style.Bloom != nil && l.Type.V != format.Boolean { // Parquet defines no hash of a boolean.
		c.bloom = &bloomBuilder{Bloom: *style.Bloom, leaf: l}
	}
	return c
}

func (c *chunkWriter) writePage(s *scratch, p leafPage, rows int) (err error) {
	if s.body, err = s.appendLevels(s.body[:0], p.reps, p.entries, c.leaf.rep); err != nil {
		return err
	}
	if s.body, err = s.appendLevels(s.body, p.defs, p.entries, c.leaf.def); err != nil {
		return err
	}
	encoding, err := c.appendValues(s, p.values)
	if err != nil {
		return err
	}
	var summary value.Summary
	if encoding == format.RLEDictionary && p.values.Layout == value.Bytes {
		summary = s.summarizeCodes(&c.dictionary.entries)
	} else {
		summary = summarize(p.values)
	}
	summary.Nulls = int64(p.entries - p.values.Len)
	page, err := c.finishPage(s, encoding, format.PageHeader{Type: format.DataPage, DataPageHeader: thrift.New(format.DataPageHeader{
		NumValues: int32(p.entries), Encoding: encoding, DefinitionLevelEncoding: format.RLE, RepetitionLevelEncoding: format.RLE,
		Statistics: format.Statistics{NullCount: summary.Nulls},
	})})
	if err != nil {
		return err
	}
	c.pages = append(c.pages, page)
	c.indexPage(len(page), int64(rows), p.entries, summary)
	if encoding != format.RLEDictionary && p.values.Len > 0 {
		c.bloom.add(p.values)
		return c.endDictionary(s)
	}
	return nil
}

// appendValues adds values to s.body. The chunk's first values decide whether it gets a dictionary:
// they are encoded both directly and as codes, and one of the two is then removed again.
func (c *chunkWriter) appendValues(s *scratch, v *column.Vector) (encoding format.Encoding, err error) {
	first := !c.started && v.Len > 0
	if first && !c.style.NoDictionary && v.Layout != value.Width128 && c.leaf.Type.V != format.Boolean {
		c.dictionary = newDictionaryBuilder(c.leaf.typ)
	}
	c.started = c.started || first
	coded := c.dictionary != nil && v.Len > 0 && c.dictionary.encode(s, v)
	start := len(s.body)
	if first || !coded {
		encoding, err = c.appendDirect(s, v)
		if err != nil || !coded {
			return encoding, err
		}
	}
	direct := len(s.body)
	if s.body, err = s.appendCodes(s.body, c.dictionary.entries.Len); err != nil {
		return encoding, err
	}
	if first && !c.dictionaryPays(v.Len, direct-start, len(s.body)-direct) {
		s.body = s.body[:direct]
		return encoding, nil
	}
	c.codedPages++
	s.body = slices.Delete(s.body, start, direct)
	return format.RLEDictionary, nil
}

// appendDirect adds values to s.body without a dictionary. Only integers get
// deltas: Java 2.0.0 misreads strings and floats unless they are plain.
func (c *chunkWriter) appendDirect(s *scratch, v *column.Vector) (_ format.Encoding, err error) {
	if c.style.NoDeltas || v.Len == 0 || !isInteger(c.leaf.Type.V) {
		s.body = appendPlain(s.body, c.leaf, v)
		return format.Plain, nil
	}
	s.body, err = s.appendDeltas(s.body, v)
	return format.DeltaBinaryPacked, err
}

// dictionaryPays compares the first page's sizes. Direct encodings are faster, so they win ties.
func (c *chunkWriter) dictionaryPays(values, directSize, codedSize int) bool {
	const fullPage, pagesPerChunk = 4096, 8
	entries := &c.dictionary.entries
	// Once compressed, an entry takes little more than a value does in the direct encoding.
	overhead := min(int(entries.Size()), entries.Len*(directSize/values+2))
	if values >= fullPage && 2*entries.Len <= values { // Later pages will share it.
		overhead /= pagesPerChunk
	}
	return codedSize+overhead < directSize*31/32
}

// end completes the chunk. A second call does nothing.
func (c *chunkWriter) end(s *scratch) error {
	if err := c.endDictionary(s); err != nil {
		return err
	}
	return c.bloom.end()
}

// endDictionary writes the dictionary page, if any page refers to one. Later pages are direct.
func (c *chunkWriter) endDictionary(s *scratch) (err error) {
	d := c.dictionary
	if d == nil {
		return nil
	}
	c.dictionary = nil
	defer dictionaryBuilders.Put(d)
	if c.codedPages > 0 {
		c.bloom.add(&d.entries)
		s.body = appendPlain(s.body[:0], c.leaf, &d.entries)
		c.dictionaryPage, err = c.finishPage(s, format.Plain, format.PageHeader{
			Type:                 format.DictionaryPage,
			DictionaryPageHeader: thrift.New(format.DictionaryPageHeader{NumValues: int32(d.entries.Len), Encoding: format.Plain}),
		})
	}
	return err
}

// compress sets s.compressed. Bit-packed numbers often do not shrink, and then only one page in eight is tried.
func (c *chunkWriter) compress(s *scratch, encoding format.Encoding) (err error) {
	const untried, leastGain, leastSample = 7, 64, 4 << 10
	if c.storedPages > 0 && encoding == c.storedAs {
		c.storedPages--
		s.compressed = c.style.Codec.store(s.compressed, s.body)
		return nil
	}
	s.compressed, err = c.style.Codec.compress(s.compressed, s.body)
	size := len(s.body)
	hardlyShrank := size >= leastSample && len(s.compressed) > size-size/leastGain
	if hardlyShrank && c.style.Codec.store != nil && encoding != format.Plain {
		c.storedPages = untried
		c.storedAs = encoding
	}
	return err
}

// finishPage compresses s.body and puts the header before it.
func (c *chunkWriter) finishPage(s *scratch, encoding format.Encoding, h format.PageHeader) (page []byte, err error) {
	if err = c.compress(s, encoding); err != nil {
		return nil, err
	}
	if max(len(s.body), len(s.compressed)) > math.MaxInt32 {
		return nil, errors.New("one page of its values exceeds 2 GiB")
	}
	h.UncompressedPageSize = int32(len(s.body))
	h.CompressedPageSize = int32(len(s.compressed))
	h.CRC = int32(crc32.ChecksumIEEE(s.compressed))
	header, err := encodeThrift(&h)
	if err != nil {
		return nil, err
	}
	page = borrow(len(header) + len(s.compressed))
	copy(page, header)
	copy(page[len(header):], s.compressed)
	c.count(&h, encoding, len(header))
	return page, nil
}

// count adds a page to the chunk's totals.
func (c *chunkWriter) count(h *format.PageHeader, encoding format.Encoding, headerSize int) {
	c.size += int64(headerSize) + int64(h.CompressedPageSize)
	c.uncompressedSize += int64(headerSize) + int64(h.UncompressedPageSize)
	at := slices.IndexFunc(c.encodings, func(e format.PageEncodingStats) bool { return e.PageType == h.Type && e.Encoding == encoding })
	if at < 0 {
		at = len(c.encodings)
		c.encodings = append(c.encodings, format.PageEncodingStats{PageType: h.Type, Encoding: encoding})
	}
	c.encodings[at].Count++
}

func (c *chunkWriter) indexPage(size int, rows int64, entries int, s value.Summary) {
	c.locations = append(c.locations, format.PageLocation{CompressedPageSize: int32(size), FirstRowIndex: c.rows})
	c.rows += rows
	c.entries += int64(entries)
	c.leaf.widen(&c.summary, s)
	least, most, bounded := c.leaf.encodeBounds(s)
	c.unindexable = c.unindexable || !bounded && !s.Min.Null
	c.index.NullPages = append(c.index.NullPages, s.Min.Null)
	c.index.NullCounts = append(c.index.NullCounts, s.Nulls)
	c.index.MinValues = append(c.index.MinValues, least)
	c.index.MaxValues = append(c.index.MaxValues, most)
}

// describe returns the metadata of the chunk as the given leaf, written at an offset.
func (c *chunkWriter) describe(as *leaf, offset int64) (format.ColumnMetaData, format.OffsetIndex) {
	meta := format.ColumnMetaData{
		Type: as.Type.V, PathInSchema: as.path, Codec: c.style.Codec.id, NumValues: c.entries,
		TotalCompressedSize: c.size, TotalUncompressedSize: c.uncompressedSize,
		DataPageOffset: offset + int64(len(c.dictionaryPage)),
		Encoding:       []format.Encoding{format.RLE}, EncodingStats: c.encodings,
	}
	if c.dictionaryPage != nil {
		meta.DictionaryPageOffset = offset
	}
	for _, used := range c.encodings {
		if !slices.Contains(meta.Encoding, used.Encoding) {
			meta.Encoding = append(meta.Encoding, used.Encoding)
		}
	}
	meta.Statistics.NullCount = c.summary.Nulls
	meta.Statistics.MinValue, meta.Statistics.MaxValue, _ = c.leaf.encodeBounds(c.summary)

	offsets := format.OffsetIndex{PageLocations: slices.Clone(c.locations)}
	offset = meta.DataPageOffset
	for i, location := range c.locations {
		offsets.PageLocations[i].Offset = offset
		offset += int64(location.CompressedPageSize)
	}
	return meta, offsets
}

func (c *chunkWriter) release() {
	giveBack(&c.dictionaryPage)
	for i := range c.pages {
		giveBack(&c.pages[i])
	}
}
