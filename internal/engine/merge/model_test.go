package merge_test

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/RoaringBitmap/roaring/v2"
	"pgregory.net/rapid"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/internal/engine/merge"
	"github.com/tamp-lake/tamp/internal/spec"
	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/store"
)

// row is a stored row in the model, which merges one key at a time.
// The table spreads key over two columns, so that the second often decides.
type row struct {
	key      int
	amount   int64
	note     string // empty for null
	sequence int64
	kind     value.RowKind
}

const (
	columnsOfRow = "hundreds INT, rest STRING, amount BIGINT, note STRING"
	plenty       = 64 << 20 // of memory
)

func keyOf(key int) []value.Datum {
	return []value.Datum{value.Int(int64(key / 100)), {Bytes: []byte{byte('0' + key%100/10), byte('0' + key%10)}}}
}

// engine is a merge engine's settings, and its model, which gets the versions of a key by sequence number.
type engine struct {
	settings []string
	merge    func(versions []row) row
}

var (
	deduplicate = engine{merge: func(versions []row) row { return versions[len(versions)-1] }}

	greatestAmount = engine{[]string{"sequence.field=amount"}, func(versions []row) row {
		return slices.MaxFunc(versions, func(a, b row) int {
			return cmp.Or(cmp.Compare(a.amount, b.amount), cmp.Compare(a.sequence, b.sequence))
		})
	}}

	leastAmount = engine{[]string{"sequence.field=amount", "sequence.field.sort-order=descending"}, func(versions []row) row {
		return slices.MaxFunc(versions, func(a, b row) int {
			return cmp.Or(cmp.Compare(b.amount, a.amount), cmp.Compare(a.sequence, b.sequence))
		})
	}}

	sum = engine{[]string{"merge-engine=aggregation", "fields.amount.aggregate-function=sum", "fields.note.ignore-retract=true"}, sumOf}

	engines = []engine{deduplicate, greatestAmount, leastAmount, sum}
)

func sumOf(versions []row) row {
	if len(versions) == 1 {
		return versions[0]
	}
	total := row{key: versions[0].key, sequence: versions[len(versions)-1].sequence}
	for _, v := range versions {
		if value.IsRetract(v.kind) {
			total.amount -= v.amount
		} else {
			total.amount += v.amount
			total.note = cmp.Or(v.note, total.note)
		}
	}
	return total
}

func byKeyAndSequence(a, b row) int {
	return cmp.Or(cmp.Compare(a.key, b.key), cmp.Compare(a.sequence, b.sequence))
}

// mergeAll returns one row for each key, in order.
func (e engine) mergeAll(rows []row) (merged []row) {
	versions := map[int][]row{}
	for _, r := range slices.SortedFunc(slices.Values(rows), byKeyAndSequence) {
		versions[r.key] = append(versions[r.key], r)
	}
	for _, key := range slices.Sorted(maps.Keys(versions)) {
		merged = append(merged, e.merge(versions[key]))
	}
	return merged
}

func where(rows []row, keep func(row) bool) []row {
	return slices.DeleteFunc(slices.Clone(rows), func(r row) bool { return !keep(r) })
}

func isAdd(r row) bool { return !value.IsRetract(r.kind) }

// bucket is the files of one bucket in memory.
type bucket struct {
	t            testing.TB
	dir          *datafile.Dir
	random       *rand.Rand
	nextSequence int64
}

type oneSchema struct{ schema *schema.Schema }

func (s oneSchema) Schema(context.Context, int64) (*schema.Schema, error) { return s.schema, nil }

// newBucket has small pages, so that a few hundred rows are enough to skip and to copy some.
func newBucket(t testing.TB, seed uint64, settings ...string) *bucket {
	t.Helper()
	common := []string{"key=hundreds,rest", "file.compression=none", "parquet.page.row.count.limit=20", "tamp.page-copy.min-size=200b"}
	s, err := schema.New(Define(t, columnsOfRow, slices.Concat(common, settings)...))
	OK(t, err)
	table, err := spec.New(s)
	OK(t, err)
	unpartitioned := manifest.Partition(value.EncodeRow(nil, nil))
	dir, err := datafile.NewDir(store.NewMemory(), oneSchema{s}, table, manifest.Bucket{Partition: unpartitioned})
	OK(t, err)
	return &bucket{t: t, dir: dir, random: rand.New(rand.NewPCG(seed, 0))}
}

func drawBucket(rt *rapid.T, t testing.TB, settings ...string) *bucket {
	return newBucket(t, rapid.Uint64().Draw(rt, "seed"), settings...)
}

// newRow returns a row that is newer than all before it.
func (b *bucket) newRow(key int, hasRetracts bool) row {
	r := row{key: key, amount: b.random.Int64N(4), sequence: b.nextSequence}
	b.nextSequence++
	if b.random.IntN(4) > 0 {
		r.note = fmt.Sprint("note ", r.sequence)
	}
	if hasRetracts {
		r.kind = b.random.Int32N(4)
	}
	return r
}

