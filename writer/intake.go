package writer

import (
	"errors"
	"fmt"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/engine/fold"
	"github.com/tamp-lake/tamp/internal/engine/merge"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/schema"
)

// RowError is a row that the table cannot take.
type RowError struct {
	// Row counts from 0 within the call that gave it.
	Row    int
	Column string
	Err    error
}

func (e *RowError) Error() string {
	return fmt.Sprintf("row %d, column %s: %v", e.Row, e.Column, e.Err)
}
func (e *RowError) Unwrap() error { return e.Err }

func inColumn(name string, err error) error {
	if bad, ok := errors.AsType[*column.ValueError](err); ok {
		return &RowError{bad.Row, name, bad.Err}
	}
	return fmt.Errorf("column %s: %w", name, err)
}

// intake checks input, and turns it into rows as the table stores them. It holds no state.
type intake struct {
	table    *spec.Table
	defaults []value.Datum
	// columns has each one's position.
	columns map[string]int
}

func newIntake(t *spec.Table) (*intake, error) {
	defaults, err := t.Defaults()
	in := &intake{t, defaults, map[string]int{}}
	for i, field := range t.Schema.Fields {
		in.columns[field.Name] = i
	}
	return in, err
}

func (in *intake) fromArrow(batch arrow.RecordBatch) (merge.Buffered, error) {
	s := in.table.Schema
	vectors := column.Batch{Len: int(batch.NumRows())}
	for at, field := range batch.Schema().Fields() {
		wanted := column.String
		if i, known := in.columns[field.Name]; known {
			wanted = s.Fields[i].Type
		}
		v, err := column.FromArrow(batch.Column(at), wanted)
		if err != nil {
			return merge.Buffered{}, inColumn(field.Name, err)
		}
		vectors.Fields = append(vectors.Fields, schema.Field{Name: field.Name})
		vectors.Columns = append(vectors.Columns, v)
	}
	return in.byName(vectors)
}

func (in *intake) byName(batch column.Batch) (merge.Buffered, error) {
	s := in.table.Schema
	seen := map[string]bool{}
	rows := merge.Buffered{Columns: make([]*column.Vector, len(s.Fields)), Kinds: make([]value.RowKind, batch.Len)}
	for at, field := range batch.Fields {
		switch i, known := in.columns[field.Name]; {
		case seen[field.Name]:
			return rows, fmt.Errorf("the column %s appears twice", field.Name)
		case known:
			rows.Columns[i] = batch.Columns[at]
		case field.Name != schema.OpColumn:
			return rows, fmt.Errorf("the table has no column %s", field.Name)
		default:
			if err := parseKinds(rows.Kinds, batch.Columns[at]); err != nil {
				return rows, inColumn(field.Name, err)
			}
		}
		seen[field.Name] = true
	}
	return in.admit(rows)
}

// parseKinds leaves the kind of a null as it is.
func parseKinds(kinds []value.RowKind, v *column.Vector) (err error) {
	for row := range kinds {
		if v.IsNull(row) {
			continue
		}
		if v.Layout != value.Bytes {
			return fmt.Errorf("it is %s, not text", v.Type)
		}
		if kinds[row], err = value.ParseRowKind(v.Bytes(row)); err != nil {
			return &column.ValueError{Row: row, Err: err}
		}
	}
	return nil
}

// admit takes columns of any type, or nil for missing ones. The result may share their memory.
func (in *intake) admit(rows merge.Buffered) (_ merge.Buffered, err error) {
	t := in.table
	if err := checkRowSizes(t.Schema.Fields, rows); err != nil {
		return rows, err
	}
	for i, field := range t.Schema.Fields {
		if rows.Columns[i] == nil {
			rows.Columns[i] = column.Nulls(field.Type, len(rows.Kinds))
		} else if rows.Columns[i], err = column.Conform(rows.Columns[i], field.Type); err != nil {
			return rows, inColumn(field.Name, err)
		}
		if !in.defaults[i].Null {
			rows.Columns[i] = fillNulls(rows.Columns[i], in.defaults[i])
		}
	}
	kept, err := in.chooseRows(rows)
	if err != nil {
		return rows, err
	}
	if kept != nil {
		rows.Kinds = column.Take(&column.Vector{Int32: rows.Kinds}, kept).Int32
	}
	for i, field := range t.Schema.Fields {
		if kept != nil {
			rows.Columns[i] = column.Take(rows.Columns[i], kept)
		}
		if rows.Columns[i], err = in.checkValues(i, rows.Columns[i], rows.Kinds); err != nil {
			return rows, inColumn(field.Name, beforeDiscarding(err, kept))
		}
	}
	if err := in.checkPartitions(rows); err != nil {
		return rows, inColumn(t.Schema.PartitionKeys[0], beforeDiscarding(err, kept))
	}
	return rows, nil
}

