package merge_test

import (
	"fmt"
	"os"
	"slices"
	"testing"

	"github.com/RoaringBitmap/roaring/v2"
	"pgregory.net/rapid"

	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/engine/merge"
	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
)

// drawMemory sometimes gives so little that a step has a few dozen rows, and that three files which overlap are merged in passes.
func drawMemory(t *rapid.T) int64 {
	return rapid.SampledFrom([]int64{plenty, plenty, 8 << 10}).Draw(t, "memory")
}

func (b *bucket) encodeKey(key int) []byte { return value.EncodeRow(b.dir.Table.KeyTypes, keyOf(key)) }

func TestAFlushMergesItsBuffer(t *testing.T) {
	Check(t, 60, func(rt *rapid.T, t testing.TB) {
		e := rapid.SampledFrom(engines).Draw(rt, "engine")
		b := drawBucket(rt, t, slices.Concat(e.settings, []string{"changelog-producer=input"})...)
		keys := rapid.SampledFrom([]int{3, 150, 5000}).Draw(rt, "keys")
		rows := make([]row, rapid.SampledFrom([]int{1, 40, 1500}).Draw(rt, "rows"))
		for i := range rows {
			rows[i] = b.newRow(b.random.IntN(keys), true)
		}
		written := b.flush(rows)
		expectRows(t, b.stored(written.Data...), e.mergeAll(rows))
		expectRows(t, slices.SortedFunc(slices.Values(b.stored(written.Changelog...)), byKeyAndSequence),
			slices.SortedFunc(slices.Values(rows), byKeyAndSequence))
	})
}

func TestAStreamAgreesWithTheModel(t *testing.T) {
	temporary := t.TempDir()
	t.Setenv("TMPDIR", temporary)
	Check(t, 100, func(rt *rapid.T, t testing.TB) {
		e := rapid.SampledFrom(engines).Draw(rt, "engine")
		b := drawBucket(rt, t, e.settings...)
		runs := b.drawRuns(rt)
		want := e.mergeAll(liveRows(runs...))
		rules := merge.Rules{DropRetracts: rapid.Bool().Draw(rt, "drop retracts")}
		if rules.DropRetracts {
			want = where(want, isAdd)
		}
		expectRows(t, b.read(inputsOf(runs...), rules, merge.Options{Memory: drawMemory(rt)}), want)

		for range 3 {
			key := b.random.IntN(700)
			got := b.read(inputsOf(runs...), rules, merge.Options{Memory: plenty, Key: keyOf(key)})
			expectRows(t, got, where(want, func(r row) bool { return r.key == key }))
		}
		expectRows(t, b.drain(merge.Concat(t.Context(), b.dir, inputsOf(runs...), nil, merge.Options{Memory: plenty})), liveRows(runs...))

		if left, err := os.ReadDir(temporary); err != nil || len(left) > 0 {
			t.Fatalf("spill files are left: %v, %v", left, err)
		}
	})
}

func TestARewriteAgreesWithTheModel(t *testing.T) {
	Check(t, 150, func(rt *rapid.T, t testing.TB) {
		e := rapid.SampledFrom(engines).Draw(rt, "engine")
		b := drawBucket(rt, t, e.settings...)
		runs := b.drawRuns(rt)
		want := e.mergeAll(liveRows(runs...))
		rewrite := merge.Rewrite{Inputs: inputsOf(runs...), Level: 3, Memory: drawMemory(rt), OneCore: rapid.Bool().Draw(rt, "one core")}
		if rapid.Bool().Draw(rt, "has a lower bound") {
			from := b.random.IntN(300)
			rewrite.From = b.encodeKey(from)
			want = where(want, func(r row) bool { return r.key >= from })
		}
		if rapid.Bool().Draw(rt, "has an upper bound") {
			until := 300 + b.random.IntN(300)
			rewrite.Until = b.encodeKey(until)
			want = where(want, func(r row) bool { return r.key < until })
		}
		pivots := rapid.SampledFrom([][]int{nil, {250}, {100, 101, 450}}).Draw(rt, "pivots")
		for _, pivot := range pivots {
			rewrite.Layout.Pivots = append(rewrite.Layout.Pivots, b.encodeKey(pivot))
		}

		written := b.rewrite(rewrite)
		expectRows(t, b.stored(written.Data...), want)
		for _, f := range written.Data {
			rows := b.stored(f)
			first := rows[0].key
			last := rows[len(rows)-1].key
			if !slices.Equal(f.MinKey, b.encodeKey(first)) || !slices.Equal(f.MaxKey, b.encodeKey(last)) || f.Level != 3 {
				t.Fatalf("the file of the keys %d to %d has the entry %+v", first, last, f)
			}
			if slices.ContainsFunc(pivots, func(pivot int) bool { return first < pivot && pivot <= last }) {
				t.Fatalf("the file of the keys %d to %d spans one of the pivots %v", first, last, pivots)
			}
		}
	})
}

