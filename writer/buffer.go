package writer

import (
	"bytes"
	"context"

	"github.com/tamp-lake/tamp/internal/column"
	"github.com/tamp-lake/tamp/internal/limits"
	"github.com/tamp-lake/tamp/internal/merge"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/internal/value"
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
	partitions map[string]*partitionRows // by BinaryRow
	limit      int64

	bucketer *spec.Bucketer
	// These are reused from row to row.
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

func newBuffer(t *spec.Table) *buffer {
	b := &buffer{partitions: map[string]*partitionRows{}, limit: min(t.WriteBufferSize, maxBufferSize), bucketer: t.NewBucketer()}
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
	b.Kinds, b.last = b.Kinds[:0], nil
	clear(b.partitions)
}

// add buffers rows that have passed the intake, flushing whenever the buffer is full.
func (w *Writer) add(ctx context.Context, rows merge.Buffered) error {
	const mostAtOnce = 8 << 10
	b, n := w.buffer, len(rows.Kinds)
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
		for to > from+1 && copiedSize(rows.Columns, from, to) > limits.RowSize { // Long strings may share their bytes until now.
			to = from + (to-from)/2
		}
		if err := w.route(ctx, rows.Columns, from, to); err != nil {
			return err
		}
		for i, v := range b.Columns {
			v.AppendRange(rows.Columns[i], from, to)
		}
		copy(column.Extend(&b.Kinds, to-from), rows.Kinds[from:to])
		from = to
	}
	return nil
}

// route lists rows that are about to be buffered under their buckets.
func (w *Writer) route(ctx context.Context, columns []*column.Vector, from, to int) error {
	t, b := w.spec, w.buffer
	for row := from; row < to; row++ {
		if b.last == nil || len(t.Partition) > 0 {
			if err := w.findPartition(ctx, b.datums(columns, t.Partition, row)); err != nil {
				return err
			}
		}
		p, bucket := b.last, 0
		if p.index != nil {
			bucket = p.index.assign(b.bucketer.Hash(b.datums(columns, t.Key, row)))
		} else if t.Buckets > 1 {
			bucket = b.bucketer.Bucket(b.datums(columns, t.BucketKey, row), t.Buckets)
		}
		for len(p.buckets) <= bucket {
			p.buckets = append(p.buckets, nil)
		}
		p.buckets[bucket] = append(p.buckets[bucket], int32(len(b.Kinds)+row-from))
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
func (w *Writer) findPartition(ctx context.Context, values []value.Datum) (err error) {
	b := w.buffer
	b.row = value.AppendRow(b.row[:0], w.spec.PartitionTypes, values)
	if b.last != nil && bytes.Equal(b.row, b.lastRow) {
		return nil
	}
	b.row, b.lastRow = b.lastRow, b.row
	if b.last = b.partitions[string(b.lastRow)]; b.last != nil {
		return nil
	}
	b.last = &partitionRows{id: manifest.Partition(value.EncodeRow(w.spec.PartitionTypes, values))}
	if b.partitions[string(b.lastRow)] = b.last; w.dynamic != nil {
		b.last.index, err = w.dynamic.open(ctx, b.last.id)
	}
	return err
}