// flush writes rows whose sequence numbers follow each other.
func (b *bucket) flush(rows []row) merge.Written {
	b.t.Helper()
	f := merge.Flush{Dir: b.dir, FirstSequence: rows[0].sequence, Changelog: b.dir.Table.Producer == spec.InputProducer}
	f.Columns = column.NewAll(b.dir.Table.Schema.Fields)
	for _, r := range rows {
		// The buffer holds each row twice: once as the row of some other bucket.
		for range 2 {
			for i, d := range append(keyOf(r.key), value.Int(r.amount), value.Datum{Bytes: []byte(r.note), Null: r.note == ""}) {
				f.Columns[i].Append(d)
			}
			f.Kinds = append(f.Kinds, r.kind)
		}
		f.Rows = append(f.Rows, int32(len(f.Kinds)-1))
	}
	written, err := f.Write(b.t.Context())
	OK(b.t, err)
	return written
}

// run is a file with a deletion vector, and all of its rows.
type run struct {
	merge.Input
	rows []row
}

// shape describes the keys of a run: first, first+stride, and so on.
type shape struct {
	first, stride, rows int
	hasRetracts         bool
	deletedRows         int
}

func drawShape(t *rapid.T) shape {
	return shape{
		first:       50 * rapid.IntRange(0, 8).Draw(t, "first"),
		stride:      rapid.SampledFrom([]int{1, 2, 7}).Draw(t, "stride"),
		rows:        rapid.SampledFrom([]int{1, 30, 300}).Draw(t, "rows"),
		hasRetracts: rapid.Bool().Draw(t, "has retracts"),
		deletedRows: rapid.SampledFrom([]int{0, 0, 2, 40}).Draw(t, "deleted rows"),
	}
}

func (b *bucket) newRun(s shape, level int) run {
	r := run{Input: merge.Input{Deleted: roaring.New()}}
	for i := range s.rows {
		r.rows = append(r.rows, b.newRow(s.first+i*s.stride, s.hasRetracts))
	}
	for range s.deletedRows {
		r.Deleted.AddInt(b.random.IntN(s.rows))
	}
	r.File = b.flush(r.rows).Data[0].AtLevel(level)
	return r
}

// drawRuns returns one to five runs of level 0, newest first.
func (b *bucket) drawRuns(t *rapid.T) (runs []run) {
	for range rapid.IntRange(1, 5).Draw(t, "runs") {
		runs = slices.Insert(runs, 0, b.newRun(drawShape(t), 0))
	}
	return runs
}

func inputsOf(runs ...run) (inputs []merge.Input) {
	for _, r := range runs {
		inputs = append(inputs, r.Input)
	}
	return inputs
}

func liveRows(runs ...run) (rows []row) {
	for _, r := range runs {
		for at := range r.rows {
			if !r.Deleted.ContainsInt(at) {
				rows = append(rows, r.rows[at])
			}
		}
	}
	return rows
}

// rowsOf takes the columns in the order of datafile.Dir.Fields.
func rowsOf(columns []*column.Vector) (rows []row) {
	for i := range columns[0].Len {
		rest := columns[1].Bytes(i)
		rows = append(rows, row{
			key:      100*int(columns[0].Int32[i]) + 10*int(rest[0]-'0') + int(rest[1]-'0'),
			amount:   columns[2].Int64[i],
			note:     string(columns[3].Bytes(i)),
			sequence: columns[4].Int64[i],
			kind:     columns[5].Int32[i],
		})
	}
	return rows
}

// stored reads files without the package under test.
func (b *bucket) stored(files ...*manifest.File) []row {
	b.t.Helper()
	columns := column.NewAll(b.dir.Fields)
	for _, f := range files {
		reader, err := b.dir.Open(b.t.Context(), f)
		OK(b.t, err)
		for _, i := range b.dir.Columns() {
			OK(b.t, reader.Read(i, columns[i], 0, int(f.Rows)))
		}
		reader.Close()
	}
	return rowsOf(columns)
}

// drain reads a stream to its end, and closes it.
func (b *bucket) drain(s *merge.Stream) []row {
	b.t.Helper()
	defer s.Close()
	columns := column.NewAll(b.dir.Fields)
	for {
		step, err := s.Next()
		OK(b.t, err)
		if step == nil {
			return rowsOf(columns)
		}
		for _, i := range b.dir.Columns() {
			v, err := s.Column(step, i)
			OK(b.t, err)
			columns[i].AppendRange(v, 0, step.Len())
		}
	}
}

func (b *bucket) read(inputs []merge.Input, rules merge.Rules, options merge.Options) []row {
	b.t.Helper()
	s, err := merge.Open(b.t.Context(), b.dir, inputs, rules, options)
	OK(b.t, err)
	return b.drain(s)
}

func (b *bucket) rewrite(r merge.Rewrite) merge.Written {
	b.t.Helper()
	r.Dir = b.dir
	r.Memory = cmp.Or(r.Memory, plenty)
	written, err := r.Write(b.t.Context())
	OK(b.t, err)
	return written
}

func expectRows(t testing.TB, got, want []row) {
	t.Helper()
	if !slices.Equal(got, want) {
		spell := func(rows []row) []string {
			return Each(len(rows), func(i int) string { return fmt.Sprintf("%+v", rows[i]) })
		}
		Same(t, spell(got), spell(want))
	}
}