func TestARewriteOfSeveralStepsAndFiles(t *testing.T) {
	b := newBucket(t, 1, slices.Concat(sum.settings, []string{"parquet.page.row.count.limit=2000"})...)
	older := b.newRun(shape{stride: 2, rows: 30_000, deletedRows: 100}, 1)
	newer := b.newRun(shape{first: 10_000, stride: 3, rows: 20_000, hasRetracts: true}, 0)
	rewrite := merge.Rewrite{Inputs: inputsOf(newer, older)}
	rewrite.Layout.FileSize = 200 << 10
	var reported int64
	rewrite.Progress = func(rows int64) { reported += rows }
	written := b.rewrite(rewrite)
	expectRows(t, b.stored(written.Data...), sum.mergeAll(liveRows(newer, older)))
	if len(written.Data) < 3 || reported != 50_000 {
		t.Errorf("%d files were written, and %d rows reported", len(written.Data), reported)
	}
}

func TestPagesAreCopiedWhereInputsDoNotOverlap(t *testing.T) {
	b := newBucket(t, 1)
	older := b.newRun(shape{stride: 1, rows: 1000}, 1)
	for _, c := range []struct {
		name             string
		newer            shape
		reencode, copies bool
	}{
		{name: "beside", newer: shape{first: 2000, stride: 1, rows: 1000}, copies: true},
		{name: "beside, but told not to", newer: shape{first: 2000, stride: 1, rows: 1000}, reencode: true},
		{name: "on the same keys", newer: shape{stride: 1, rows: 1000}},
	} {
		newer := b.newRun(c.newer, 0)
		written := b.rewrite(merge.Rewrite{Inputs: inputsOf(newer, older), Reencode: c.reencode})
		expectRows(t, b.stored(written.Data...), deduplicate.mergeAll(liveRows(newer, older)))
		if copied := written.CopiedBytes > 0; copied != c.copies {
			t.Errorf("%s: %d bytes were copied", c.name, written.CopiedBytes)
		}
	}
}

func TestRecentRetractsAreKeptInAFileOfTheirOwn(t *testing.T) {
	b := newBucket(t, 1)
	r := b.newRun(shape{stride: 1, rows: 100, hasRetracts: true}, 0)
	keepFrom := where(r.rows, func(r row) bool { return !isAdd(r) })[10].sequence
	rules := merge.Rules{DropRetracts: true, KeepRetractsAt: 4, KeepFrom: keepFrom}
	written := b.rewrite(merge.Rewrite{Inputs: inputsOf(r), Level: 5, Rules: rules})
	if len(written.Data) != 2 || written.Data[1].Level != 4 {
		t.Fatalf("the files are %+v", written.Data)
	}
	expectRows(t, b.stored(written.Data[0]), where(r.rows, isAdd))
	expectRows(t, b.stored(written.Data[1]), where(r.rows, func(r row) bool { return !isAdd(r) && r.sequence >= keepFrom }))
}

// changesOf is the model of a changelog. before has at most one row of a key.
func changesOf(before, after []row) (changes []row) {
	as := func(r row, kind value.RowKind) row {
		r.kind = kind
		return r
	}
	for _, now := range after {
		at := slices.IndexFunc(before, func(r row) bool { return r.key == now.key && isAdd(r) })
		switch {
		case at < 0 && isAdd(now):
			changes = append(changes, as(now, value.Insert))
		case at >= 0 && isAdd(now):
			changes = append(changes, as(before[at], value.UpdateBefore), as(now, value.UpdateAfter))
		case at >= 0:
			changes = append(changes, as(before[at], value.Delete))
		}
	}
	return changes
}

func withKeysOf(others []row) func(row) bool {
	keys := map[int]bool{}
	for _, r := range others {
		keys[r.key] = true
	}
	return func(r row) bool { return keys[r.key] }
}

