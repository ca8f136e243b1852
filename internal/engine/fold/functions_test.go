package fold_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/engine/fold"
	"github.com/tamp-lake/tamp/internal/spec"
	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/schema"
)

// aggregation returns a table whose column v has a type, a function, and options after it: "collect distinct=true".
func aggregation(t testing.TB, sql, function string) *spec.Table {
	settings := []string{"merge-engine=aggregation"}
	for _, option := range strings.Fields("aggregate-function=" + function) {
		settings = append(settings, "fields.v."+option)
	}
	return newSpec(t, "k INT, v "+sql, settings...)
}

// parseVersions reads values in Arrow's JSON, apart by spaces. Each may have a row kind before it: `1 -U2 null`.
func parseVersions(t testing.TB, typ schema.Type, text string) (*column.Vector, []value.RowKind) {
	t.Helper()
	values := strings.Fields(text)
	kinds := make([]value.RowKind, len(values))
	for i := range values {
		for kind, name := range value.RowKindNames {
			if rest, found := strings.CutPrefix(values[i], name); found {
				values[i] = rest
				kinds[i] = value.RowKind(kind)
			}
		}
	}
	arrowType := column.Exporter{}.Schema([]schema.Field{{Type: typ}}).Field(0).Type
	parsed, _, err := array.FromJSON(memory.DefaultAllocator, arrowType, strings.NewReader("["+strings.Join(values, ",")+"]"))
	OK(t, err)
	v, err := column.FromArrow(parsed, typ)
	OK(t, err)
	v, err = column.Conform(v, typ)
	OK(t, err)
	owned := column.New(typ) // Folds append to the vector.
	owned.AppendRange(v, 0, v.Len)
	return owned, kinds
}

// foldTwice folds all of v as one key, twice in one plan, so that state which is left over from a key shows in the next.
func foldTwice(table *spec.Table, v *column.Vector, kinds []value.RowKind) ([]int32, error) {
	var plan fold.Plan
	planner := fold.Planner{Table: table}
	for range 2 {
		if _, err := planner.Add(&plan, column.Elements(nil, column.Span{Len: uint32(len(kinds))}), kinds); err != nil {
			return nil, err
		}
	}
	return plan.Replay(table, 1, v, nil)
}

const (
	nestedRows = "ARRAY<ROW<id INT, x INT, y INT>>"
	timedMap   = "MAP<INT, ROW<x INT, at STRING>>"
)

func TestEachFunction(t *testing.T) {
	for _, c := range []struct{ sql, function, versions, want string }{
		{"INT", "first_value", `null 1`, `null`},
		{"INT", "first_non_null_value", `null 1 2`, `1`},
		{"BOOLEAN", "bool_and", `true null false true`, `false`},
		{"BOOLEAN", "bool_or", `false true null false`, `true`},
		{"STRING", "max", `"b" "c" null "a"`, `"c"`},
		{"TINYINT", "sum", `127 1`, `-128`},
		{"DOUBLE", "sum", `-U1.5 4 -D0.5`, `2`},
		{"DECIMAL(5,2)", "sum", `"1.25" "2.50" -U"0.05"`, `"3.70"`},
		{"INT", "product", `6 4 -U3`, `8`},
		{"INT", "product", `-U3 5`, `5`},
		{"DOUBLE", "product", `3 2 -U4`, `1.5`},
		{"DECIMAL(5,2)", "product", `"0.25" "0.10"`, `"0.03"`},
		{"DECIMAL(5,2)", "product", `"1.00" -U"3.00"`, `"0.33"`},
		{"STRING", "listagg", `"a" null "" "b" "a"`, `"a,b,a"`},
		{"STRING", "listagg distinct=true list-agg-delimiter=;", `"a;b" "b;c" "a"`, `"a;b;c"`},
		{"ARRAY<INT>", "collect", `[1,2] null [1] -U[1]`, `[2,1]`},
		{"ARRAY<INT>", "collect", `null null`, `null`},
		{"ARRAY<INT>", "collect distinct=true", `[17,2] [1,2] -U[2]`, `[17,1]`},
		{"MAP<INT, INT>", "merge_map", `[{"key":1,"value":1},{"key":2,"value":2}] [{"key":1,"value":3}] -U[{"key":2,"value":0}]`,
			`[{"key":1,"value":3}]`},
		{timedMap, "merge_map_with_keytime", `[{"key":1,"value":{"x":1,"at":"5"}}] [{"key":1,"value":{"x":2,"at":"4"}}]`,
			`[{"key":1,"value":{"x":1,"at":"5"}}]`},
		{timedMap, "merge_map_with_keytime", `[{"key":1,"value":{"x":1,"at":"5"}}] [{"key":1,"value":null}]`, `[]`},
		{nestedRows, "nested_update", `[{"id":1},{"id":2}] [{"id":1}] -U[{"id":1}]`, `[{"id":2}]`},
		{nestedRows, "nested_update count-limit=2", `[{"id":1}] [{"id":2},{"id":3}]`, `[{"id":1},{"id":2}]`},
		{nestedRows, "nested_update nested-key=id", `[{"id":1,"x":1},{"id":2}] [{"id":1,"y":2}] -U[{"id":2,"x":9}]`, `[{"id":1,"y":2}]`},
		{nestedRows, "nested_update nested-key=id nested-sequence-field=x", `[{"id":1,"x":5}] [{"id":1,"x":5,"y":1}] [{"id":1,"x":4}]`,
			`[{"id":1,"x":5,"y":1}]`},
		{nestedRows, "nested_update nested-key=id nested-key-null-strategy=ignore", `[{"id":1}] [{"x":1}]`, `[{"id":1}]`},
		{nestedRows, "nested_partial_update nested-key=id", `[{"id":1,"x":1,"y":1}] [{"id":1,"y":2}]`, `[{"id":1,"x":1,"y":2}]`},
	} {
		t.Run(c.function+" of "+c.sql, func(t *testing.T) {
			table := aggregation(t, c.sql, c.function)
			v, kinds := parseVersions(t, table.Type(1), c.versions)
			want, _ := parseVersions(t, table.Type(1), c.want)
			results, err := foldTwice(table, v, kinds)
			OK(t, err)
			for key := range 2 {
				if !column.Equal(v, int(results[key]), want, 0) {
					t.Errorf("key %d: %s fold to %s, not %s", key, c.versions, spell(t, v, results[key]), c.want)
				}
			}
		})
	}
}

