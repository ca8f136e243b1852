package service_test

import (
	"fmt"
	"os"
	"testing"
	"time"

	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/service"
)

func TestADormantTableIsWokenForItsTags(t *testing.T) {
	InBubble(t, func(t *testing.T) { // It is midnight.
		x := New(t, "k INT", "tag.automatic-creation=process-time", "tag.creation-period=hourly", "tag.creation-delay=10min",
			"sink.process-time-zone=UTC", "snapshot.time-retained=1d", "file.compression=none")
		time.Sleep(30 * time.Minute)
		x.Commit("1")
		_, stop := serveInBubble(t, x.Faults.Store)
		time.Sleep(2 * time.Hour)
		stop()

		tags, err := x.Log().Tags(t.Context())
		OK(t, err)
		made := Each(len(tags), func(i int) string {
			return fmt.Sprint(tags[i].Name, " at ", tags[i].Snapshot.Time().UTC().Format("15:04"))
		})
		Same(t, made, []string{"1999-12-31 23 at 00:30", "2000-01-01 00 at 01:10", "2000-01-01 01 at 02:10"})
	})
}

func TestTheOutputOfAWaitingTaskIsNoOrphan(t *testing.T) {
	w := newWarehouse(t)
	x := w.create("t", "bucket=2", vectors, "tamp.orphans.interval=20ms", "tamp.orphans.older-than=1s")
	x.CommitNewKeys(0, 100)
	x.CommitNewKeys(1, 100)
	open := gate(w, func(call Call) bool { return isReadOfBucket(call, 1) })
	defer open()
	s := serve(t, service.Config{Scan: 40 * time.Millisecond}, w.faults)
	s.await("bucket 0 is merged", func() bool { return Exists(t, w.dir, "t/bucket-0/data-tamp*") })
	time.Sleep(time.Second)

	orphan := w.dir + "/t/bucket-0/data-lost.parquet"
	OK(t, os.WriteFile(orphan, nil, 0o644))
	OK(t, os.Chtimes(orphan, time.Time{}, time.Now().Add(-time.Hour)))
	s.await("orphans were removed", func() bool { return !Exists(t, w.dir, "t/bucket-0/*lost*") })
	open()
	s.awaitIdle("t", x)
	s.stop()
	x.ExpectWholeCommits(200)
	x.ExpectClean()
}
