package table

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/engine/filter"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/snapshot"
)

// maxVersions bounds the rows that a scan of versions holds.
const maxVersions = 1_000_000

// versionFields come before the table's columns.
var versionFields = []schema.Field{
	{Name: schema.OpColumn, Type: column.String},
	{Name: schema.SnapshotColumn, Type: schema.Type{Kind: schema.BigInt}},
	{Name: "_time", Type: schema.Type{Kind: schema.TimestampLTZ, Precision: 3}},
}

// versions finds what became of some keys, by reading them wherever the table still has its past.
type versions struct {
	*Scan
	options ScanOptions
	emit    func(arrow.RecordBatch) error
	// fields are the columns asked for, and then the primary key's.
	fields []schema.Field
	// rows has every version so far, and current each live key's place there.
	rows    []*column.Vector
	current map[string]int32
	// found and kinds are the versions that are yet to be given out.
	found, kinds []int32
	// lastRead names the files of the last snapshot that was read, so that one with the same files can be skipped.
	lastRead string
}

// planVersions turns a scan into one of versions.
func (s *Scan) planVersions(options ScanOptions) error {
	t := s.reader.spec
	switch {
	case !t.Keyed():
		return errors.New("only rows with a primary key have versions")
	case options.ReadOptimized:
		return errors.New("a read of versions cannot also be read-optimized")
	}
	for _, i := range s.reader.filter.Columns() {
		if !t.InPrimaryKey(i) {
			return fmt.Errorf("versions are chosen by their primary key, and %s is not part of it", t.Schema.Fields[i].Name)
		}
	}
	for _, own := range versionFields {
		if slices.ContainsFunc(s.Fields, func(f schema.Field) bool { return f.Name == own.Name }) {
			return fmt.Errorf("versions come with a column %s, so choose columns other than the table's of that name", own.Name)
		}
	}
	s.Fields = slices.Concat(versionFields, s.Fields)
	s.Schema = s.reader.exporter.Schema(s.Fields)
	s.read = func(ctx context.Context, yield func(arrow.RecordBatch) bool) error {
		v := versions{Scan: s, options: options, emit: releasing(yield), fields: slices.Clone(s.reader.fields), current: map[string]int32{}}
		for _, i := range t.Schema.Indexes(t.Schema.PrimaryKeys) {
			v.fields = append(v.fields, t.Schema.Fields[i])
		}
		v.rows = column.NewAll(v.fields)
		return v.run(ctx)
	}
	return nil
}

// run goes through the tags that are older than all else, the saved changelogs, and the snapshots.
func (v *versions) run(ctx context.Context) error {
	log := v.reader.table.log
	earliest, err := log.Earliest(ctx)
	if earliest == nil || v.Snapshot == nil {
		return err
	}
	first := earliest.ID
	tagLevels := allLevels
	if t := v.reader.spec; logsWholeRows(t) {
		if first, err = log.EarliestChange(ctx); err != nil {
			return err
		} else if first < earliest.ID {
			tagLevels = loggedLevels(t)
		}
	}
	tags, err := log.Tags(ctx)
	if err != nil {
		return err
	}
	for _, tag := range tags {
		if tag.Snapshot.ID >= min(first, v.Snapshot.ID) {
			continue
		}
		if err := v.readSnapshot(ctx, tag.Snapshot, tagLevels); err != nil {
			return err
		}
	}
	for id := first; id < v.Snapshot.ID; id++ {
		// A snapshot that expires meanwhile is no longer part of the past that is kept.
		err := log.Explain(ctx, id, v.readPast(ctx, id, earliest.ID))
		if err != nil && !errors.Is(err, snapshot.ErrExpired) {
			return err
		}
	}
	return v.readSnapshot(ctx, v.Snapshot, allLevels)
}

// readPast reads a snapshot, or only its saved changelog if it is before the earliest.
func (v *versions) readPast(ctx context.Context, id, earliest int64) error {
	s, err := v.reader.table.log.Change(ctx, id)
	switch {
	case s == nil || err != nil:
		return err
	case id < earliest:
		return v.readChangelog(ctx, s)
	}
	return v.readSnapshot(ctx, s, allLevels)
}

// logsWholeRows reports whether a table's changelog has rows as reads show them.
func logsWholeRows(t *spec.Table) bool {
	return t.Producer == spec.LookupProducer || t.Producer == spec.FullCompactionProducer || t.Engine == spec.Deduplicate && len(t.Sequence) == 0
}

// readerAt reads under a snapshot's own schema, whose options say how its files merge.
func (v *versions) readerAt(ctx context.Context, s *snapshot.Snapshot) (*reader, error) {
	old, err := v.reader.table.specAt(ctx, s)
	if err != nil {
		return nil, err
	}
	renamed := *old.Schema
	renamed.Fields = slices.Clone(renamed.Fields)
	var names []string
	for i, field := range old.Schema.Fields {
		renamed.Fields[i].Name = ""
		if indexOfID(v.fields, field.ID) >= 0 {
			renamed.Fields[i].Name = v.fields[indexOfID(v.fields, field.ID)].Name
			names = append(names, field.Name)
		}
	}
	r, err := v.reader.table.newReader(old, names, Output{WideTimestamps: true, Memory: v.options.Memory})
	if err == nil {
		r.filter, err = filter.Parse(&renamed, v.options.Where, v.options.Args...)
	}
	return r, err
}

func indexOfID(fields []schema.Field, id int) int {
	return slices.IndexFunc(fields, func(f schema.Field) bool { return f.ID == id })
}

