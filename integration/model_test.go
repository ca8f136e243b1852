package integration_test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/RoaringBitmap/roaring/v2"
)

// engine is a merge engine with some settings, and its model: a plain function of all the rows ever written for a key.
type engine struct {
	name, columns string
	options       []string
	// draw makes a key's next row, given its rows so far.
	draw func(random *rand.Rand, history []row) row
	// merge returns nil if the key is absent.
	merge func(history []row) row
	// fragile engines get a wrong answer if Java folds a retract without the key's older rows.
	fragile bool
}

func number(v any) int {
	if n, isJSON := v.(json.Number); isJSON {
		parsed, _ := n.Int64()
		return int(parsed)
	}
	n, _ := v.(int)
	return n
}

// compareNullable puts null first.
func compareNullable(a, b any) int {
	if a == nil || b == nil {
		return strings.Compare(fmt.Sprint(a != nil), fmt.Sprint(b != nil))
	}
	return cmp.Compare(number(a), number(b))
}

func maybe(random *rand.Rand, v any) any { return pick(random, v, v, v, nil) }

func anyKind(random *rand.Rand) any { return pick(random, "+I", "+I", "+U", "+U", "-U", "-D") }

func plainRow(random *rand.Rand, _ []row) row {
	return row{"_op": anyKind(random), "a": maybe(random, random.IntN(4)), "b": maybe(random, pick(random, "x", "y"))}
}

func inserts(draw func(*rand.Rand, []row) row) func(*rand.Rand, []row) row {
	return func(random *rand.Rand, history []row) row {
		r := draw(random, history)
		r["_op"] = pick(random, "+I", "+U")
		return r
	}
}

// withBareDeletes mixes in deletes that carry only the key.
func withBareDeletes(draw func(*rand.Rand, []row) row) func(*rand.Rand, []row) row {
	return func(random *rand.Rand, history []row) row {
		return pick(random, row{"_op": "-D"}, draw(random, history), draw(random, history), draw(random, history))
	}
}

func lastRow(history []row) row {
	if len(history) == 0 || isRetract(history[len(history)-1]) {
		return nil
	}
	return history[len(history)-1]
}

func withoutRetracts(history []row) []row { return slices.DeleteFunc(slices.Clone(history), isRetract) }

func sinceLastDelete(merge func([]row) row) func([]row) row {
	return func(history []row) row {
		for i, r := range slices.Backward(history) {
			if isRetract(r) {
				return merge(history[i+1:])
			}
		}
		return merge(history)
	}
}

func bySequenceField(name string, direction int) engine {
	ordered := func(history []row) []row {
		return slices.SortedStableFunc(slices.Values(history), func(a, b row) int {
			if a["s"] == nil || b["s"] == nil {
				return compareNullable(a["s"], b["s"])
			}
			return direction * compareNullable(a["s"], b["s"])
		})
	}
	return engine{
		name: "sequence.field " + name, columns: "a INT, b STRING, s BIGINT",
		options: []string{"sequence.field=s", "sequence.field.sort-order=" + name},
		draw: func(random *rand.Rand, history []row) row {
			r := plainRow(random, nil)
			r["s"] = maybe(random, direction*random.IntN(9))
			if len(history) > 0 && lastRow(ordered(history)) == nil { // A tombstone that has gone cannot beat a late row.
				r["s"] = number(ordered(history)[len(history)-1]["s"]) + direction*random.IntN(2)
			}
			return r
		},
		merge: func(history []row) row { return lastRow(ordered(history)) },
	}
}

func overlay(history []row) row {
	var merged row
	for _, r := range history {
		if merged == nil {
			merged = row{}
		}
		for name, v := range r {
			if v != nil {
				merged[name] = v
			}
		}
	}
	return merged
}

