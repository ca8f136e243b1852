package parquet

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"sort"

	"github.com/parquet-go/parquet-go/format"

	"github.com/tamp-lake/tamp/schema"
)

const (
	headerGuess  = 256
	minReadAhead = 64 << 10
	maxReadAhead = 4 << 20
	// maxPageValues is far above what writers make, and bounds what a damaged header can make us allocate.
	maxPageValues = 1 << 27
)

// chunkReader fetches the pages of one column chunk.
type chunkReader struct {
	file       *File
	meta       *format.ColumnChunk
	start, end int64

	buffer    []byte
	bufferAt  int64
	readAhead int64
	locations []format.PageLocation // once asked for
}

func newChunkReader(f *File, meta *format.ColumnChunk) (chunkReader, error) {
	c := chunkReader{file: f, meta: meta, start: meta.MetaData.DataPageOffset}
	if dictionary := meta.MetaData.DictionaryPageOffset; dictionary > 0 && (dictionary < c.start || c.start == 0) {
		c.start = dictionary
	}
	c.end = c.start + meta.MetaData.TotalCompressedSize
	if meta.FilePath != "" || meta.CryptoMetadata.Value != nil {
		return c, fmt.Errorf("an encrypted or external column is %w", schema.ErrUnsupported)
	}
	return c, f.checkRange(c.start, meta.MetaData.TotalCompressedSize)
}

// fetch returns padded bytes of the chunk, valid until the next call.
func (c *chunkReader) fetch(offset, size int64) ([]byte, error) {
	if offset < c.start || size < 0 || offset > c.end-size {
		return nil, damaged("a page lies outside its column")
	}
	if data, ok := c.file.inTail(offset, size); ok {
		return data, nil
	}
	var held []byte
	if skip := offset - c.bufferAt; 0 <= skip && skip < int64(len(c.buffer)) {
		held = c.buffer[skip:]
	}
	if int64(len(held)) >= size {
		return held[:size], nil
	}
	// Reading a little further brings the next page's header too.
	buffer := borrow(int(min(max(size+headerGuess, c.readAhead), c.end-offset)))
	n := copy(buffer, held)
	giveBack(&c.buffer)
	if err := c.file.readAt(buffer[n:], offset+int64(n)); err != nil {
		return nil, err
	}
	c.buffer, c.bufferAt = buffer, offset
	return buffer[:size], nil
}

// pageHeader is a page's header and where its body lies.
type pageHeader struct {
	format.PageHeader
	body, end int64
}

func (c *chunkReader) header(offset int64) (h pageHeader, err error) {
	defer recoverDamage(&err)
	for guess := int64(headerGuess); ; guess *= 16 {
		data, err := c.fetch(offset, min(guess, c.end-offset))
		if err != nil {
			return h, err
		}
		h = pageHeader{}
		size, err := decodeThrift(data, &h.PageHeader)
		if cutShort := errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF); cutShort && guess < c.end-offset {
			continue
		}
		if err != nil {
			return h, damaged("page header at offset %d: %v", offset, err)
		}
		h.body = offset + int64(size)
		h.end = h.body + int64(h.CompressedPageSize)
		if h.CompressedPageSize < 0 || h.UncompressedPageSize < 0 || h.values() < 0 || h.values() > maxPageValues ||
			int64(h.UncompressedPageSize) > max(c.meta.MetaData.TotalUncompressedSize, maxReadAhead) {
			return h, damaged("the page at offset %d has impossible sizes", offset)
		}
		return h, nil
	}
}

// values counts the page's values, nulls included.
func (h *pageHeader) values() int {
	return int(h.DataPageHeader.V.NumValues + h.DataPageHeaderV2.V.NumValues + h.DictionaryPageHeader.V.NumValues)
}

func (h *pageHeader) isData() bool { return h.Type == format.DataPage || h.Type == format.DataPageV2 }

func (h *pageHeader) encoding() format.Encoding {
	return h.DataPageHeader.V.Encoding + h.DataPageHeaderV2.V.Encoding + h.DictionaryPageHeader.V.Encoding // Two are zero.
}

func isCoded(e format.Encoding) bool {
	return e == format.PlainDictionary || e == format.RLEDictionary //nolint:staticcheck // Java still writes the older name.
}

// stored returns a page's body as the file has it, once it has passed its checksum.
func (c *chunkReader) stored(h *pageHeader) ([]byte, error) {
	stored, err := c.fetch(h.body, h.end-h.body)
	if err == nil && h.CRC != 0 && crc32.ChecksumIEEE(stored) != uint32(h.CRC) {
		return nil, damaged("the page at offset %d fails its checksum", h.body)
	}
	return stored, err
}

// body returns a page's bytes, checked and decompressed, in a borrowed buffer.
func (c *chunkReader) body(h *pageHeader) ([]byte, error) {
	stored, err := c.stored(h)
	if err != nil {
		return nil, err
	}
	body := borrow(int(h.UncompressedPageSize))
	codec, levels := c.meta.MetaData.Codec, 0
	if v2 := h.DataPageHeaderV2.V; h.Type == format.DataPageV2 { // Its levels are never compressed.
		levels = int(v2.RepetitionLevelsByteLength) + int(v2.DefinitionLevelsByteLength)
		if min(v2.RepetitionLevelsByteLength, v2.DefinitionLevelsByteLength) < 0 || levels > min(len(stored), len(body)) {
			return nil, damaged("the levels of the page at offset %d exceed it", h.body)
		}
		if copy(body, stored[:levels]); v2.IsCompressed.Valid && !v2.IsCompressed.V {
			codec = format.Uncompressed
		}
	}
	return body, decompress(codec, body[levels:], stored[levels:])
}

// pageLocations returns the chunk's offset index, which is empty if it has none.
func (c *chunkReader) pageLocations() ([]format.PageLocation, error) {
	if c.locations == nil && c.meta.OffsetIndexLength > 0 {
		var index format.OffsetIndex
		if err := c.file.decodeAt(c.meta.OffsetIndexOffset, int64(c.meta.OffsetIndexLength), &index); err != nil {
			return nil, err
		}
		c.locations = index.PageLocations
	}
	return c.locations, nil
}

// columnIndex returns the bounds of the chunk's pages, or nil if it has none for each.
func (c *chunkReader) columnIndex() (*format.ColumnIndex, error) {
	pages, err := c.pageLocations()
	if len(pages) == 0 || c.meta.ColumnIndexLength == 0 {
		return nil, err
	}
	index := new(format.ColumnIndex)
	err = c.file.decodeAt(c.meta.ColumnIndexOffset, int64(c.meta.ColumnIndexLength), index)
	if n := len(pages); err != nil || len(index.MinValues) != n || len(index.MaxValues) != n || len(index.NullPages) != n {
		return nil, err
	}
	return index, nil
}

// pageOf returns the page that holds a row of the chunk, if the offset index tells.
func (c *chunkReader) pageOf(row int64) (*format.PageLocation, error) {
	locations, err := c.pageLocations()
	if i := sort.Search(len(locations), func(i int) bool { return locations[i].FirstRowIndex > row }); i > 0 {
		return &locations[i-1], nil
	}
	return nil, err
}
