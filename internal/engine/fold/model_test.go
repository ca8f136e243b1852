package fold_test

import (
	"fmt"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/engine/fold"
	"github.com/tamp-lake/tamp/internal/spec"
	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/schema"
)

func newSpec(t testing.TB, columns string, settings ...string) *spec.Table {
	t.Helper()
	s, err := schema.New(Define(t, columns, settings...))
	OK(t, err)
	table, err := spec.New(s)
	OK(t, err)
	return table
}

// number is an INT of the models, which fold one row at a time.
type number struct {
	n     int64
	valid bool // false for null
}

// version is a row of a table whose columns are the key k and then some INTs.
type version struct {
	kind   value.RowKind
	values []number
}

func (v version) String() string { return fmt.Sprint(value.RowKindNames[v.kind], v.values) }

// drawKeys returns the versions of a few keys, each key's oldest first.
func drawKeys(t *rapid.T, columns int, kinds ...value.RowKind) [][]version {
	numbers := rapid.SampledFrom([]number{{}, {}, {-2, true}, {0, true}, {1, true}, {3, true}})
	versions := rapid.Custom(func(t *rapid.T) version {
		return version{rapid.SampledFrom(kinds).Draw(t, "kind"), rapid.SliceOfN(numbers, columns, columns).Draw(t, "values")}
	})
	return rapid.SliceOfN(rapid.SliceOfN(versions, 1, 6), 1, 4).Draw(t, "keys")
}

var allKinds = []value.RowKind{value.Insert, value.UpdateAfter, value.UpdateBefore, value.Delete}

// expectFolds folds all the keys in one plan, and compares each key's result with the model's.
func expectFolds(t testing.TB, planner fold.Planner, keys [][]version, model func([]version) version) {
	t.Helper()
	vectors := column.NewAll(planner.Table.Schema.Fields)
	var kinds []value.RowKind
	for _, v := range slices.Concat(keys...) {
		kinds = append(kinds, v.kind)
		for i, n := range v.values {
			vectors[1+i].Append(value.Datum{Num: value.Wide(n.n), Null: !n.valid})
		}
	}
	for _, group := range planner.Table.Groups {
		planner.Groups = append(planner.Groups, []*column.Vector{vectors[group.By[0]]})
	}

	var plan fold.Plan
	var rows column.Span
	got := make([]version, len(keys))
	for key, versions := range keys {
		rows = column.Span{Start: rows.End(), Len: uint32(len(versions))}
		kind, err := planner.Add(&plan, column.Elements(nil, rows), kinds)
		OK(t, err)
		got[key].kind = kind
	}
	for i := 1; i < len(vectors); i++ {
		results, err := plan.Replay(planner.Table, i, vectors[i], nil)
		OK(t, err)
		for key, row := range results {
			d := vectors[i].Datum(int(row))
			got[key].values = append(got[key].values, number{d.Int(), !d.Null})
		}
	}
	for key, versions := range keys {
		if want := model(versions); got[key].String() != want.String() {
			t.Fatalf("%v fold to %v, not %v", versions, got[key], want)
		}
	}
}

func plus(total, x number) number  { return number{total.n + x.n, total.valid || x.valid} }
func minus(total, x number) number { return number{total.n - x.n, total.valid || x.valid} }

func lastNonNull(total, x number) number {
	if x.valid {
		return x
	}
	return total
}

// skippingNulls makes an aggregate function of an operation on two numbers.
func skippingNulls(operation func(a, b int64) int64) func(total, x number) number {
	return func(total, x number) number {
		if total.valid && x.valid {
			return number{operation(total.n, x.n), true}
		}
		return lastNonNull(total, x)
	}
}

// function is the model of an aggregate function. One without retract is tested with ignore-retract.
type function struct {
	name         string
	add, retract func(total, x number) number
}