func (v *versions) readSnapshot(ctx context.Context, s *snapshot.Snapshot, seen levels) error {
	r, err := v.readerAt(ctx, s)
	if err != nil {
		return err
	}
	splits, _, err := r.plan(ctx, s, seen)
	read := fmt.Sprint(s.SchemaID, nameFiles(splits))
	if err != nil || read == v.lastRead {
		return err
	}
	gone := maps.Clone(v.current)
	err = v.eachRow(ctx, r.changes(value.Insert), splits, func(key string, _ string, row []*column.Vector, i int) {
		delete(gone, key)
		v.set(key, row, i)
	})
	if err != nil {
		return err
	}
	for _, key := range slices.SortedFunc(maps.Keys(gone), func(a, b string) int { return int(gone[a] - gone[b]) }) {
		v.remove(key)
	}
	v.lastRead = read
	return v.flush(s)
}

func nameFiles(splits []split) string {
	var names strings.Builder
	for _, s := range splits {
		for _, index := range s.index {
			names.WriteString(index.Name)
		}
		for _, p := range s.parts {
			for _, f := range p.files {
				names.WriteString(f.Name)
			}
		}
	}
	return names.String()
}

func (v *versions) readChangelog(ctx context.Context, s *snapshot.Snapshot) error {
	r, err := v.readerAt(ctx, s)
	if err != nil || !logsWholeRows(r.spec) {
		return err
	}
	splits, err := r.planChanges(ctx, s)
	if err != nil {
		return err
	}
	// Only a compaction knows the row that it retracts, and follows a -U with its +U.
	byCompaction := s.Kind == snapshot.Compact
	v.lastRead = ""
	err = v.eachRow(ctx, r.changes(asStored), splits, func(key, op string, row []*column.Vector, i int) {
		isRetract := op[0] == '-'
		if _, known := v.current[key]; !isRetract || byCompaction && !known {
			v.set(key, row, i)
		}
		if isRetract && !r.spec.IgnoreDelete && (op == value.RowKindNames[value.Delete] || !byCompaction) {
			v.remove(key)
		}
	})
	if err != nil {
		return err
	}
	return v.flush(s)
}

// eachRow gives the rows of a reader of changes, as v.fields.
func (v *versions) eachRow(ctx context.Context, r *reader, splits []split, visit func(key, op string, row []*column.Vector, i int)) error {
	each := func(batch arrow.RecordBatch) error {
		defer batch.Release()
		ops, err := column.FromArrow(batch.Column(0), column.String)
		if err != nil {
			return err
		}
		row := make([]*column.Vector, len(v.fields))
		for at, field := range v.fields {
			if row[at], err = columnAs(field, batch, r.fields); err != nil {
				return err
			}
		}
		for i := range ops.Len {
			var key []byte
			for _, k := range row[len(v.reader.fields):] {
				key = k.AppendIdentity(key, i)
			}
			visit(string(key), string(ops.Bytes(i)), row, i)
			if v.rows[0].Len > maxVersions {
				return fmt.Errorf("the keys have more than %d versions; choose fewer keys", maxVersions)
			}
		}
		return nil
	}
	for _, s := range splits {
		if err := r.readSplit(ctx, s, r.memory, each); err != nil {
			return err
		}
	}
	return nil
}

// columnAs returns a field's column from a batch of changes under an older schema. It is null if that schema lacks the field.
func columnAs(field schema.Field, batch arrow.RecordBatch, batchFields []schema.Field) (*column.Vector, error) {
	const afterOp = 1
	at := indexOfID(batchFields[afterOp:], field.ID)
	if at < 0 {
		return column.Nulls(field.Type, int(batch.NumRows())), nil
	}
	oldType := batchFields[afterOp+at].Type
	values, err := column.FromArrow(batch.Column(afterOp+at), oldType)
	if err != nil {
		return nil, err
	}
	values, err = column.Conform(values, oldType)
	if err != nil {
		return nil, err
	}
	return column.Evolve(values, field.Type, false)
}

// set notes a key's row, if it has changed.
func (v *versions) set(key string, row []*column.Vector, i int) {
	old, isLive := v.current[key]
	kind := value.Insert
	if isLive {
		isSame := func(stored, found *column.Vector) bool { return column.Equal(stored, int(old), found, i) }
		if slices.EqualFunc(v.rows, row, isSame) {
			return
		}
		kind = value.UpdateAfter
	}
	v.current[key] = int32(v.rows[0].Len)
	v.found = append(v.found, v.current[key])
	v.kinds = append(v.kinds, kind)
	for at := range row {
		v.rows[at].AppendRange(row[at], i, i+1)
	}
}

func (v *versions) remove(key string) {
	if old, isLive := v.current[key]; isLive {
		delete(v.current, key)
		v.found = append(v.found, old)
		v.kinds = append(v.kinds, value.Delete)
	}
}

// flush gives out what was found in a snapshot.
func (v *versions) flush(s *snapshot.Snapshot) error {
	if len(v.found) == 0 {
		return nil
	}
	columns := column.NewAll(versionFields)
	for _, kind := range v.kinds {
		columns[0].Append(value.Datum{Bytes: []byte(value.RowKindNames[kind])})
		columns[1].Append(value.Int(s.ID))
		columns[2].Append(value.Int(s.Time().UnixMilli()))
	}
	for _, all := range v.rows {
		columns = append(columns, column.Take(all, v.found))
	}
	batch, err := v.reader.exporter.Batch(v.Schema, len(v.found), func(at int) (*column.Vector, error) { return columns[at], nil })
	v.found = nil
	v.kinds = nil
	if err != nil {
		return err
	}
	return v.emit(batch)
}