// sequenceGroups has a and total ordered by s, b ordered by (t, u), and c in no group.
func sequenceGroups(retracts bool) engine {
	return engine{
		name: fmt.Sprint("sequence groups, retracts ", retracts), columns: "a INT, s INT, total INT, t INT, b STRING, u INT, c INT", fragile: retracts,
		options: []string{"merge-engine=partial-update", "fields.s.sequence-group=a,total", "fields.t,u.sequence-group=b", "fields.total.aggregate-function=sum"},
		draw: func(random *rand.Rand, history []row) row {
			r := row{"_op": "+I", "c": maybe(random, random.IntN(9))}
			if retracts && len(history) > 0 {
				r["_op"] = anyKind(random)
			}
			if random.IntN(4) > 0 {
				r["s"] = random.IntN(5)
				r["a"] = maybe(random, random.IntN(9))
				r["total"] = maybe(random, random.IntN(9))
			}
			if random.IntN(4) > 0 {
				r["t"] = maybe(random, random.IntN(3))
				r["u"] = random.IntN(3)
				r["b"] = maybe(random, pick(random, "x", "y", "z"))
			}
			return r
		},
		merge: func(history []row) row {
			merged := row{}
			for _, r := range history {
				value := func(name string) any {
					if isRetract(r) {
						return nil
					}
					return r[name]
				}
				if r["s"] != nil {
					merged["total"] = functions["total"].apply(merged["total"], r["total"], isRetract(r))
					if compareNullable(r["s"], merged["s"]) >= 0 {
						merged["s"], merged["a"] = r["s"], value("a")
					}
				}
				if r["u"] != nil && cmp.Or(compareNullable(r["t"], merged["t"]), compareNullable(r["u"], merged["u"])) >= 0 {
					merged["t"] = r["t"]
					merged["u"] = r["u"]
					merged["b"] = value("b")
				}
				if value("c") != nil {
					merged["c"] = r["c"]
				}
			}
			return merged
		},
	}
}

// function models an aggregate function. add and retract see no nulls.
type function struct {
	sql, name string
	options   []string
	draw      func(*rand.Rand) any
	add       func(total, v any) any
	// retract is nil if the function has none. Its total may be null.
	retract func(total, v any) any
}

func (f function) apply(total, v any, retract bool) any {
	switch {
	case f.name == "last_value" && retract:
		return nil
	case f.name == "last_value":
		return v
	case v == nil, retract && f.retract == nil, retract && total == nil && f.name != "sum":
		return total
	case retract:
		return f.retract(total, v)
	case total == nil:
		return v
	}
	return f.add(total, v)
}

func digit(random *rand.Rand) any  { return random.IntN(10) }
func coin(random *rand.Rand) any   { return random.IntN(4) > 0 }
func letter(random *rand.Rand) any { return pick(random, "a", "b", "c", "d") }
func earlier(total, _ any) any     { return total }
func later(_, v any) any           { return v }

func oneElement(draw func(*rand.Rand) any) func(*rand.Rand) any {
	return func(random *rand.Rand) any { return pick(random, []any{}, []any{draw(random)}, []any{draw(random)}) }
}

func nestedRow(random *rand.Rand) any {
	return row{"id": random.IntN(3), "x": maybe(random, digit(random)), "y": maybe(random, digit(random))}
}

func concatenate(total, v any) any { return append(slices.Clone(total.([]any)), v.([]any)...) }

func indexBy(list any, element any, field string) int {
	return slices.IndexFunc(list.([]any), func(other any) bool {
		if field == "" {
			return spell(other) == spell(element)
		}
		return number(other.(row)[field]) == number(element.(row)[field])
	})
}

// upsert combines each element with the one that has its field, or adds it.
func upsert(field string, combine func(old, element any) any) func(total, v any) any {
	return func(total, v any) any {
		list := slices.Clone(total.([]any))
		for _, element := range v.([]any) {
			if at := indexBy(list, element, field); at >= 0 {
				list[at] = combine(list[at], element)
			} else {
				list = append(list, element)
			}
		}
		return list
	}
}

func removeBy(field string) func(total, v any) any {
	return func(total, v any) any {
		list := slices.Clone(total.([]any))
		for _, element := range v.([]any) {
			if at := indexBy(list, element, field); at >= 0 {
				list = slices.Delete(list, at, at+1)
			}
		}
		return list
	}
}

