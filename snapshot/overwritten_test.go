package snapshot_test

import (
	"testing"
	"time"

	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/table"
)

func TestExpiryWaitsForAFileThatJavaIsWriting(t *testing.T) {
	for _, file := range []string{"consumer/consumer-flink", "tag/tag-daily"} {
		InBubble(t, func(t *testing.T) {
			x := New(t, "k INT", "file.compression=none")
			x.Commit("1")
			x.Commit("2")
			x.Commit("3")
			OK(t, x.Log().SaveConsumer(t.Context(), "flink", 2))
			_, err := x.Log().CreateTag(t.Context(), "daily", 1, 0)
			OK(t, err)
			whole, err := x.Store().Get(t.Context(), file)
			OK(t, err)

			put(t, x, file, "")
			_, err = x.KeepingOne().Expire(t.Context(), table.ExpireOptions{})
			Refused(t, err, file)

			time.AfterFunc(time.Second, func() { put(t, x, file, string(whole)) })
			x.ExpireAll()
			earliest, err := x.Log().Earliest(t.Context())
			OK(t, err)
			if earliest.ID != 2 {
				t.Fatalf("the earliest snapshot is %d, but the consumer needs 2", earliest.ID)
			}
			x.ExpectScan(table.ScanOptions{Tag: "daily"}, "1")
		})
	}
}
