package table

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/memory"
	"golang.org/x/sync/errgroup"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/internal/engine/filter"
	"github.com/tamp-lake/tamp/internal/engine/merge"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/schema"
)

// errStopped unwinds a read whose caller has left its loop.
var errStopped = errors.New("the caller stopped reading")

// asStored leaves each row the kind that its file gives it.
const asStored value.RowKind = -1

// reader turns splits into Arrow batches.
type reader struct {
	table    *Table
	spec     *spec.Table
	columns  []int
	fields   []schema.Field
	schema   *arrow.Schema
	filter   *filter.Filter
	exporter column.Exporter
	memory   int64
	// withKind starts each batch with _op, which is kind for every row unless that is asStored.
	withKind bool
	kind     value.RowKind
}

func (t *Table) newReader(s *spec.Table, names []string, output Output) (*reader, error) {
	r := &reader{table: t, spec: s, columns: s.AllColumns(), memory: cmp.Or(output.Memory, defaultReadMemory)}
	r.exporter = column.Exporter{Memory: cmp.Or(output.Allocator, memory.DefaultAllocator), WideTimestamps: output.WideTimestamps}
	if names != nil {
		r.columns = s.Schema.Indexes(names)
	}
	for at, i := range r.columns {
		if i < 0 {
			return nil, fmt.Errorf("there is no column %s", names[at])
		}
		if slices.Index(r.columns, i) != at {
			return nil, fmt.Errorf("the column %s is asked for twice", names[at])
		}
		r.fields = append(r.fields, s.Schema.Fields[i])
	}
	r.schema = r.exporter.Schema(r.fields)
	return r, nil
}

// changes returns a reader whose batches start with _op.
func (r *reader) changes(kind value.RowKind) *reader {
	other := *r
	other.withKind = true
	other.kind = kind
	other.fields = slices.Concat([]schema.Field{{Name: schema.OpColumn, Type: column.String}}, r.fields)
	other.fields[0].Type.NotNull = true
	other.schema = r.exporter.Schema(other.fields)
	return &other
}

// releasing returns a function that takes over a batch, and lends it to yield.
func releasing(yield func(arrow.RecordBatch) bool) func(arrow.RecordBatch) error {
	return func(batch arrow.RecordBatch) error {
		defer batch.Release()
		if !yield(batch) {
			return errStopped
		}
		return nil
	}
}

// readAll reads up to so many splits at once. It calls yield from the caller's goroutine.
func (r *reader) readAll(ctx context.Context, splits []split, threads int, yield func(arrow.RecordBatch) bool) error {
	deliver := releasing(yield)
	if threads = min(threads, len(splits)); threads <= 1 {
		for _, s := range splits {
			if err := r.readSplit(ctx, s, r.memory, deliver); err != nil {
				return err
			}
		}
		return nil
	}
	ctx, cancel := context.WithCancel(ctx)
	batches := make(chan arrow.RecordBatch, threads)
	defer func() {
		cancel()
		for batch := range batches {
			batch.Release()
		}
	}()
	var failure error
	go func() {
		defer close(batches)
		group, ctx := errgroup.WithContext(ctx)
		group.SetLimit(threads)
		for _, s := range splits {
			group.Go(func() error {
				return r.readSplit(ctx, s, r.memory/int64(threads), func(batch arrow.RecordBatch) error {
					batches <- batch
					return nil
				})
			})
		}
		failure = group.Wait()
	}()
	for batch := range batches {
		if err := deliver(batch); err != nil {
			return err
		}
	}
	return failure
}

// readSplit passes batches to emit, which takes them over.
func (r *reader) readSplit(ctx context.Context, s split, memory int64, emit func(arrow.RecordBatch) error) error {
	vectors, err := s.dir.ReadVectors(ctx, s.index)
	if err != nil {
		return err
	}
	filtered := r.filter.Columns()
	options := merge.Options{Memory: memory, Columns: slices.Concat([]int{s.dir.Kind}, r.columns, filtered), Key: r.key()}
	for _, p := range s.parts {
		var stream *merge.Stream
		inputs := merge.Inputs(p.files, vectors)
		if !p.merged {
			stream = merge.Concat(ctx, s.dir, inputs, filtered, options)
		} else if stream, err = merge.Open(ctx, s.dir, inputs, merge.Rules{DropRetracts: true, Reread: filtered}, options); err != nil {
			return err
		}
		if err := r.readStream(s.dir, stream, emit); err != nil {
			return err
		}
	}
	return nil
}

func (r *reader) readStream(dir *datafile.Dir, stream *merge.Stream, emit func(arrow.RecordBatch) error) error {
	defer stream.Close()
	for {
		step, err := stream.Next()
		if step == nil || err != nil {
			return err
		}
		read := func(i int) (*column.Vector, error) { return stream.Column(step, i) }
		if r.filter != nil {
			passes, err := r.filter.Match(step.Len(), read)
			if err != nil {
				return err
			}
			step.Keep(passes)
		}
		if step.Len() == 0 {
			continue
		}
		batch, err := r.exporter.Batch(r.schema, step.Len(), func(at int) (*column.Vector, error) {
			if !r.withKind {
				return read(r.columns[at])
			}
			if at > 0 {
				return read(r.columns[at-1])
			}
			kinds, err := read(dir.Kind)
			return r.spellKinds(kinds), err
		})
		if err == nil {
			err = emit(batch)
		}
		if err != nil {
			return err
		}
	}
}

func (r *reader) spellKinds(kinds *column.Vector) *column.Vector {
	names := column.New(column.String)
	for _, name := range value.RowKindNames {
		names.Append(value.Datum{Bytes: []byte(name)})
	}
	if r.kind != asStored {
		return column.Take(names, slices.Repeat([]int32{r.kind}, kinds.Len))
	}
	return column.Take(names, kinds.Int32)
}