func eachEntry(change func(merged row, key string, v any)) func(total, v any) any {
	return func(total, v any) any {
		merged := maps.Clone(total.(row))
		for key, entry := range v.(row) {
			change(merged, key, entry)
		}
		return merged
	}
}

const nestedRows = "ARRAY<ROW<id INT, x INT, y INT>>"

// functions are by the name of their column.
var functions = map[string]function{
	"total": {"BIGINT", "sum", nil, digit,
		func(a, b any) any { return number(a) + number(b) }, func(a, b any) any { return number(a) - number(b) }},
	"product": {"BIGINT", "product", nil, func(random *rand.Rand) any { return pick(random, -1, 1, 2, 3) },
		func(a, b any) any { return number(a) * number(b) }, func(a, b any) any { return number(a) / number(b) }},
	"least":      {"INT", "min", nil, digit, func(a, b any) any { return min(number(a), number(b)) }, nil},
	"most":       {"STRING", "max", nil, letter, func(a, b any) any { return max(a.(string), b.(string)) }, nil},
	"every":      {"BOOLEAN", "bool_and", nil, coin, func(a, b any) any { return a.(bool) && b.(bool) }, nil},
	"some":       {"BOOLEAN", "bool_or", nil, coin, func(a, b any) any { return a.(bool) || b.(bool) }, nil},
	"last":       {"INT", "last_value", nil, digit, later, later},
	"last_known": {"STRING", "last_non_null_value", nil, letter, later, func(_, _ any) any { return nil }},
	"first":      {"INT", "first_value", nil, digit, earlier, nil},
	"known":      {"INT", "first_non_null_value", nil, digit, earlier, nil},
	"joined":     {"STRING", "listagg", []string{"list-agg-delimiter=|"}, letter, func(a, b any) any { return a.(string) + "|" + b.(string) }, nil},
	"tokens": {"STRING", "listagg", []string{"distinct=true"}, letter, func(a, b any) any {
		tokens := strings.Split(a.(string), ",")
		for token := range strings.SplitSeq(b.(string), ",") {
			if !slices.Contains(tokens, token) {
				tokens = append(tokens, token)
			}
		}
		return strings.Join(tokens, ",")
	}, nil},
	"list":       {"ARRAY<STRING>", "collect", nil, oneElement(letter), concatenate, removeBy("")},
	"set_digits": {"ARRAY<INT>", "collect", []string{"distinct=true"}, oneElement(digit), upsert("", earlier), removeBy("")},
	"entries": {"MAP<STRING, INT>", "merge_map", nil, func(random *rand.Rand) any { return row{letter(random).(string): maybe(random, digit(random))} },
		eachEntry(func(m row, key string, v any) { m[key] = v }), eachEntry(func(m row, key string, _ any) { delete(m, key) })},
	"timed": {"MAP<STRING, ROW<x INT, at STRING>>", "merge_map_with_keytime", nil,
		func(random *rand.Rand) any {
			return row{letter(random).(string): row{"x": digit(random), "at": letter(random)}}
		},
		eachEntry(func(m row, key string, v any) {
			if old, has := m[key].(row); !has || v.(row)["at"].(string) > old["at"].(string) {
				m[key] = v
			}
		}), nil},
	"log":         {nestedRows, "nested_update", nil, oneElement(nestedRow), concatenate, nil},
	"set_by_id":   {nestedRows, "nested_update", []string{"nested-key=id"}, oneElement(nestedRow), upsert("id", later), removeBy("id")},
	"set_partial": {nestedRows, "nested_partial_update", []string{"nested-key=id"}, oneElement(nestedRow), upsert("id", overlayNested), nil},
	"set_newest": {nestedRows, "nested_update", []string{"nested-key=id", "nested-sequence-field=x"}, oneElement(nestedRow),
		upsert("id", func(old, element any) any {
			if compareNullable(element.(row)["x"], old.(row)["x"]) >= 0 {
				return element
			}
			return old
		}), nil},
	"bitmap": {"BYTES", "rbm32", nil, func(random *rand.Rand) any {
		return encodeBitmap(roaring.BitmapOf(random.Uint32N(3)<<16 | random.Uint32N(9)))
	},
		func(a, b any) any { return encodeBitmap(roaring.Or(decodeBitmap(a), decodeBitmap(b))) }, nil},
}

