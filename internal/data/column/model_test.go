package column_test

import (
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/schema"
)

// cell is the model that vectors are compared with: one value, as a tree that shares nothing.
// The parts of a ROW are its fields. The parts of a list are its entries, each of which
// has the element, or the key and the value, as its own parts.
type cell struct {
	datum value.Datum
	parts []cell
}

// ascending has values of each layout, from the least to the greatest.
var ascending = map[string][]string{
	"BOOLEAN":       {"false", "true"},
	"TINYINT":       {"-128", "0", "127"},
	"SMALLINT":      {"-32768", "1", "32767"},
	"INT":           {"-2147483648", "-1", "0", "2147483647"},
	"BIGINT":        {"-9223372036854775808", "0", "4294967296", "9223372036854775807"},
	"FLOAT":         {"-Infinity", "-2", "-1", "-0.0", "0.0", "1.5", "NaN"},
	"DOUBLE":        {"-Infinity", "-2", "-1", "-0.0", "0.0", "1.5", "NaN"},
	"DECIMAL(5,2)":  {"-999.99", "0", "0.01"},
	"DECIMAL(18,0)": {"-999999999999999999", "7"},
	"DECIMAL(38,0)": {"-99999999999999999999999", "-1", "0", "18446744073709551616"},
	"DATE":          {"1969-12-31", "2026-01-31"},
	"TIME(3)":       {"00:00:00", "23:59:59.999"},
	"TIMESTAMP(3)":  {"1969-12-31T23:59:59.999", "2026-01-31T00:00:00"},
	"TIMESTAMP(9)":  {"1969-12-31T23:59:59.999999999", "2026-01-31T00:00:00.000000001"},
	"STRING":        {"", "a", "ab", strings.Repeat("long", 40), "é"},
	"BYTES":         {"", "AA==", "/w=="},
}

func parseType(t testing.TB, sql string) schema.Type {
	t.Helper()
	typ, err := schema.ParseType(sql)
	OK(t, err)
	return typ
}

// cellMaker draws types, and values of those types.
type cellMaker struct {
	rapid *rapid.T
	names []string                 // of the scalar types
	data  map[string][]value.Datum // by schema.Type.String
}

func newCellMaker(rt *rapid.T, t testing.TB) *cellMaker {
	m := &cellMaker{rapid: rt, data: map[string][]value.Datum{}}
	for sql, texts := range ascending {
		typ := parseType(t, sql)
		m.names = append(m.names, sql)
		for _, text := range texts {
			d, err := value.Parse(typ, text)
			OK(t, err)
			m.data[typ.String()] = append(m.data[typ.String()], d)
		}
	}
	slices.Sort(m.names)
	return m
}

// drawType returns a type in SQL that is nested at most so deep.
func (m *cellMaker) drawType(depth int) string {
	shapes := []string{"STRING", "scalar", "scalar"}
	if depth > 0 {
		shapes = append(shapes, "ARRAY", "MAP", "ROW")
	}
	switch rapid.SampledFrom(shapes).Draw(m.rapid, "shape") {
	case "STRING":
		return "STRING"
	case "ARRAY":
		return "ARRAY<" + m.drawType(depth-1) + ">"
	case "MAP":
		return "MAP<STRING, " + m.drawType(depth-1) + ">"
	case "ROW":
		return "ROW<a " + m.drawType(depth-1) + ", b " + m.drawType(depth-1) + ">"
	}
	return rapid.SampledFrom(m.names).Draw(m.rapid, "type")
}

// drawCells returns up to 12 values. Half of its results have no null at the top.
func (m *cellMaker) drawCells(typ schema.Type) []cell {
	draw := m.drawValue
	if rapid.Bool().Draw(m.rapid, "has nulls") {
		draw = m.drawValueOrNull
	}
	cells := make([]cell, rapid.IntRange(1, 12).Draw(m.rapid, "rows"))
	for i := range cells {
		cells[i] = draw(typ)
	}
	return cells
}

func (m *cellMaker) drawValueOrNull(typ schema.Type) cell {
	if rapid.IntRange(0, 3).Draw(m.rapid, "null if 3") == 3 {
		return cell{datum: value.Null}
	}
	return m.drawValue(typ)
}

