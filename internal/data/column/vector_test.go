package column_test

import (
	"cmp"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
)

// One vector and one Taker serve several types in turn, since what they reuse is where stale values would come from.
func TestAVectorChangesAsASliceOfValuesDoes(t *testing.T) {
	Check(t, 300, func(rt *rapid.T, t testing.TB) {
		maker := newCellMaker(rt, t)
		var v column.Vector
		var taker column.Taker
		for range 3 {
			typ := parseType(t, maker.drawType(2))
			v.Reset(typ)
			var want []cell
			for range rapid.IntRange(1, 5).Draw(rt, "changes") {
				cells := maker.drawCells(typ)
				source := vectorOf(typ, cells)
				if rapid.Bool().Draw(rt, "rearranged") {
					rows := drawRows(rt, len(cells))
					source = taker.Take(source, rows)
					cells = cellsAt(cells, rows)
				}
				expectCells(t, source, cells)
				want = append(want, appendSome(rt, &v, source, cells)...)
				if rapid.Bool().Draw(rt, "repeats its own rows") {
					rows := drawRows(rt, len(want))
					v.AppendRows(&v, rows)
					want = append(want, cellsAt(want, rows)...)
				}
				expectCells(t, &v, want)
				expectCells(t, source, cells)
			}
		}
	})
}

// appendSome appends at least one row to v in one of the ways there are, and returns those rows.
func appendSome(t *rapid.T, v, source *column.Vector, cells []cell) []cell {
	switch rapid.SampledFrom([]string{"range", "rows", "nulls"}).Draw(t, "way") {
	case "range":
		from := rapid.IntRange(0, len(cells)-1).Draw(t, "from")
		to := rapid.IntRange(from+1, len(cells)).Draw(t, "to")
		v.AppendRange(source, from, to)
		return cells[from:to]
	case "rows":
		rows := drawRows(t, len(cells))
		v.AppendRows(source, rows)
		return cellsAt(cells, rows)
	}
	v.Reserve(2)
	v.AppendNulls(2)
	return []cell{{datum: value.Null}, {datum: value.Null}}
}

func TestCopiesShareShortStringsButNotLongOnes(t *testing.T) {
	for _, c := range []struct{ length, wantBytes int }{{length: 10, wantBytes: 10}, {length: 100, wantBytes: 5000}} {
		dictionary := column.New(column.String)
		dictionary.Append(value.Datum{Bytes: []byte(strings.Repeat("x", c.length))})
		v := column.New(column.String)
		v.AppendRows(dictionary, make([]int32, 50))
		if len(v.Data) != c.wantBytes {
			t.Errorf("50 copies of %d bytes take %d, not %d", c.length, len(v.Data), c.wantBytes)
		}
	}
}

func TestCopiedSizeCountsEachRowsOwnValues(t *testing.T) {
	for _, c := range []struct {
		sql, json string
		want      int64
	}{
		{"INT", `[1]`, 4},
		{"BIGINT", `[1]`, 8},
		{"DECIMAL(38,0)", `["1"]`, 16},
		{"STRING", `["abc"]`, 8 + 3},
		{"ARRAY<BIGINT>", `[[1,2]]`, 8 + 2*8},
		{"ROW<a INT, b STRING>", `[{"a":1,"b":"x"}]`, 4 + 8 + 1},
	} {
		repeated := column.Take(fromJSON(t, c.sql, c.json), make([]int32, 5))
		if got := column.CopiedSize([]*column.Vector{repeated, nil}, 1, 4); got != 3*c.want {
			t.Errorf("three rows of %s take %d bytes, not %d", c.sql, got, 3*c.want)
		}
	}
}

func TestScalarsCompareInOrder(t *testing.T) {
	for sql, texts := range ascending {
		typ := parseType(t, sql)
		var cells []cell
		for _, text := range texts {
			d, err := value.Parse(typ, text)
			OK(t, err)
			cells = append(cells, cell{datum: d})
		}
		// Compare has a faster path for vectors without nulls.
		for _, cells := range [][]cell{cells, slices.Insert(slices.Clone(cells), 0, cell{datum: value.Null})} {
			v := vectorOf(typ, cells)
			constant := vectorOf(typ, slices.Repeat(cells[:1], len(cells)))
			pair := []*column.Vector{constant, v}
			for i := range cells {
				for j := range cells {
					got := []int{
						column.Compare(v, i, v, j),
						column.CompareRows(pair, i, pair, j),
						column.CompareTo(pair, i, column.Datums(nil, pair, j)),
					}
					if want := cmp.Compare(i, j); !slices.Equal(got, []int{want, want, want}) {
						t.Errorf("%s: %s against %s gives %v", sql, spell(typ, cells[i]), spell(typ, cells[j]), got)
					}
				}
			}
		}
	}
}

func TestValuesAreEqualIfTheyAreSpelledAlike(t *testing.T) {
	Check(t, 300, func(rt *rapid.T, t testing.TB) {
		maker := newCellMaker(rt, t)
		typ := parseType(t, maker.drawType(2))
		cells := maker.drawCells(typ)
		a := vectorOf(typ, cells)
		b := vectorOf(typ, slices.Concat(maker.drawCells(typ), cells))
		textsOfB := spellVector(b)
		for i, x := range spellVector(a) {
			for j, y := range textsOfB {
				if got := column.Equal(a, i, b, j); got != (x == y) {
					t.Fatalf("Equal(%s, %s) is %v", x, y, got)
				}
			}
		}
	})
}

func TestEqualOnValuesThatAreEasilyConfused(t *testing.T) {
	for _, c := range []struct {
		sql, pair string
		equal     bool
	}{
		{sql: "ARRAY<INT>", pair: `[[1,2], [2,1]]`},
		{sql: "ARRAY<INT>", pair: `[[], null]`},
		{sql: "ARRAY<STRING>", pair: `[["a\u0001","b"], ["a","\u0001b"]]`},
		{sql: "ROW<a INT>", pair: `[{"a":null}, null]`},
		{sql: "MAP<INT, INT>", pair: `[[{"key":1,"value":2},{"key":3,"value":4}], [{"key":3,"value":4},{"key":1,"value":2}]]`, equal: true},
		{sql: "MAP<INT, INT>", pair: `[[{"key":1,"value":2},{"key":3,"value":4}], [{"key":1,"value":4},{"key":3,"value":2}]]`},
	} {
		v := fromJSON(t, c.sql, c.pair)
		if got := column.Equal(v, 0, v, 1); got != c.equal {
			t.Errorf("Equal of %s is %v", c.pair, got)
		}
	}
}
