package spec

import (
	"errors"
	"fmt"
	"slices"

	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/schema"
)

// function is what the rest of tamp must know about an aggregate function.
type function struct {
	needs    string // the types that it takes, in words
	takes    func(schema.Type) bool
	retracts bool // whether it can apply a -U or -D row
	// ordered functions give another result when their inputs are reordered.
	ordered bool
}

func kinds(kinds ...schema.Kind) func(schema.Type) bool {
	return func(t schema.Type) bool { return slices.Contains(kinds, t.Kind) }
}

func isNumber(t schema.Type) bool {
	return t.Kind.IsInteger() || t.Kind.IsFloat() || t.Kind == schema.Decimal
}

func isAny(schema.Type) bool      { return true }
func isScalar(t schema.Type) bool { return !t.Kind.IsNested() }

func holdsRows(kind schema.Kind) func(schema.Type) bool {
	return func(t schema.Type) bool { return t.Kind == kind && t.Fields[len(t.Fields)-1].Type.Kind == schema.Row }
}

var functions = map[string]function{
	"sum":                    {needs: "a number", takes: isNumber, retracts: true},
	"product":                {needs: "a number", takes: isNumber, retracts: true},
	"min":                    {needs: "a scalar", takes: isScalar},
	"max":                    {needs: "a scalar", takes: isScalar},
	"bool_and":               {needs: "BOOLEAN", takes: kinds(schema.Boolean)},
	"bool_or":                {needs: "BOOLEAN", takes: kinds(schema.Boolean)},
	"rbm32":                  {needs: "BYTES", takes: kinds(schema.VarBinary)},
	"rbm64":                  {needs: "BYTES", takes: kinds(schema.VarBinary)},
	"last_value":             {takes: isAny, retracts: true, ordered: true},
	"last_non_null_value":    {takes: isAny, retracts: true, ordered: true},
	"first_value":            {takes: isAny, ordered: true},
	"first_non_null_value":   {takes: isAny, ordered: true},
	"listagg":                {needs: "STRING", takes: kinds(schema.VarChar), ordered: true},
	"collect":                {needs: "an ARRAY", takes: kinds(schema.Array), retracts: true, ordered: true},
	"merge_map":              {needs: "a MAP", takes: kinds(schema.Map), retracts: true, ordered: true},
	"merge_map_with_keytime": {needs: "a MAP with ROW values", takes: holdsRows(schema.Map), ordered: true},
	"nested_update":          {needs: "an ARRAY of ROW", takes: holdsRows(schema.Array), retracts: true, ordered: true},
	"nested_partial_update":  {needs: "an ARRAY of ROW", takes: holdsRows(schema.Array), ordered: true},
}

func canonical(function string) string {
	if function == "first_not_null_value" {
		return "first_non_null_value"
	}
	return function
}

func errUnknownFunction(name string) error {
	return fmt.Errorf("the aggregate function %s is %w", name, schema.ErrUnsupported)
}

// bindFunction checks a column's function against its type, and finds the nested fields that its options name.
func (c *Column) bindFunction(t schema.Type) (err error) {
	c.Function = canonical(c.Function)
	f, known := functions[c.Function]
	if !known {
		return errUnknownFunction(c.Function)
	}
	if !f.takes(t) {
		return fmt.Errorf("the aggregate function %s needs %s, not %s", c.Function, f.needs, t)
	}
	switch c.Function {
	case "nested_update", "nested_partial_update":
		row := t.Fields[0].Type
		if c.NestedKey, err = nestedFields(row, c.nestedKeyNames...); err != nil {
			return err
		}
		if len(c.NestedKey) == 0 && (c.Function == "nested_partial_update" || len(c.nestedSequenceNames) > 0) {
			return errors.New("the option nested-key is missing")
		}
		c.NestedSequence, err = nestedFields(row, c.nestedSequenceNames...)
		if slices.ContainsFunc(c.NestedSequence, func(i int) bool { return row.Fields[i].Type.Kind.IsNested() }) {
			return fmt.Errorf("a nested-sequence-field of nested type is %w", schema.ErrUnsupported)
		}
	case "merge_map_with_keytime":
		row := t.Fields[1].Type
		c.NestedTime = len(row.Fields) - 1
		if c.nestedTimeName != "" {
			found, err := nestedFields(row, c.nestedTimeName)
			if err != nil {
				return err
			}
			c.NestedTime = found[0]
		}
		if len(row.Fields) < 2 || !row.Fields[c.NestedTime].Type.Kind.IsText() {
			return errors.New("merge_map_with_keytime needs rows of two or more fields, with a ts-field of text")
		}
	}
	return err
}