// beforeDiscarding gives the row of an error the number that it has in the caller's batch.
func beforeDiscarding(err error, kept []int32) error {
	if bad, ok := errors.AsType[*column.ValueError](err); ok && kept != nil {
		bad.Row = int(kept[bad.Row])
	}
	return err
}

// checkPartitions applies partition.timestamp-format.strict, once to each partition of the rows.
func (in *intake) checkPartitions(rows merge.Buffered) error {
	t := in.table
	if !t.ChecksPartitionTimes() {
		return nil
	}
	checked := map[string]bool{}
	values := make([]value.Datum, len(t.Partition))
	var partition []byte
	for row := range rows.Kinds {
		for at, i := range t.Partition {
			values[at] = rows.Columns[i].Datum(row)
		}
		partition = value.AppendRow(partition[:0], t.PartitionTypes, values)
		if checked[string(partition)] {
			continue
		}
		if err := t.CheckPartitionTime(values); err != nil {
			return &column.ValueError{Row: row, Err: err}
		}
		checked[string(partition)] = true
	}
	return nil
}

// chooseRows settles the rows' kinds, and returns the rows that are not discarded; nil is all.
func (in *intake) chooseRows(rows merge.Buffered) (kept []int32, err error) {
	t := in.table
	source := schema.OpColumn
	if t.RowKindColumn >= 0 {
		v := rows.Columns[t.RowKindColumn]
		source = t.RowKindField
		if v.HasNulls() {
			return nil, &RowError{slices.Index(v.Nulls, true), source, errors.New("it is null, and rowkind.field needs +I, -U, +U or -D")}
		}
		if err := parseKinds(rows.Kinds, v); err != nil {
			return nil, inColumn(source, err)
		}
	}
	discards := func(kind value.RowKind) bool {
		return value.IsRetract(kind) && (t.IgnoreDelete || t.DiscardRetracts) || kind == value.UpdateBefore && t.IgnoreUpdateBefore
	}
	for _, kind := range []value.RowKind{value.UpdateBefore, value.Delete} {
		if row := slices.Index(rows.Kinds, kind); row >= 0 && !discards(kind) {
			if err := t.CheckRetract(kind == value.Delete); err != nil {
				return nil, &RowError{row, source, err}
			}
		}
	}
	if !slices.ContainsFunc(rows.Kinds, discards) {
		return nil, nil
	}
	kept = []int32{}
	for row, kind := range rows.Kinds {
		if !discards(kind) {
			kept = append(kept, int32(row))
		}
	}
	return kept, nil
}

func (in *intake) checkValues(i int, v *column.Vector, kinds []value.RowKind) (*column.Vector, error) {
	t := in.table
	if !t.Type(i).NotNull || !v.HasNulls() {
		return v, fold.CheckInput(&t.Columns[i], v, kinds)
	}
	// A delete needs only its key. Java insists on the other NOT NULL values, so where nothing reads them they are zero.
	unread := !t.InPrimaryKey(i) && !slices.Contains(t.Sequence, i) &&
		t.Producer != spec.InputProducer && t.Engine != spec.Aggregation && len(t.Groups) == 0
	for row, null := range v.Nulls {
		if null && !(unread && value.IsRetract(kinds[row])) {
			return nil, &column.ValueError{Row: row, Err: column.ErrNull}
		}
	}
	return fillNulls(v, value.Datum{}), nil
}

func fillNulls(v *column.Vector, d value.Datum) *column.Vector {
	if !v.HasNulls() {
		return v
	}
	filled := column.New(v.Type)
	if v.Layout == value.Bytes { // Strings that share their bytes go on sharing them.
		filled.Len = v.Len
		filled.Spans = slices.Clone(v.Spans)
		filled.Data = slices.Concat(v.Data, d.Bytes)
		for row, null := range v.Nulls {
			if null {
				filled.Spans[row] = column.Span{Start: uint32(len(v.Data)), Len: uint32(len(d.Bytes))}
			}
		}
		return filled
	}
	for row, null := range v.Nulls {
		if null {
			filled.Append(d)
		} else {
			filled.AppendRange(v, row, row+1)
		}
	}
	return filled
}
