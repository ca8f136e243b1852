package rowio

import (
	"bufio"
	"bytes"
	"errors"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/rivo/uniseg"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/schema"
)

func appendQuoted[T string | []byte](dst []byte, text T) []byte {
	dst, _ = jsontext.AppendQuote(dst, text) // Bad UTF-8 becomes the replacement character, as in Java.
	return dst
}

func appendJSON(dst []byte, v *column.Vector, i int) []byte {
	switch kind := v.Type.Kind; {
	case v.IsNull(i):
		return append(dst, "null"...)
	case kind.IsText():
		return appendQuoted(dst, v.Bytes(i))
	case kind == schema.Row:
		return appendObject(dst, v.Type.Fields, v.Children, i)
	case kind.IsNested():
		return appendCollection(dst, v, i)
	case kind == schema.Boolean, kind.IsInteger(), kind.IsFloat() && math.Abs(v.Datum(i).Float(kind)) <= math.MaxFloat64:
		return value.AppendText(dst, v.Type, v.Datum(i))
	}
	dst = append(dst, '"')
	dst = value.AppendText(dst, v.Type, v.Datum(i))
	return append(dst, '"')
}

func appendObject(dst []byte, fields []schema.Field, vectors []*column.Vector, i int) []byte {
	dst = append(dst, '{')
	for f, v := range vectors {
		if f > 0 {
			dst = append(dst, ',')
		}
		dst = appendQuoted(dst, fields[f].Name)
		dst = append(dst, ':')
		dst = appendJSON(dst, v, i)
	}
	return append(dst, '}')
}

func appendCollection(dst []byte, v *column.Vector, i int) []byte {
	span := v.Spans[i]
	brackets := "{}"
	if v.Type.Kind == schema.Array {
		brackets = "[]"
	}
	dst = append(dst, brackets[0])
	for e := int(span.Start); e < int(span.End()); e++ {
		if e > int(span.Start) {
			dst = append(dst, ',')
		}
		if v.Type.Kind != schema.Array {
			dst = append(appendQuoted(dst, appendPlain(nil, v.Children[0], e)), ':')
		}
		dst = appendJSON(dst, v.Children[len(v.Children)-1], e)
	}
	return append(dst, brackets[1])
}

// appendPlain spells a scalar without quotes, and anything else as JSON.
func appendPlain(dst []byte, v *column.Vector, i int) []byte {
	if v.Type.Kind.IsNested() || v.IsNull(i) {
		return appendJSON(dst, v, i)
	}
	return value.AppendText(dst, v.Type, v.Datum(i))
}

type jsonPrinter struct {
	out    *bufio.Writer
	fields []schema.Field
}

func (p *jsonPrinter) start(fields []schema.Field) error {
	p.fields = fields
	return nil
}

func (p *jsonPrinter) row(columns []*column.Vector, i int) {
	_, _ = p.out.Write(append(appendObject(p.out.AvailableBuffer(), p.fields, columns, i), '\n'))
}

func (p *jsonPrinter) flush() {}

// csvPrinter writes null as nothing, and empty text as "". Unless it is for a spreadsheet,
// reading gives the same values back.
type csvPrinter struct {
	out      *bufio.Writer
	forSheet bool
	header   []byte
	cell     []byte
}

func (p *csvPrinter) start(fields []schema.Field) error {
	if p.header != nil {
		return errors.New("the table's columns have changed, which CSV cannot show; use --format jsonl")
	}
	for i, field := range fields {
		if i > 0 {
			p.header = append(p.header, ',')
		}
		name := []byte(field.Name)
		if p.forSheet { // Every name, so that the file is not taken for raw values.
			name = asSheetText(name)
		}
		p.header = appendCell(p.header, name, field.Name != strings.TrimSpace(field.Name))
	}
	if p.forSheet {
		_, _ = p.out.WriteString(byteOrderMark) // Or Excel assumes the computer's own encoding.
	}
	p.endLine(append(p.out.AvailableBuffer(), p.header...))
	return nil
}