var functions = []function{
	{name: "sum", add: plus, retract: minus},
	{name: "sum", add: plus},
	{name: "product", add: skippingNulls(func(a, b int64) int64 { return a * b })},
	{name: "min", add: skippingNulls(func(a, b int64) int64 { return min(a, b) })},
	{name: "max", add: skippingNulls(func(a, b int64) int64 { return max(a, b) })},
	{name: "last_value", add: func(_, x number) number { return x }, retract: func(_, _ number) number { return number{} }},
	{name: "last_non_null_value", add: lastNonNull, retract: func(total, x number) number {
		if x.valid {
			return number{}
		}
		return total
	}},
}

func TestAggregationAgreesWithAModel(t *testing.T) {
	Check(t, 500, func(rt *rapid.T, t testing.TB) {
		f := rapid.SampledFrom(functions).Draw(rt, "function")
		removes := f.retract != nil && rapid.Bool().Draw(rt, "removes")
		planner := fold.Planner{Forget: rapid.Bool().Draw(rt, "forget")}
		planner.Table = newSpec(t, "k INT, v INT", "merge-engine=aggregation", "fields.v.aggregate-function="+f.name,
			fmt.Sprint("fields.v.ignore-retract=", f.retract == nil), fmt.Sprint("aggregation.remove-record-on-delete=", removes))

		expectFolds(t, planner, drawKeys(rt, 1, allKinds...), func(versions []version) version {
			var total number
			kind := value.Insert
			for _, v := range versions {
				if planner.Forget && kind == value.Delete {
					total = number{}
				}
				kind = value.Insert
				switch {
				case v.kind == value.Delete && removes:
					total = v.values[0]
					kind = value.Delete
				case !value.IsRetract(v.kind):
					total = f.add(total, v.values[0])
				case f.retract != nil:
					total = f.retract(total, v.values[0])
				}
			}
			return version{kind, []number{total}}
		})
	})
}

func TestPartialUpdateAgreesWithAModel(t *testing.T) {
	table := newSpec(t, "k INT, a INT, b INT", "merge-engine=partial-update", "partial-update.remove-record-on-delete=true")
	Check(t, 300, func(rt *rapid.T, t testing.TB) {
		keys := drawKeys(rt, 2, value.Insert, value.UpdateAfter, value.Delete)
		expectFolds(t, fold.Planner{Table: table}, keys, func(versions []version) version {
			row := version{values: make([]number, 2)}
			for _, v := range versions {
				if v.kind == value.Delete {
					row = v
				} else {
					row = version{value.Insert, []number{lastNonNull(row.values[0], v.values[0]), lastNonNull(row.values[1], v.values[1])}}
				}
			}
			return row
		})
	})
}

func TestSequenceGroupsAgreeWithAModel(t *testing.T) {
	const free, sequenceA, plain, sequenceB, summed = 0, 1, 2, 3, 4
	table := newSpec(t, "k INT, free INT, sa INT, plain INT, sb INT, summed INT", "merge-engine=partial-update",
		"fields.sa.sequence-group=plain", "fields.sb.sequence-group=summed", "fields.summed.aggregate-function=sum")
	isNewer := func(sequence, stored number) bool { return sequence.valid && (!stored.valid || sequence.n >= stored.n) }
	Check(t, 500, func(rt *rapid.T, t testing.TB) {
		expectFolds(t, fold.Planner{Table: table}, drawKeys(rt, 5, allKinds...), func(versions []version) version {
			row := make([]number, 5)
			if value.IsRetract(versions[0].kind) { // Java starts from the values of a leading retract.
				copy(row, versions[0].values)
			}
			kind := value.Delete
			for _, v := range versions {
				newPlain := number{}
				aggregate := minus
				if !value.IsRetract(v.kind) {
					kind = value.Insert
					row[free] = lastNonNull(row[free], v.values[free])
					newPlain = v.values[plain]
					aggregate = plus
				}
				if isNewer(v.values[sequenceA], row[sequenceA]) {
					row[sequenceA] = v.values[sequenceA]
					row[plain] = newPlain
				}
				if isNewer(v.values[sequenceB], row[sequenceB]) {
					row[sequenceB] = v.values[sequenceB]
				}
				if v.values[sequenceB].valid { // A version that comes late still counts in a sum.
					row[summed] = aggregate(row[summed], v.values[summed])
				}
			}
			return version{kind, row}
		})
	})
}
