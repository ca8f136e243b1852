package parquet

import (
	"bytes"
	"encoding/binary"

	"github.com/parquet-go/parquet-go/format"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
)

// page is a decoded data page. Its buffers are borrowed.
type page struct {
	// defs and reps have a level for each entry; defs is nil if all are values.
	defs, reps []byte
	// values holds the page's native values or, if coded, their places in the dictionary.
	values []byte
	buffer []byte // the buffer that values is a part of
	coded  bool
}

func (p *page) release() {
	giveBack(&p.defs)
	giveBack(&p.reps)
	giveBack(&p.buffer)
	p.values = nil
}

// decode takes over body, a data page of the leaf.
func (p *page) decode(leaf *node, stored *physical, h *pageHeader, body []byte) error {
	*p = page{buffer: body}
	encoding, err := p.decodeLevels(leaf, h)
	if err != nil {
		return err
	}
	n := h.values()
	if p.defs != nil {
		n = bytes.Count(p.defs, []byte{leaf.def})
	}
	switch {
	case n == 0:
		return nil
	// Some writers pad a page, but none that gives it a checksum. This shows a damaged count, encoding or nullability.
	case encoding == format.Plain && h.CRC != 0 && stored.size > 0 && len(p.values) != n*stored.size:
		return damaged("a page has %d bytes for %d values", len(p.values), n)
	case isCoded(encoding):
		p.coded = true
		if len(p.values) == 0 {
			return damaged("a page of codes is empty")
		}
		codes := borrow(4 * n)
		return p.replace(codes, decodeHybrid(cast[int32](codes), p.values[1:], int(p.values[0])))
	case encoding != format.Plain:
		if err := p.replace(stored.toPlain(encoding, p.values, n)); err != nil {
			return err
		}
	}
	return p.makeNative(stored, n)
}

// replace makes a borrowed buffer the page's values. It passes err through, so that it can take a decoder's results.
func (p *page) replace(values []byte, err error) error {
	giveBack(&p.buffer)
	p.buffer = values
	p.values = values
	return err
}

func (p *page) makeNative(stored *physical, n int) error {
	if !stored.native {
		return p.replace(stored.toNative(p.values, n))
	}
	if len(p.values) < n*stored.size {
		return damaged("a page is too short for its %d values", n)
	}
	return nil
}

// decodeLevels leaves the rest of the page in values, and returns its encoding.
func (p *page) decodeLevels(leaf *node, h *pageHeader) (encoding format.Encoding, err error) {
	var reps, defs []byte
	v2 := &h.DataPageHeaderV2.V
	if h.Type == format.DataPageV2 {
		end := v2.RepetitionLevelsByteLength + v2.DefinitionLevelsByteLength
		reps = p.buffer[:v2.RepetitionLevelsByteLength]
		defs = p.buffer[v2.RepetitionLevelsByteLength:end]
		p.values = p.buffer[end:]
		encoding = v2.Encoding
	} else {
		p.values = p.buffer
		encoding = h.DataPageHeader.V.Encoding
		if reps, err = p.cutLevels(leaf.rep); err != nil {
			return 0, err
		}
		if defs, err = p.cutLevels(leaf.def); err != nil {
			return 0, err
		}
	}
	if leaf.rep > 0 {
		if p.reps, err = decodeLevels(reps, h.values(), leaf.rep); err != nil {
			return 0, err
		}
	}
	if leaf.def > 0 && !isOneRun(defs, h.values(), leaf.def) {
		p.defs, err = decodeLevels(defs, h.values(), leaf.def)
	}
	return encoding, err
}

// cutLevels takes one kind of levels off the front of a version 1 page, where they are stored like a PLAIN string.
func (p *page) cutLevels(highest uint8) ([]byte, error) {
	if highest == 0 {
		return nil, nil
	}
	levels, rest, ok := new(physical).cut(p.values)
	p.values = rest
	if !ok {
		return nil, damaged("a page ends inside its levels")
	}
	return levels, nil
}

// dictionary is a decoded dictionary page.
type dictionary struct {
	values []byte // native, borrowed and aligned
	spans  []column.Span
	loaded bool
}

func (d *dictionary) decode(stored *physical, n int, body []byte) error {
	p := page{buffer: body, values: body}
	if err := p.makeNative(stored, n); err != nil {
		return err
	}
	*d = dictionary{values: p.buffer, loaded: true}
	if stored.layout != value.Bytes {
		d.values = d.values[:n*widths[stored.layout]]
		return nil
	}
	if n > len(d.values)/lengthSize {
		return damaged("a dictionary is too short for its %d values", n)
	}
	d.spans = make([]column.Span, n)
	_, err := findStrings(d.spans, d.values, 0)
	return err
}

func (d *dictionary) size() int { return cap(d.values) + 8*cap(d.spans) }

func (d *dictionary) release() {
	giveBack(&d.values)
	*d = dictionary{}
}

// findStrings sets spans to the PLAIN strings at the start of data, as if that
// began at base, and returns the bytes that they take.
func findStrings(spans []column.Span, data []byte, base int) (size int, err error) {
	for i := range spans {
		if len(data)-size < lengthSize {
			return 0, damaged("a page ends inside a string")
		}
		length := binary.LittleEndian.Uint32(data[size:])
		spans[i] = column.Span{Start: uint32(base + size + lengthSize), Len: length}
		size += lengthSize + int(length)
	}
	if size > len(data) {
		return 0, damaged("a page ends inside a string")
	}
	return size, nil
}