func (p *csvPrinter) row(columns []*column.Vector, i int) {
	line := p.appendRow(p.out.AvailableBuffer(), columns, i, false)
	switch {
	case p.forSheet:
	case len(line) == len(columns)-1: // It would pass for an empty row.
		line = slices.Insert(line, 0, []byte(nullMark)...)
	case len(columns) > 1 && bytes.Equal(bytes.TrimPrefix(line, []byte(byteOrderMark)), p.header):
		// The row would pass for a repeated header, so quote all its cells.
		line = p.appendRow(line[:0], columns, i, true)
	}
	p.endLine(line)
}

func (p *csvPrinter) appendRow(line []byte, columns []*column.Vector, i int, quoteAll bool) []byte {
	for c, v := range columns {
		if c > 0 {
			line = append(line, ',')
		}
		if v.IsNull(i) {
			continue
		}
		p.cell = appendPlain(p.cell[:0], v, i)
		if p.forSheet && sheetMightChange(v.Type.Kind, p.cell) {
			p.cell = asSheetText(p.cell)
		}
		line = appendCell(line, p.cell, quoteAll || p.forSheet && bytes.ContainsAny(p.cell, delimiters))
	}
	return line
}

func (p *csvPrinter) endLine(line []byte) { _, _ = p.out.Write(append(line, '\n')) }

func appendCell(line, text []byte, mustQuote bool) []byte {
	if mustQuote || len(bytes.TrimSpace(text)) == 0 || bytes.ContainsAny(text, "\",\r\n") ||
		string(text) == nullMark || isNullWord(string(text)) {
		return appendInQuotes(line, text)
	}
	return append(line, text...)
}

// appendInQuotes adds text in quotes, with its own quotes doubled. As one expression it is small enough to be inlined.
func appendInQuotes(dst, text []byte) []byte {
	return append(append(append(dst, '"'), bytes.ReplaceAll(text, []byte(`"`), []byte(`""`))...), '"')
}

func (p *csvPrinter) flush() {}

// tablePrinter lines up columns for a terminal, a screenful or so at a time.
type tablePrinter struct {
	out     *bufio.Writer
	numeric []bool
	widths  []int
	rows    [][]string
}

func (p *tablePrinter) start(fields []schema.Field) error {
	p.flush()
	p.numeric = make([]bool, len(fields))
	p.widths = make([]int, len(fields))
	names := make([]string, len(fields))
	for i, field := range fields {
		kind := field.Type.Kind
		names[i] = printable(field.Name)
		p.numeric[i] = kind.IsInteger() || kind.IsFloat() || kind == schema.Decimal
	}
	p.rows = append(p.rows, names)
	return nil
}

func (p *tablePrinter) row(columns []*column.Vector, i int) {
	const rowsLinedUp = 1000
	cells := make([]string, len(columns))
	for c, v := range columns {
		cells[c] = printable(string(appendPlain(nil, v, i)))
	}
	p.rows = append(p.rows, cells)
	if len(p.rows) >= rowsLinedUp {
		p.flush()
	}
}

// printable keeps a value from breaking the line or driving the terminal.
func printable(text string) string {
	if strings.ContainsFunc(text, unicode.IsControl) {
		return strconv.Quote(text)
	}
	return text
}

func (p *tablePrinter) flush() {
	for _, cells := range p.rows {
		for c, text := range cells {
			p.widths[c] = max(p.widths[c], uniseg.StringWidth(text))
		}
	}
	for _, cells := range p.rows {
		for c, text := range cells {
			padding := strings.Repeat(" ", p.widths[c]-uniseg.StringWidth(text))
			if p.numeric[c] {
				cells[c] = padding + text
			} else {
				cells[c] = text + padding
			}
		}
		_, _ = p.out.WriteString(strings.TrimRight(strings.Join(cells, "  "), " ") + "\n")
	}
	p.rows = p.rows[:0]
}
