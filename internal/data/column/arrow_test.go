package column_test

import (
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"
	"pgregory.net/rapid"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/schema"
)

func arrowArray(t testing.TB, typ arrow.DataType, json string) arrow.Array {
	t.Helper()
	a, _, err := array.FromJSON(memory.DefaultAllocator, typ, strings.NewReader(json))
	OK(t, err)
	return a
}

// fromJSON returns a vector of the values in a JSON array, which are spelled as Arrow spells them.
func fromJSON(t testing.TB, sql, json string) *column.Vector {
	t.Helper()
	typ := parseType(t, sql)
	arrowType := column.Exporter{}.Schema([]schema.Field{{Type: typ}}).Field(0).Type
	v, err := column.FromArrow(arrowArray(t, arrowType, json), typ)
	OK(t, err)
	v, err = column.Conform(v, typ)
	OK(t, err)
	return v
}

func export(e column.Exporter, v *column.Vector) (arrow.RecordBatch, error) {
	s := e.Schema([]schema.Field{{Name: "c", Type: v.Type}})
	return e.Batch(s, v.Len, func(int) (*column.Vector, error) { return v, nil })
}

func TestValuesComeBackFromAnySliceOfArrow(t *testing.T) {
	Check(t, 500, func(rt *rapid.T, t testing.TB) {
		maker := newCellMaker(rt, t)
		typ := parseType(t, maker.drawType(2))
		cells := maker.drawCells(typ)
		rows := drawRows(rt, len(cells))
		allocator := memory.NewCheckedAllocator(memory.DefaultAllocator)
		exporter := column.Exporter{Memory: allocator, WideTimestamps: rapid.Bool().Draw(rt, "wide")}
		batch, err := export(exporter, column.Take(vectorOf(typ, cells), rows))
		OK(t, err)

		from := rapid.IntRange(0, len(rows)).Draw(rt, "from")
		to := rapid.IntRange(from, len(rows)).Draw(rt, "to")
		slice := array.NewSlice(batch.Column(0), int64(from), int64(to))
		v, err := column.FromArrow(slice, typ)
		OK(t, err)
		v, err = column.Conform(v, typ)
		OK(t, err)
		expectCells(t, v, cellsAt(cells, rows[from:to]))

		slice.Release()
		batch.Release()
		allocator.AssertSize(t, 0)
	})
}

func TestArrowTypesThatPaimonLacks(t *testing.T) {
	types := arrow.PrimitiveTypes
	for _, c := range []struct {
		from       arrow.DataType
		json, want string
	}{
		{types.Uint8, `[255,null]`, "255 null"},
		{types.Uint16, `[65535]`, "65535"},
		{types.Uint32, `[4294967295]`, "4294967295"},
		{types.Uint64, `["18446744073709551615"]`, "18446744073709551615"},
		{arrow.FixedWidthTypes.Float16, `[1.5]`, "1.5"},
		{arrow.FixedWidthTypes.Date64, `["2026-01-31"]`, "2026-01-31T00:00:00"},
		{arrow.FixedWidthTypes.Time32s, `["01:02:03"]`, "01:02:03"},
		{arrow.FixedWidthTypes.Time64us, `["01:02:03.004000"]`, "01:02:03.004"},
		{&arrow.TimestampType{Unit: arrow.Second}, `[61]`, "1970-01-01T00:01:01"},
		{&arrow.TimestampType{Unit: arrow.Microsecond, TimeZone: "UTC"}, `[1]`, "1970-01-01T00:00:00.000001Z"},
		{arrow.BinaryTypes.LargeString, `["a",null,"bc"]`, "a null bc"},
		{arrow.BinaryTypes.StringView, `["a","longer_than_twelve_bytes"]`, "a longer_than_twelve_bytes"},
		{&arrow.FixedSizeBinaryType{ByteWidth: 1}, `["/w=="]`, "/w=="},
		{arrow.FixedSizeListOf(2, types.Int32), `[[1,2],null,[3,4]]`, "[1,2,] null [3,4,]"},
		{&arrow.DictionaryType{IndexType: types.Int8, ValueType: arrow.BinaryTypes.String}, `["b",null,"a","b"]`, "b null a b"},
		{arrow.Null, `[null]`, "null"},
	} {
		t.Run(c.from.String(), func(t *testing.T) {
			v, err := column.FromArrow(arrowArray(t, c.from, c.json), schema.Type{})
			OK(t, err)
			expectWellFormed(t, v)
			Same(t, spellVector(v), strings.Fields(c.want))
		})
	}
}

func TestArrowValuesThatAreRefused(t *testing.T) {
	_, err := column.FromArrow(arrowArray(t, arrow.FixedWidthTypes.Time64us, `["01:02:03.000004"]`), schema.Type{})
	Refused(t, err, "whole milliseconds")
	_, err = column.FromArrow(arrowArray(t, arrow.FixedWidthTypes.Duration_s, `[1]`), schema.Type{})
	Refused(t, err, "the Arrow type duration[s]")
}

// Arrow allows any value in the fields of a null row.
func TestTheFieldsOfANullRowBecomeNull(t *testing.T) {
	field := arrowArray(t, arrow.BinaryTypes.String, `["hidden","shown"]`)
	onlySecondIsValid := memory.NewBufferBytes([]byte{0b10})
	rows, err := array.NewStructArrayWithNulls([]arrow.Array{field}, []string{"a"}, onlySecondIsValid, 1, 0)
	OK(t, err)
	v, err := column.FromArrow(rows, schema.Type{})
	OK(t, err)
	expectWellFormed(t, v)
	Same(t, spellVector(v), []string{"null", "(shown)"})
}

func TestATimestampBeyondArrowsNanosecondsFailsWithoutALeak(t *testing.T) {
	v := column.New(parseType(t, "TIMESTAMP(9)"))
	d, err := value.Parse(v.Type, "9999-01-01T00:00:00")
	OK(t, err)
	v.Append(d)
	allocator := memory.NewCheckedAllocator(memory.DefaultAllocator)
	_, err = export(column.Exporter{Memory: allocator}, v)
	Refused(t, err, "WideTimestamps")
	allocator.AssertSize(t, 0)
}