func overlayNested(old, element any) any {
	merged := row{"x": nil, "y": nil}
	maps.Copy(merged, overlay([]row{old.(row), element.(row)}))
	return merged
}

func aggregation(name string, retracts bool, columns ...string) engine {
	e := engine{name: name, options: []string{"merge-engine=aggregation"}, fragile: retracts && len(columns) > 1}
	for _, column := range columns {
		f := functions[column]
		e.columns += ", `" + column + "` " + f.sql
		options := append(slices.Clone(f.options), "aggregate-function="+f.name)
		if retracts && f.retract == nil {
			options = append(options, "ignore-retract=true")
		}
		for _, option := range options {
			e.options = append(e.options, "fields."+column+"."+option)
		}
	}
	e.columns = e.columns[2:]
	e.draw = func(random *rand.Rand, history []row) row {
		r := row{"_op": "+I"}
		if retracts && len(history) > 0 {
			r["_op"] = anyKind(random)
		}
		for _, column := range columns {
			r[column] = maybe(random, functions[column].draw(random))
		}
		return r
	}
	e.merge = func(history []row) row {
		if len(history) == 0 {
			return nil
		}
		merged := row{}
		for i, r := range history {
			for _, column := range columns {
				if f := functions[column]; f.name != "first_value" || i == 0 {
					merged[column] = f.apply(merged[column], r[column], isRetract(r))
				}
			}
		}
		return merged
	}
	return e
}

func withRemoval(e engine, option string) engine {
	e.name += " with removal"
	e.options = append(slices.Clone(e.options), option+"=true")
	e.fragile = true
	e.draw, e.merge = withBareDeletes(e.draw), sinceLastDelete(e.merge)
	return e
}

func engines() []engine {
	const columns = "a INT, b STRING"
	partialUpdate := engine{name: "partial-update", columns: columns, options: []string{"merge-engine=partial-update"}, draw: inserts(plainRow), merge: overlay}
	all := slices.Sorted(maps.Keys(functions))
	return []engine{
		{name: "deduplicate", columns: columns, draw: plainRow, merge: lastRow},
		bySequenceField("ascending", 1),
		bySequenceField("descending", -1),
		{name: "snapshot ordering", columns: columns, options: []string{"sequence.snapshot-ordering=true"}, draw: plainRow, merge: lastRow},
		{name: "rowkind.field", columns: columns + ", op STRING", options: []string{"rowkind.field=op", "ignore-update-before=true"},
			draw: func(random *rand.Rand, _ []row) row {
				r := plainRow(random, nil)
				r["op"] = anyKind(random)
				return r
			},
			merge: func(history []row) (last row) {
				for _, r := range history {
					if r["op"] == "-D" {
						last = nil
					} else if r["op"] != "-U" {
						last = r
					}
				}
				return last
			}},
		{name: "first-row", columns: columns, options: []string{"merge-engine=first-row", "ignore-delete=true"}, draw: plainRow,
			merge: func(history []row) row {
				return lastRow(withoutRetracts(history)[:min(1, len(withoutRetracts(history)))])
			}},
		{name: "partial-update ignoring deletes", columns: columns, options: []string{"merge-engine=partial-update", "ignore-delete=true"},
			draw: plainRow, merge: func(history []row) row { return overlay(withoutRetracts(history)) }},
		withRemoval(partialUpdate, "partial-update.remove-record-on-delete"),
		sequenceGroups(false),
		sequenceGroups(true),
		aggregation("sum with retracts", true, "total"),
		aggregation("every function", false, all...),
		aggregation("every function with retracts", true, all...),
		withRemoval(aggregation("aggregation", false, "total", "least", "list", "last_known"), "aggregation.remove-record-on-delete"),
	}
}