func spell(t testing.TB, v *column.Vector, row int32) string {
	fields := []schema.Field{{Name: "v", Type: v.Type}}
	exporter := column.Exporter{Memory: memory.DefaultAllocator}
	batch, err := exporter.Batch(exporter.Schema(fields), v.Len, func(int) (*column.Vector, error) { return v, nil })
	OK(t, err)
	defer batch.Release()
	return Lines(t, fields, batch)[row]
}

// A writer refuses with CheckInput the values that would fail whatever they are folded with.
func TestFoldsThatFail(t *testing.T) {
	const passesCheckInput = -1
	for _, c := range []struct {
		sql, function, versions, words string
		refusedRow                     int
	}{
		{"INT", "max", `1 -U1`, "max", passesCheckInput},
		{"TINYINT", "sum sum.fail-on-overflow=true", `127 1`, "overflows TINYINT", passesCheckInput},
		{"DECIMAL(38,0)", "sum", `"1" "` + strings.Repeat("9", 38) + `"`, "overflows DECIMAL(38, 0)", passesCheckInput},
		{"INT", "product", `1 0 -U0`, "cannot retract zero", 2},
		{"BYTES", "rbm32", `null "AAAA" "AAAA"`, "not a Roaring bitmap", 1},
		{"BYTES", "rbm64", `"AA==" "AQ=="`, "not a Roaring64Bitmap", 1},
		{nestedRows, "nested_update nested-key=id nested-key-null-strategy=error", `[{"id":1}] [{"x":1}]`, "nested key is null", 1},
	} {
		t.Run(c.function+" of "+c.sql, func(t *testing.T) {
			table := aggregation(t, c.sql, c.function)
			v, kinds := parseVersions(t, table.Type(1), c.versions)
			refusedRow := passesCheckInput
			if bad, ok := errors.AsType[*column.ValueError](fold.CheckInput(&table.Columns[1], v, kinds)); ok {
				refusedRow = bad.Row
			}
			if refusedRow != c.refusedRow {
				t.Errorf("CheckInput refuses row %d, not %d", refusedRow, c.refusedRow)
			}
			_, err := foldTwice(table, v, kinds)
			Refused(t, err, c.words)
		})
	}
}

func TestPartsKeepRetractsApart(t *testing.T) {
	const aggregates = "merge-engine=aggregation "
	for _, c := range []struct{ settings, versions, want string }{
		{aggregates, `1 2 3`, "[[0 1 2]]"},
		{aggregates, `1 -U1 +U2`, "[[0 1 2]]"},
		{aggregates, `1 -U1 +Unull`, "[[0] [1] [2]]"},
		{aggregates, `-U1 +U2`, "[[0] [1]]"},
		{aggregates, `1 2 -D2`, "[[0 1] [2]]"},
		{aggregates + "fields.v.aggregate-function=product", `1 -U1 +U2`, "[[0] [1] [2]]"},
		{"merge-engine=partial-update partial-update.remove-record-on-delete=true", `1 -D1 2 -D2 3 4`, "[[3] [4 5]]"},
	} {
		table := newSpec(t, "k INT, v INT", strings.Fields(c.settings)...)
		v, kinds := parseVersions(t, table.Type(1), c.versions)
		keys := column.Nulls(table.Type(0), v.Len)
		parts := fold.Parts(table, []*column.Vector{keys, v}, kinds, column.Elements(nil, column.Span{Len: uint32(v.Len)}))
		if got := fmt.Sprint(parts); got != c.want {
			t.Errorf("with %s, %s have the parts %s, not %s", c.settings, c.versions, got, c.want)
		}
	}
}
