package column_test

import (
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/tamp-lake/tamp/internal/data/column"
	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
)

func TestConformKeepsEveryValue(t *testing.T) {
	for _, c := range []struct{ from, json, to, want string }{
		{"BIGINT", `[127,null]`, "TINYINT", "127 null"},
		{"INT", `[12]`, "DECIMAL(4,2)", "12.00"},
		{"STRING", `["2026-01-31"]`, "DATE", "2026-01-31"},
		{"STRING", `["éé"]`, "VARCHAR(2)", "éé"},
		{"STRING", `[null]`, "ARRAY<INT>", "null"},
		{"ARRAY<INT>", `[[1,null],null]`, "ARRAY<BIGINT>", "[1,null,] null"},
		{"ROW<b INT, a INT>", `[{"b":1,"a":2}]`, "ROW<a INT, b INT, c INT>", "(2:1:null)"},
		{"ROW<a INT>", `[null,{"a":1}]`, "ROW<a INT NOT NULL>", "null (1)"},
	} {
		t.Run(c.from+" to "+c.to, func(t *testing.T) {
			v, err := column.Conform(fromJSON(t, c.from, c.json), parseType(t, c.to))
			OK(t, err)
			expectWellFormed(t, v)
			Same(t, spellVector(v), strings.Fields(c.want))
		})
	}
}

func TestConformNamesTheRowThatDoesNotFit(t *testing.T) {
	const noRow = -1
	for _, c := range []struct {
		from, json, to, words string
		row                   int
	}{
		{"BIGINT", `[127,128]`, "TINYINT", "out of range", 1},
		{"DECIMAL(18,0)", `["9999999999","10000000000"]`, "DECIMAL(10,0)", "out of range", 1},
		{"DECIMAL(18,0)", `["-9999999999","-10000000000"]`, "DECIMAL(10,0)", "out of range", 1},
		{"DECIMAL(5,2)", `["1.50","1.55"]`, "DECIMAL(5,1)", "fractional digits", 1},
		{"TIMESTAMP(3)", `[1000,1001]`, "TIMESTAMP(0)", "fractional digits", 1},
		{"STRING", `["ab",null,"abc"]`, "VARCHAR(2)", "too long", 2},
		{"BYTES", `["YQ==","/w=="]`, "STRING", "not UTF-8", 1},
		{"BYTES", `["/2FhYWFhYWE="]`, "STRING", "not UTF-8", 0},
		{"ARRAY<INT>", `[[1,2,3],[],[4,300]]`, "ARRAY<TINYINT>", "out of range", 2},
		{"ARRAY<INT>", `[[1,2],[null]]`, "ARRAY<INT NOT NULL>", "NOT NULL", 1},
		{"ROW<a INT>", `[{"a":1}]`, "ROW<a INT, b INT NOT NULL>", "b: it is null", 0},
		{"ROW<a INT>", `[{"a":1}]`, "ROW<b INT>", "has no field a", noRow},
		{"BOOLEAN", `[true]`, "DATE", "cannot be stored as", noRow},
		{"ARRAY<INT>", `[[1]]`, "MAP<INT, INT>", "cannot be stored as", noRow},
	} {
		t.Run(c.from+" to "+c.to, func(t *testing.T) {
			_, err := column.Conform(fromJSON(t, c.from, c.json), parseType(t, c.to))
			Refused(t, err, c.words)
			row := noRow
			if bad, ok := errors.AsType[*column.ValueError](err); ok {
				row = bad.Row
			}
			if row != c.row {
				t.Errorf("%v is about row %d, not %d", err, row, c.row)
			}
		})
	}
}

func TestEvolveWrapsAnOverflowUnlessStrict(t *testing.T) {
	old := fromJSON(t, "ARRAY<INT>", `[[1,257],null]`)
	v, err := column.Evolve(old, parseType(t, "ARRAY<TINYINT>"), false)
	OK(t, err)
	Same(t, spellVector(v), []string{"[1,1,]", "null"})

	_, err = column.Evolve(old, parseType(t, "ARRAY<TINYINT>"), true)
	Refused(t, err, `"257" does not fit TINYINT`)
	_, err = column.Evolve(old, parseType(t, "INT"), false)
	Refused(t, err, "a change of type")
}

func TestEvolveMatchesFieldsByID(t *testing.T) {
	old := fromJSON(t, "ROW<a INT, b INT>", `[{"a":1,"b":2},null]`)
	old.Type.Fields[0].ID = 1
	old.Type.Fields[1].ID = 2
	// Field a was dropped and added again, and b was renamed and widened.
	now := parseType(t, "ROW<renamed BIGINT, a INT>")
	now.Fields[0].ID = 2
	now.Fields[1].ID = 3
	v, err := column.Evolve(old, now, true)
	OK(t, err)
	expectWellFormed(t, v)
	Same(t, spellVector(v), []string{"(2:null)", "null"})
}

func TestGoValues(t *testing.T) {
	type Embedded struct{ UserID int }
	type tagged struct {
		*Embedded
		Other   string `tamp:"name"`
		Skipped int    `tamp:"-"`
	}
	type ambiguous struct {
		A int
		B int `tamp:"a"`
	}
	const user = "ROW<name STRING, user_id INT, unset INT>"
	for _, c := range []struct {
		sql         string
		value       any
		want, fault string
	}{
		{sql: "ARRAY<INT>", value: []*int{new(1), nil}, want: "[1,null,]"},
		{sql: "ARRAY<INT>", value: []int(nil), want: "null"},
		{sql: "ARRAY<INT> NOT NULL", value: []int(nil), want: "[]"},
		{sql: "MAP<STRING, INT>", value: map[string]int{"a": 1, "b": 2}, want: "[a:1,b:2,]"},
		{sql: user, value: &tagged{Embedded: &Embedded{7}, Other: "x"}, want: "(x:7:null)"},
		{sql: user, value: tagged{Other: "x"}, want: "(x:null:null)"},
		{sql: "ROW<a INT>", value: Embedded{}, fault: "UserID matches no column"},
		{sql: "ROW<a INT>", value: ambiguous{}, fault: "two fields"},
		{sql: "ARRAY<TINYINT>", value: []int{1, 300}, fault: "element 1"},
		{sql: "ARRAY<INT>", value: 1, fault: "cannot be stored as"},
	} {
		t.Run(c.sql, func(t *testing.T) {
			v := column.New(parseType(t, c.sql))
			err := v.AppendGo(reflect.ValueOf(c.value))
			if c.fault != "" {
				Refused(t, err, c.fault)
				return
			}
			OK(t, err)
			Same(t, spellVector(v), []string{c.want})
		})
	}
}
