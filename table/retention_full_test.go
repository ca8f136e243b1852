package table_test

import (
	"errors"
	"fmt"
	"math"
	"testing"
	"time"

	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/store"
	"github.com/tamp-lake/tamp/table"
)

func TestASnapshotAwaitsItsTagOnAFullStore(t *testing.T) {
	for _, deletions := range []int64{1, math.MaxInt64} {
		x := New(t, "k INT", "tag.automatic-creation=watermark")
		for i, day := range []int{1, 1, 1, 2, 2} {
			x.Reopen().Commit(fmt.Sprint(i))
			setField(t, x, fmt.Sprint("snapshot/snapshot-", i+1), "watermark", time.Date(2026, 3, day, 10, 0, 0, 0, time.UTC).UnixMilli())
		}
		_, err := x.CreateTag(t.Context(), "2026-02-28", 1)
		OK(t, err)
		x = x.Reopen()
		x.Faults.FullUntil(deletions, nil)
		done, err := x.KeepingOne().Expire(t.Context(), table.ExpireOptions{})
		if deletions == 1 {
			OK(t, err)
			Same(t, []string{fmt.Sprint(done.CreatedTags, " tag, ", done.Snapshots, " snapshots")}, []string{"1 tag, 4 snapshots"})
		} else if !errors.Is(err, store.ErrFull) || done.Files == 0 {
			t.Errorf("got %+v, %v", done, err)
		}
		Same(t, tagsAfterExpiry(t, x), []string{"2026-02-28=1", "2026-03-01=4"})
		x.ExpectScan(table.ScanOptions{Tag: "2026-03-01"}, "0", "1", "2", "3")
		x.ExpectClean()
	}
}

func TestPartitionsExpireOnceSnapshotsHaveMadeRoom(t *testing.T) {
	today := time.Now().Format(time.DateOnly)
	x := New(t, "k INT, p STRING", "key=k,p", "partition=p", "partition.expiration-time=7d")
	x.Commit(`1, "2020-01-02"`)
	x.Commit(`1, "` + today + `"`)
	x.Faults.FullUntil(1, nil)
	if done := x.ExpireAll(); done.Partitions != 1 || done.Snapshots != 2 {
		t.Errorf("got %+v", done)
	}
	x.Expect("1," + today)
	if left := x.Stored("p=2020-01-02"); len(left) > 0 {
		t.Errorf("%v is left", left)
	}
}
