package writer

import (
	"bytes"
	"context"

	"github.com/tamp-lake/tamp/internal/base/limits"
	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/engine/merge"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/manifest"
)

const (
	// rowOverhead is what a row costs besides its values: its kind, its place in a bucket, and sorting it.
	rowOverhead = 48
	// maxBufferSize keeps positions in the buffer within 32 bits.
	maxBufferSize = 2 << 30
)

// buffer holds the rows of all buckets together, in their order of arrival.
type buffer struct {
	merge.Buffered
	table      *spec.Table
	dynamic    *dynamicBuckets           // nil for fixed buckets
	partitions map[string]*partitionRows // by BinaryRow
	limit      int64

	bucketer *spec.Bucketer
	// These are reused from row to row.
	routes       []int32
	values       []value.Datum
	row, lastRow []byte
	last         *partitionRows
}

// partitionRows lists the buffered rows of each bucket of a partition.
type partitionRows struct {
	id      manifest.Partition
	buckets [][]int32
	index   *hashIndex // for dynamic buckets
}

func newBuffer(t *spec.Table, dynamic *dynamicBuckets) *buffer {
	b := &buffer{table: t, dynamic: dynamic, partitions: map[string]*partitionRows{}, limit: min(t.WriteBufferSize, maxBufferSize), bucketer: t.NewBucketer()}
	b.Columns = column.NewAll(t.Schema.Fields)
	return b
}

func sizeOf(rows merge.Buffered) int64 {
	size := rowOverhead * int64(len(rows.Kinds))
	for _, v := range rows.Columns {
		size += v.Size()
	}
	return size
}

func (b *buffer) reset() {
	for _, v := range b.Columns {
		v.Reset(v.Type)
	}
	b.Kinds = b.Kinds[:0]
	b.last = nil
	clear(b.partitions)
}

// add buffers rows that have passed the intake, flushing whenever the buffer is full.
func (w *Writer) add(ctx context.Context, rows merge.Buffered) error {
	const mostAtOnce = 8 << 10
	b := w.buffer
	n := len(rows.Kinds)
	rowSize := max(sizeOf(rows)/int64(max(n, 1)), 1)
	for from := 0; from < n; {
		room := (b.limit - sizeOf(b.Buffered)) / rowSize
		if room <= 0 && len(b.Kinds) > 0 {
			if err := w.flush(ctx); err != nil {
				return err
			}
			continue
		}
		to := min(n, from+int(min(max(room, 1), mostAtOnce)))
		for to > from+1 && column.CopiedSize(rows.Columns, from, to) > limits.RowSize { // Long strings may share their bytes until now.
			to = from + (to-from)/2
		}
		if err := b.append(ctx, rows, from, to); err != nil {
			return err
		}
		from = to
	}
	return nil
}

// append adds the rows [from, to), whatever the limit. Only dynamic buckets can make it fail.
func (b *buffer) append(ctx context.Context, rows merge.Buffered, from, to int) error {
	if err := b.route(ctx, rows.Columns, from, to); err != nil {
		return err
	}
	b.reserve(to - from)
	for i, v := range b.Columns {
		v.AppendRange(rows.Columns[i], from, to)
	}
	copy(column.Extend(&b.Kinds, to-from), rows.Kinds[from:to])
	return nil
}

// reserve grows a full buffer in one large step, since every step copies it and leaves it as garbage.
func (b *buffer) reserve(rows int) {
	const step, slack = 4, 1.05
	if len(b.Kinds) == 0 || len(b.Kinds)+rows <= cap(b.Kinds) {
		return
	}
	factor := min(step, slack*float64(b.limit)/float64(sizeOf(b.Buffered)))
	for _, v := range b.Columns {
		v.Reserve(factor)
	}
	b.Kinds = column.Reserve(b.Kinds, factor/slack) // Without the slack, Kinds is the first to be full, so the test above covers all columns.
}

// route lists rows that are about to be buffered under their buckets.
func (b *buffer) route(ctx context.Context, columns []*column.Vector, from, to int) error {
	t := b.table
	var keys []*column.Vector
	for _, i := range t.BucketKey {
		keys = append(keys, columns[i])
	}
	b.routes = column.Resize(b.routes, to-from)
	if b.dynamic != nil {
		b.bucketer.Hashes(b.routes, keys, from)
	} else {
		b.bucketer.Buckets(b.routes, keys, from, t.Buckets)
	}
	for i, route := range b.routes {
		if b.last == nil || len(t.Partition) > 0 {
			if err := b.findPartition(ctx, b.datums(columns, t.Partition, from+i)); err != nil {
				return err
			}
		}
		p := b.last
		bucket := int(route)
		if p.index != nil {
			bucket = p.index.assign(route)
		}
		for len(p.buckets) <= bucket {
			p.buckets = append(p.buckets, nil)
		}
		column.Extend(&p.buckets[bucket], 1)[0] = int32(len(b.Kinds) + i)
	}
	return nil
}

func (b *buffer) datums(columns []*column.Vector, positions []int, row int) []value.Datum {
	b.values = b.values[:0]
	for _, i := range positions {
		b.values = append(b.values, columns[i].Datum(row).Canonical(columns[i].Type.Kind))
	}
	return b.values
}

// findPartition sets the buffer's last partition.
func (b *buffer) findPartition(ctx context.Context, values []value.Datum) (err error) {
	b.row = value.AppendRow(b.row[:0], b.table.PartitionTypes, values)
	if b.last != nil && bytes.Equal(b.row, b.lastRow) {
		return nil
	}
	b.row, b.lastRow = b.lastRow, b.row
	b.last = b.partitions[string(b.lastRow)]
	if b.last != nil {
		return nil
	}
	b.last = &partitionRows{id: manifest.Partition(value.EncodeRow(b.table.PartitionTypes, values))}
	b.partitions[string(b.lastRow)] = b.last
	if b.dynamic != nil {
		b.last.index, err = b.dynamic.open(ctx, b.last.id)
	}
	return err
}
