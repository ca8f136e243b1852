package table

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/tamp-lake/tamp/internal/engine/filter"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/snapshot"
)

const defaultReadMemory = 1 << 30

// ScanOptions choose what to read. The zero value reads the whole of the latest snapshot.
type ScanOptions struct {
	// Columns are the columns to return, in order; nil is all.
	Columns []string
	// Where is a condition of comparisons, IN, BETWEEN and IS NULL, joined by AND,
	// OR and NOT, such as "region = 'eu' AND total >= ?". It also prunes
	// partitions, buckets and files. Each ? takes the next of Args.
	Where string
	Args  []any

	// Snapshot, Tag or At reads the table as it was, with the schema that it had.
	Snapshot int64
	Tag      string
	At       time.Time
	// ReadOptimized reads only the top level, as of each bucket's last full compaction, and never merges.
	ReadOptimized bool
	// Versions gives each state that the keys have had, oldest first, as far back as snapshots, saved changelogs and
	// tags reach. Batches start with _op (+I, +U or -D), _snapshot and _time. Where may name only key columns.
	Versions bool

	// Threads above 1 reads buckets at once, and so in no fixed order.
	Threads int
	Output
}

// Output says how rows are handed over.
type Output struct {
	// Allocator provides the batches' memory; nil is Arrow's default.
	Allocator memory.Allocator
	// WideTimestamps returns timestamps of more than six digits as decimal(38, 9)
	// seconds since 1970, for values outside the years 1678 to 2261 that Arrow's
	// nanoseconds span. Writers accept the same form.
	WideTimestamps bool
	// Memory bounds the buffers for merging; the default is 1 GiB. More runs than fit are merged in passes.
	Memory int64
}

// Scan is a planned read.
type Scan struct {
	// Snapshot is nil if nothing has been committed.
	Snapshot *snapshot.Snapshot
	// Fields and Schema describe the batches.
	Fields []schema.Field
	Schema *arrow.Schema
	// Files counts the data files that are left after pruning.
	Files int
	// WaitingRows counts rows in level 0 that the read leaves out. In tables with
	// deletion vectors or the first-row engine, rows show only after a compaction.
	WaitingRows int64

	reader *reader
	read   func(ctx context.Context, yield func(arrow.RecordBatch) bool) error
}

// Scan reads rows, merging the versions of each key. A batch is valid during its
// turn of the loop; Retain it to keep it longer. An error ends the sequence.
func (t *Table) Scan(ctx context.Context, options ScanOptions) iter.Seq2[arrow.RecordBatch, error] {
	return func(yield func(arrow.RecordBatch, error) bool) {
		scan, err := t.PlanScan(ctx, options)
		if err != nil {
			yield(nil, err)
			return
		}
		scan.Batches(ctx)(yield)
	}
}

// PlanScan is the first half of Scan, for callers that want to know about a read before its rows.
func (t *Table) PlanScan(ctx context.Context, options ScanOptions) (*Scan, error) {
	current, s, err := t.chooseSnapshot(ctx, options)
	if err != nil {
		return nil, err
	}
	r, err := t.newReader(current, options.Columns, options.Output)
	if err != nil {
		return nil, err
	}
	if r.filter, err = filter.Parse(current.Schema, options.Where, options.Args...); err != nil {
		return nil, err
	}
	levels := visibleLevels
	if options.ReadOptimized {
		levels = topLevel
	}
	scan := &Scan{Snapshot: s, Fields: r.fields, Schema: r.schema, reader: r}
	if options.Versions {
		return scan, scan.planVersions(options)
	}
	splits, waiting, err := r.plan(ctx, s, levels)
	if err != nil {
		return nil, scan.explain(ctx, err)
	}
	scan.WaitingRows = waiting
	scan.read = func(ctx context.Context, yield func(arrow.RecordBatch) bool) error {
		return r.readAll(ctx, splits, options.Threads, yield)
	}
	for _, s := range splits {
		for _, p := range s.parts {
			scan.Files += len(p.files)
		}
	}
	return scan, nil
}

// chooseSnapshot returns the snapshot to read, and the schema to read it under.
func (t *Table) chooseSnapshot(ctx context.Context, options ScanOptions) (*spec.Table, *snapshot.Snapshot, error) {
	latest, err := t.log.Latest(ctx) // before the schema, so that no file is newer than that
	if err != nil {
		return nil, nil, err
	}
	current, err := t.specFor(ctx, spec.Scanning)
	if err != nil {
		return nil, nil, err
	}
	id := options.Snapshot
	tag := options.Tag
	at := options.At
	if id == 0 && tag == "" && at.IsZero() {
		id = current.ScanSnapshot
		tag = current.ScanTag
		if current.ScanTimeMillis >= 0 {
			at = time.UnixMilli(current.ScanTimeMillis)
		}
	}
	var s *snapshot.Snapshot
	switch {
	case id != 0 && tag != "", (id != 0 || tag != "") && !at.IsZero():
		err = errors.New("give only one of a snapshot, a tag and a time")
	case id != 0:
		s, err = t.log.Get(ctx, id)
	case tag != "":
		s, err = t.log.Tag(ctx, tag)
	case !at.IsZero():
		s, err = t.log.AsOf(ctx, at)
	case current.ScanMode == CompactedFull:
		s, err = t.lastCompaction(ctx, current, latest)
		return current, s, err
	default:
		return current, latest, nil
	}
	if err != nil {
		return nil, nil, err
	}
	old, err := t.specAt(ctx, s)
	if err != nil {
		return nil, nil, err
	}
	return old, s, old.Check(spec.Reading)
}

func (s *Scan) explain(ctx context.Context, err error) error {
	if s.Snapshot == nil {
		return err
	}
	return s.reader.table.log.Explain(ctx, s.Snapshot.ID, err)
}

// Batches reads the rows, as [Table.Scan] describes.
func (s *Scan) Batches(ctx context.Context) iter.Seq2[arrow.RecordBatch, error] {
	return func(yield func(arrow.RecordBatch, error) bool) {
		err := s.read(ctx, func(batch arrow.RecordBatch) bool { return yield(batch, nil) })
		if err != nil && !errors.Is(err, errStopped) {
			yield(nil, s.explain(ctx, err))
		}
	}
}

// Lookup returns the row with a primary key, or nil if there is none. It reads
// only the pages that can hold the key. Give the key's values in the order of its
// columns, and release the batch.
func (t *Table) Lookup(ctx context.Context, key ...any) (arrow.RecordBatch, error) {
	if _, err := t.log.Head(ctx); err != nil { // From now on, lookups follow the table by its deltas.
		return nil, err
	}
	s, err := t.Schema(ctx)
	if err != nil {
		return nil, err
	}
	if len(key) != len(s.PrimaryKeys) || len(key) == 0 {
		return nil, fmt.Errorf("the primary key has %d columns (%s), and the lookup gives %d values",
			len(s.PrimaryKeys), cmp.Or(strings.Join(s.PrimaryKeys, ", "), "none"), len(key))
	}
	terms := slices.Clone(s.PrimaryKeys)
	for i, name := range terms {
		terms[i] = filter.QuoteName(name) + " = ?"
	}
	for batch, err := range t.Scan(ctx, ScanOptions{Where: strings.Join(terms, " AND "), Args: key}) {
		if err == nil {
			batch.Retain()
		}
		return batch, err
	}
	return nil, nil
}