func (m *cellMaker) drawValue(typ schema.Type) (c cell) {
	switch typ.Kind {
	case schema.Row:
		for _, field := range typ.Fields {
			c.parts = append(c.parts, m.drawValueOrNull(field.Type))
		}
	case schema.Array:
		for range rapid.IntRange(0, 3).Draw(m.rapid, "elements") {
			c.parts = append(c.parts, cell{parts: []cell{m.drawValueOrNull(typ.Fields[0].Type)}})
		}
	case schema.Map:
		for _, key := range rapid.SliceOfNDistinct(rapid.ByteRange('a', 'c'), 0, 2, rapid.ID).Draw(m.rapid, "keys") {
			entry := []cell{{datum: value.Datum{Bytes: []byte{key}}}, m.drawValueOrNull(typ.Fields[1].Type)}
			c.parts = append(c.parts, cell{parts: entry})
		}
	default:
		c.datum = rapid.SampledFrom(m.data[typ.String()]).Draw(m.rapid, "value")
	}
	return c
}

// drawRows returns positions among n rows, with repeats and in any order.
func drawRows(t *rapid.T, n int) []int32 {
	return rapid.SliceOfN(rapid.Int32Range(0, int32(n-1)), 1, 20).Draw(t, "positions")
}

func cellsAt(cells []cell, rows []int32) (chosen []cell) {
	for _, row := range rows {
		chosen = append(chosen, cells[row])
	}
	return chosen
}

func vectorOf(typ schema.Type, cells []cell) *column.Vector {
	v := column.New(typ)
	for _, c := range cells {
		appendCell(v, c)
	}
	return v
}

func appendCell(v *column.Vector, c cell) {
	switch {
	case c.datum.Null || !v.Type.Kind.IsNested():
		v.Append(c.datum)
	case v.Layout == value.Struct:
		appendParts(v, c)
		v.Grew(1, false)
	default:
		start := v.Children[0].Len
		for _, entry := range c.parts {
			appendParts(v, entry)
		}
		v.EndList(start)
	}
}

func appendParts(v *column.Vector, c cell) {
	for i, child := range v.Children {
		appendCell(child, c.parts[i])
	}
}

func readCell(v *column.Vector, row int) (c cell) {
	switch {
	case v.IsNull(row) || !v.Type.Kind.IsNested():
		return cell{datum: v.Datum(row)}
	case v.Layout == value.Struct:
		return readParts(v, row)
	}
	for at := v.Spans[row].Start; at < v.Spans[row].End(); at++ {
		c.parts = append(c.parts, readParts(v, int(at)))
	}
	return c
}

func readParts(v *column.Vector, row int) (c cell) {
	for _, child := range v.Children {
		c.parts = append(c.parts, readCell(child, row))
	}
	return c
}

// spell writes a row as (1:a), an array as [1,2,], and a map as [a:1,b:2,], in the order of its keys.
func spell(typ schema.Type, c cell) string {
	switch {
	case c.datum.Null || !typ.Kind.IsNested():
		return value.Format(typ, c.datum)
	case typ.Kind == schema.Row:
		return "(" + spellParts(typ, c) + ")"
	}
	var entries []string
	for _, entry := range c.parts {
		entries = append(entries, spellParts(typ, entry)+",")
	}
	if typ.Kind == schema.Map {
		slices.Sort(entries)
	}
	return "[" + strings.Join(entries, "") + "]"
}

func spellParts(typ schema.Type, c cell) string {
	var parts []string
	for i, field := range typ.Fields {
		parts = append(parts, spell(field.Type, c.parts[i]))
	}
	return strings.Join(parts, ":")
}

func spellVector(v *column.Vector) []string {
	return Each(v.Len, func(row int) string { return spell(v.Type, readCell(v, row)) })
}

func expectCells(t testing.TB, v *column.Vector, want []cell) {
	t.Helper()
	expectWellFormed(t, v)
	Same(t, spellVector(v), Each(len(want), func(row int) string { return spell(v.Type, want[row]) }))
}

// expectWellFormed checks what the comments on Vector promise.
func expectWellFormed(t testing.TB, v *column.Vector) {
	t.Helper()
	items := len(v.Int32) + len(v.Int64) + len(v.Int128) + len(v.Spans)
	if v.Layout != value.Struct && items != v.Len || len(v.Nulls) != 0 && len(v.Nulls) != v.Len {
		t.Fatalf("%s has %d rows, %d items and %d null flags", v.Type, v.Len, items, len(v.Nulls))
	}
	for row, null := range v.Nulls {
		if null && len(v.Spans) > 0 && v.Spans[row].Len > 0 {
			t.Fatalf("row %d of %s is null, and its span is not empty", row, v.Type)
		}
		if null && v.Layout == value.Struct && slices.ContainsFunc(v.Children, func(c *column.Vector) bool { return !c.IsNull(row) }) {
			t.Fatalf("row %d of %s is null, and one of its fields is not", row, v.Type)
		}
	}
	for _, child := range v.Children {
		expectWellFormed(t, child)
	}
}