func nestedFields(row schema.Type, names ...string) (positions []int, err error) {
	for _, name := range names {
		at := slices.IndexFunc(row.Fields, func(f schema.Field) bool { return f.Name == name })
		if at < 0 {
			return nil, fmt.Errorf("%s has no field %s", row, name)
		}
		positions = append(positions, at)
	}
	return positions, nil
}

// Removes reports whether a -D can remove a row whose columns are folded.
func (t *Table) Removes() bool {
	return t.Engine == Aggregation && t.AggregationRemoves ||
		t.Engine == PartialUpdate && (t.PartialUpdateRemoves || len(t.RemovingSequenceFields) > 0)
}

// Folds reports whether a row is built from several versions, rather than chosen among them.
func (t *Table) Folds() bool {
	return t.Keyed() && (t.Engine == PartialUpdate || t.Engine == Aggregation)
}

// CheckRetract says why the merge engine would fail on a retract; isDelete tells -D from -U.
func (t *Table) CheckRetract(isDelete bool) error {
	switch {
	case !t.Keyed():
		return errors.New("a table without a primary key takes only inserts; set ignore-delete=true to discard the rest")
	case t.Engine == FirstRow:
		return errors.New("merge-engine=first-row takes no -D or -U rows; set ignore-delete=true to discard them")
	case t.Engine == PartialUpdate && len(t.Groups) == 0 && !t.PartialUpdateRemoves:
		return errors.New("merge-engine=partial-update takes no -D or -U rows; " +
			"set ignore-delete, partial-update.remove-record-on-delete or a sequence group")
	case t.Engine == Aggregation && t.AggregationRemoves && isDelete:
		return nil
	}
	for i, c := range t.Columns {
		touched := t.Engine == Aggregation || c.Group >= 0 && !(isDelete && t.Groups[c.Group].Removes)
		if touched && c.Function != "" && !c.IgnoreRetract && !functions[c.Function].retracts {
			return ErrNoRetract(t.Schema.Fields[i].Name, c.Function)
		}
	}
	return nil
}

// ErrNoRetract describes a retract that reaches a function without an inverse.
func ErrNoRetract(column, function string) error {
	return fmt.Errorf("the function %s cannot retract; set fields.%s.ignore-retract=true to skip -D and -U rows", function, column)
}

// RetractsFoldAnywhere reports whether any adjacent versions, retracts among
// them, can be folded into one without changing the final row.
func (t *Table) RetractsFoldAnywhere() bool {
	if !t.Folds() {
		return true
	}
	if t.Engine != Aggregation || t.AggregationRemoves {
		return false
	}
	if len(t.Sequence) > 0 {
		return false // A retract leaves sequence.field null, which would put the result before all older versions.
	}
	for i := range t.Columns {
		if !t.Columns[i].retractsFoldAnywhere() {
			return false
		}
	}
	return true
}

func (c *Column) retractsFoldAnywhere() bool {
	if c.IgnoreRetract {
		// Retracts alone fold to an insert of null, which these two functions would take for a value.
		return c.Function != "first_value" && c.Function != "last_value"
	}
	return c.Function == "" || c.Function == "sum" || c.Function == "last_value"
}

// InsertsFoldAnywhere is RetractsFoldAnywhere for versions that include no retract.
func (t *Table) InsertsFoldAnywhere() bool {
	if !t.Folds() {
		return true
	}
	for i, c := range t.Columns {
		ordered := functions[c.Function].ordered
		reordered := len(t.Sequence) > 0 && !slices.Contains(t.Sequence, i) && !t.InPrimaryKey(i)
		switch {
		case c.Function == "merge_map_with_keytime", c.CountLimit != noLimit:
			return false
		case ordered && c.Group >= 0, reordered && (ordered || c.Function == "" && c.Group < 0):
			return false
		}
	}
	return true
}

// FoldsAnywhere reports whether the versions in some files can be folded without the older ones.
func (t *Table) FoldsAnywhere(files []*manifest.File) bool {
	return t.InsertsFoldAnywhere() && (t.RetractsFoldAnywhere() || !slices.ContainsFunc(files, (*manifest.File).MayHoldRetracts))
}

// KeepsRetractValues reports whether a full compaction sets aside the retracts that a later row would build on.
func (t *Table) KeepsRetractValues() bool {
	return t.Folds() && t.KeepRetracts && !t.DeletionVectors && !(t.IgnoreDelete && t.Engine == PartialUpdate)
}

// KeepsRetracts reports whether a full compaction sets aside any retracts: see KeepsRetractValues and tamp.tombstone-ttl.
func (t *Table) KeepsRetracts() bool { return t.KeepsRetractValues() || t.TombstoneLifetime > 0 }