func TestAFullMergeLogsWhatChangedAtTheTopLevel(t *testing.T) {
	Check(t, 40, func(rt *rapid.T, t testing.TB) {
		e := rapid.SampledFrom(engines).Draw(rt, "engine")
		b := drawBucket(rt, t, e.settings...)
		top := b.newRun(shape{stride: 2, rows: 200}, 5)
		level0 := b.drawRuns(rt)
		all := append(slices.Clone(level0), top)
		rules := merge.Rules{DropRetracts: true, Diff: merge.DiffTop, Top: 5}
		written := b.rewrite(merge.Rewrite{Inputs: inputsOf(all...), Rules: rules, Memory: drawMemory(rt)})

		merged := e.mergeAll(liveRows(all...))
		expectRows(t, b.stored(written.Data...), where(merged, isAdd))
		expectRows(t, b.stored(written.Changelog...), changesOf(top.rows, where(merged, withKeysOf(liveRows(level0...)))))
	})
}

func TestALookupFindsTheNewestRowAbove(t *testing.T) {
	Check(t, 60, func(rt *rapid.T, t testing.TB) {
		e := rapid.SampledFrom(engines[:3]).Draw(rt, "engine")
		hasVectors := rapid.Bool().Draw(rt, "deletion vectors")
		settings := []string{"changelog-producer=lookup", fmt.Sprint("deletion-vectors.enabled=", hasVectors)}
		b := drawBucket(rt, t, append(settings, e.settings...)...)
		above := []run{
			b.newRun(shape{stride: 2, rows: 100, deletedRows: 10}, 3),
			b.newRun(shape{first: 250, stride: 1, rows: 300}, 3),
			b.newRun(drawShape(rt), 2),
		}
		level0 := b.drawRuns(rt)
		aboveBefore := liveRows(above...)
		found := where(deduplicate.mergeAll(aboveBefore), withKeysOf(liveRows(level0...)))

		rules := merge.Rules{LeavesLevel0: true, Above: inputsOf(above...), Diff: merge.DiffLevel0}
		written := b.rewrite(merge.Rewrite{Inputs: inputsOf(level0...), Rules: rules, Level: 1, Memory: drawMemory(rt)})
		merged := e.mergeAll(slices.Concat(liveRows(level0...), found))
		expectRows(t, b.stored(written.Data...), merged)
		expectRows(t, b.stored(written.Changelog...), changesOf(found, merged))
		expectRows(t, liveRows(above...), where(aboveBefore, func(r row) bool { return !hasVectors || !slices.Contains(found, r) }))
	})
}

func TestDeletedRowsAreCarriedToAnotherFileByKey(t *testing.T) {
	b := newBucket(t, 1)
	source := b.newRun(shape{stride: 3, rows: 100}, 1)
	outputs := []run{b.newRun(shape{stride: 2, rows: 50}, 2), b.newRun(shape{first: 100, stride: 1, rows: 100}, 2)}
	deleted := roaring.BitmapOf(0, 1, 2, 40, 99) // the keys 0, 3, 6, 120 and 297
	OK(t, merge.CarryDeletions(t.Context(), b.dir, source.File, deleted, inputsOf(outputs...)))
	Same(t, []string{outputs[0].Deleted.String(), outputs[1].Deleted.String()}, []string{"{0,3}", "{20}"})
}

func TestAFileOutsideItsKeyRangeFailsTheRewriteAndLeavesNothing(t *testing.T) {
	for _, reencode := range []bool{false, true} {
		b := newBucket(t, 1)
		sound := b.newRun(shape{stride: 1, rows: 3000}, 1)
		damaged := b.newRun(shape{first: 5000, stride: 1, rows: 100}, 1)
		damaged.File.MaxKey = b.encodeKey(5050)
		rewrite := merge.Rewrite{Dir: b.dir, Inputs: inputsOf(sound, damaged), Reencode: reencode, Memory: plenty}
		rewrite.Layout.FileSize = 1 << 10
		_, err := rewrite.Write(t.Context())
		Refused(t, err, "not within the range")
		Refused(t, err, damaged.File.Name)
		objects, err := b.dir.Store.List(t.Context(), "bucket-0")
		OK(t, err)
		if len(objects) != 2 {
			t.Errorf("the bucket has %v, not just the two inputs", objects)
		}
	}
}
