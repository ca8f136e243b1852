package table

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/tamp-lake/tamp/internal/column"
	"github.com/tamp-lake/tamp/internal/filter"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/internal/value"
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
	// lastRead names the files of the last snapshot read.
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
	first, tagLevels := earliest.ID, allLevels
	if t := v.reader.spec; logsWholeRows(t) {
		if first, err = log.EarliestChange(ctx); err != nil {
			return err
		} else if first < earliest.ID {
			tagLevels = loggedLevels(t)
		}
	}
	tags, err := log.Tags(ctx)
	for _, tag := range tags {
		if err == nil && tag.Snapshot.ID < min(first, v.Snapshot.ID) {
			err = v.readSnapshot(ctx, tag.Snapshot, tagLevels)
		}
	}
	for id := first; id < v.Snapshot.ID && err == nil; id++ {
		var s *snapshot.Snapshot
		if s, err = log.Change(ctx, id); s != nil && id < earliest.ID {
			err = v.readChangelog(ctx, s)
		} else if s != nil {
			err = v.readSnapshot(ctx, s, allLevels)
		}
		if err = log.Explain(ctx, id, err); errors.Is(err, snapshot.ErrExpired) { // It is no longer part of the past that is kept.
			err = nil
		}
	}
	if err != nil {
		return err
	}
	return v.readSnapshot(ctx, v.Snapshot, allLevels)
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
		if renamed.Fields[i].Name = ""; indexOfID(v.fields, field.ID) >= 0 {
			renamed.Fields[i].Name, names = v.fields[indexOfID(v.fields, field.ID)].Name, append(names, field.Name)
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
		row := make([]*column.Vector, len(v.fields))
		for at := 0; at < len(row) && err == nil; at++ {
			if i := 1 + indexOfID(r.fields[1:], v.fields[at].ID); i == 0 {
				row[at] = column.Nulls(v.fields[at].Type, ops.Len)
			} else if row[at], err = column.FromArrow(batch.Column(i), r.fields[i].Type); err == nil {
				if row[at], err = column.Conform(row[at], r.fields[i].Type); err == nil {
					row[at], err = column.Evolve(row[at], v.fields[at].Type, false)
				}
			}
		}
		for i := 0; err == nil && i < ops.Len; i++ {
			var key []byte
			for _, k := range row[len(v.reader.fields):] {
				key = k.AppendIdentity(key, i)
			}
			if visit(string(key), string(ops.Bytes(i)), row, i); v.rows[0].Len > maxVersions {
				err = fmt.Errorf("the keys have more than %d versions; choose fewer keys", maxVersions)
			}
		}
		return err
	}
	for _, s := range splits {
		if err := r.readSplit(ctx, s, r.memory, each); err != nil {
			return err
		}
	}
	return nil
}

// set notes a key's row, if it has changed.
func (v *versions) set(key string, row []*column.Vector, i int) {
	old, isLive := v.current[key]
	same, kind := isLive, value.Insert
	for at := 0; at < len(row) && same; at++ {
		same, kind = column.Equal(v.rows[at], int(old), row[at], i), value.UpdateAfter
	}
	if same {
		return
	}
	v.current[key] = int32(v.rows[0].Len)
	v.found, v.kinds = append(v.found, v.current[key]), append(v.kinds, kind)
	for at := range row {
		v.rows[at].AppendRange(row[at], i, i+1)
	}
}

func (v *versions) remove(key string) {
	if old, isLive := v.current[key]; isLive {
		delete(v.current, key)
		v.found, v.kinds = append(v.found, old), append(v.kinds, value.Delete)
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
	if v.found, v.kinds = nil, nil; err != nil {
		return err
	}
	return v.emit(batch)
}
