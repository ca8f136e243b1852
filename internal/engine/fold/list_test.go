package fold_test

import (
	"strings"
	"testing"

	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
)

// aggregated returns a table whose column v has a type, and options such as aggregate-function.
func aggregated(t *testing.T, sql string, options ...string) *Table {
	settings := []string{"merge-engine=aggregation"}
	for _, option := range options {
		settings = append(settings, "fields.v."+option)
	}
	return New(t, "k INT, v "+sql, settings...)
}

// line is a row as it is read, in CSV.
func line(k, array string) string { return k + `,"` + strings.ReplaceAll(array, `"`, `""`) + `"` }

// The orders are those that Java Paimon 2.1.0 gives.
func TestDistinctCollectHasJavasOrder(t *testing.T) {
	for _, c := range []struct {
		element  string
		versions []string
		want     string
	}{
		{"STRING", []string{`["e0"]`, `["e1"]`, `["e0"]`}, `["e1","e0"]`},
		{"INT", []string{`[17]`, `[2]`, `[1]`}, `[17,1,2]`},
		{"ARRAY<INT>", []string{`[[2]]`, `[[1]]`, `[[2]]`}, `[[2],[1]]`},
	} {
		x := aggregated(t, "ARRAY<"+c.element+">", "aggregate-function=collect", "distinct=true")
		for _, v := range c.versions {
			x.Commit("1," + v)
		}
		x.Expect(line("1", c.want))
		x.Full()
		x.Expect(line("1", c.want))
	}
}

func TestALoneArrayLosesItsRepeats(t *testing.T) {
	x := aggregated(t, "ARRAY<INT>", "aggregate-function=collect", "distinct=true")
	x.Commit("1,[5,6,5,5]", "2,[]", "3,null", "4,[9,null,8,null]", "5,[2,1]")
	x.Expect(line("1", "[5,6]"), "2,[]", "3,", line("4", "[9,null,8]"), line("5", "[2,1]"))

	x = aggregated(t, "ARRAY<INT>", "aggregate-function=collect")
	x.Commit("1,[5,6,5,5]")
	x.Expect(line("1", "[5,6,5,5]"))
}

func TestALoneArrayKeepsItsUpdatesBeyondTheCountLimit(t *testing.T) {
	x := aggregated(t, "ARRAY<ROW<id INT, x INT>>", "aggregate-function=nested_update", "nested-key=id", "count-limit=1")
	x.Commit(`1,[{"id":1,"x":1}]`)
	x.Commit(`1,[{"id":2,"x":2},{"id":1,"x":3}]`)
	x.Expect(line("1", `[{"id":1,"x":3}]`))
}
