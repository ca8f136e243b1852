package parquet

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"

	"github.com/andybalholm/brotli"
	"github.com/parquet-go/parquet-go/format"

	"github.com/tamp-lake/tamp/schema"
)

const (
	headerGuess  = 256
	minReadAhead = 64 << 10
	maxReadAhead = 4 << 20
	// These are far above what writers make, and bound what a damaged header can make us allocate.
	maxPageValues  = 1 << 27
	maxHeaderSize  = 16 << 20
	maxCompression = 1 << 15
	// maxBrotliPage bounds the pages that shrink by more than maxCompression, which only Brotli can do.
	maxBrotliPage = 1 << 30
)

// chunkReader fetches the pages of one column chunk.
type chunkReader struct {
	file       *File
	owner      *leafReader
	meta       *format.ColumnChunk
	start, end int64
	rowCount   int64

	buffer    []byte
	bufferAt  int64
	readAhead int64
	locations []format.PageLocation // once asked for
}

func newChunkReader(owner *leafReader, group int) (chunkReader, error) {
	f := owner.file
	rows := &f.meta.RowGroups[group]
	meta := &rows.Columns[owner.node.leaf]
	c := chunkReader{file: f, owner: owner, meta: meta, start: meta.MetaData.DataPageOffset, rowCount: rows.NumRows}
	if dictionary := meta.MetaData.DictionaryPageOffset; dictionary > 0 && (dictionary < c.start || c.start == 0) {
		c.start = dictionary
	}
	c.end = c.start + meta.MetaData.TotalCompressedSize
	if meta.FilePath != "" || meta.CryptoMetadata.Value != nil {
		return c, fmt.Errorf("an encrypted or external column is %w", schema.ErrUnsupported)
	}
	path := meta.MetaData.PathInSchema
	sameName := len(path) > 0 && path[len(path)-1] == owner.node.Name
	sameType := meta.MetaData.Type == owner.node.Type.V
	sameCount := owner.node.rep > 0 || meta.MetaData.NumValues == rows.NumRows // Only a list may have more values than rows.
	if !sameName || !sameType || !sameCount {
		return c, damaged("its footer describes the column in two ways")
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
	c.buffer = buffer
	c.bufferAt = offset
	return buffer[:size], nil
}

// pageHeader is a page's header and where its body lies.
type pageHeader struct {
	format.PageHeader
	body, end int64
	rows      int64 // by the offset index, or zero
}

// header reads and checks the page header at an offset. A header does not state
// its own size, so more bytes are fetched until it decodes.
func (c *chunkReader) header(offset int64) (h pageHeader, err error) {
	defer recoverDamage(&err)
	for guess := int64(headerGuess); ; guess *= 16 {
		data, err := c.fetch(offset, min(guess, c.end-offset))
		if err != nil {
			return h, err
		}
		size, sealed, err := decodeThrift(data, &h.PageHeader)
		if errors.Is(err, errCutShort) && guess < min(c.end-offset, maxHeaderSize) {
			continue
		}
		if err != nil {
			return h, damaged("the page header at offset %d: %v", offset, err)
		}
		h.body = offset + int64(size)
		h.end = h.body + int64(h.CompressedPageSize)
		if !c.admits(&h) {
			return h, damaged("the page header at offset %d disagrees with itself or the footer", offset)
		}
		if !h.isData() {
			return h, nil
		}
		v1 := &h.DataPageHeader
		leaf := c.owner.node
		if v1.Valid &&
			(leaf.def > 0 && v1.V.DefinitionLevelEncoding != format.RLE || leaf.rep > 0 && v1.V.RepetitionLevelEncoding != format.RLE) {
			return h, fmt.Errorf("the page at offset %d has levels that are not RLE, which is %w", offset, schema.ErrUnsupported)
		}
		if !sealed { // Then only the index vouches for its count, on which the places of all later rows depend.
			if _, err := c.pageLocations(); err != nil {
				return h, err
			}
		}
		return h, c.checkIndexed(&h, offset)
	}
}

// admits reports whether the chunk can have such a page.
func (c *chunkReader) admits(h *pageHeader) bool {
	meta := &c.meta.MetaData
	size := int64(h.UncompressedPageSize)
	values := int64(h.values())
	isCounted := func(s format.PageEncodingStats) bool {
		return s.PageType != format.DictionaryPage && (s.Encoding == h.encoding() || isCoded(s.Encoding) && isCoded(h.encoding()))
	}
	switch {
	case h.DataPageHeader.Valid != (h.Type == format.DataPage), h.DataPageHeaderV2.Valid != (h.Type == format.DataPageV2),
		h.DictionaryPageHeader.Valid != (h.Type == format.DictionaryPage):
		return false
	case h.CompressedPageSize < 0, h.end > c.end, size < 0, values < 0, values > maxPageValues:
		return false
	case size > max(meta.TotalUncompressedSize, maxReadAhead), h.swells() && meta.Codec != format.Brotli:
		return false
	}
	if !h.isData() {
		return true
	}
	return values <= meta.NumValues && (len(meta.EncodingStats) == 0 || slices.ContainsFunc(meta.EncodingStats, isCounted))
}

// swells reports a page that claims to be both large and far larger than it is stored.
func (h *pageHeader) swells() bool {
	return int64(h.UncompressedPageSize) > max(maxCompression*int64(h.CompressedPageSize), maxHeaderSize)
}

// values counts the page's values, nulls included. Only one of the three headers is set, and the others add zero.
func (h *pageHeader) values() int {
	return int(h.DataPageHeader.V.NumValues + h.DataPageHeaderV2.V.NumValues + h.DictionaryPageHeader.V.NumValues)
}

func (h *pageHeader) isData() bool { return h.Type == format.DataPage || h.Type == format.DataPageV2 }

func (h *pageHeader) encoding() format.Encoding {
	// Only one of the three headers is set, and the others add zero.
	return h.DataPageHeader.V.Encoding + h.DataPageHeaderV2.V.Encoding + h.DictionaryPageHeader.V.Encoding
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
	size := int(h.UncompressedPageSize)
	codec := c.meta.MetaData.Codec
	levels := 0
	v2 := h.DataPageHeaderV2.V
	if h.Type == format.DataPageV2 { // Its levels are never compressed.
		levels = int(v2.RepetitionLevelsByteLength) + int(v2.DefinitionLevelsByteLength)
		if min(v2.RepetitionLevelsByteLength, v2.DefinitionLevelsByteLength) < 0 || levels > min(len(stored), size) {
			return nil, damaged("the levels of the page at offset %d exceed it", h.body)
		}
		if v2.IsCompressed.Valid && !v2.IsCompressed.V {
			codec = format.Uncompressed
		}
	}
	if h.swells() {
		if err := checkBrotliSize(stored[levels:], size-levels); err != nil {
			return nil, fmt.Errorf("the page at offset %d: %w", h.body, err)
		}
	}
	body := borrow(size)
	copy(body, stored[:levels])
	return body, decompress(codec, body[levels:], stored[levels:])
}

// checkBrotliSize makes sure that a page really decompresses to size bytes, before that much memory is allocated.
func checkBrotliSize(compressed []byte, size int) error {
	if size > maxBrotliPage {
		return fmt.Errorf("it decompresses to over the limit of %d GiB; write the file with smaller pages", maxBrotliPage>>30)
	}
	if n, err := io.CopyN(io.Discard, brotli.NewReader(bytes.NewReader(compressed)), int64(size)); err != nil {
		return damaged("it holds %d bytes, not %d", n, size)
	}
	return nil
}
