package service_test

import (
	"bytes"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/service"
)

func TestARequestedFullCompactionOutlastsARestart(t *testing.T) {
	w := newWarehouse(t)
	tables := map[string]*Table{"asked": w.create("asked"), "withdrawn": w.create("withdrawn")}
	// At this rate the merges would take hours.
	s := serve(t, service.Config{BytesPerSecond: 20}, w.faults)
	for name, x := range tables {
		x.CommitNewKeys(0, 20_000)
		x.CommitNewKeys(1, 20_000)
		s.awaitIdle(name, x)
		s.act("compact", name)
		s.awaitState(name, "compacting")
	}
	s.act("abort", "withdrawn")
	s.stop()

	expectFiles := func(want map[string]int) {
		t.Helper()
		s := serve(t, service.Config{}, w.faults)
		for name, x := range tables {
			s.awaitIdle(name, x)
			if len(x.Files()) != want[name] {
				t.Errorf("%s has %d files, want %d", name, len(x.Files()), want[name])
			}
		}
		s.await("the request is gone", func() bool { return !Exists(t, w.dir, "*/tamp/*") })
		s.stop()
	}
	expectFiles(map[string]int{"asked": 1, "withdrawn": 2})
	tables["asked"].CommitNewKeys(2, 1)
	expectFiles(map[string]int{"asked": 2, "withdrawn": 2})
}

// lockedBuffer is a log that a test can read.
type lockedBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *lockedBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

func TestADeletedTableIsNoError(t *testing.T) {
	for _, during := range []string{"a merge", "a commit", "a look", "expiry", "idleness"} {
		t.Run(during, func(t *testing.T) {
			w := newWarehouse(t)
			x := backlog(w.create("t"), 9)
			remove := sync.OnceFunc(func() {
				if err := os.Rename(w.dir+"/t", t.TempDir()+"/t"); err != nil {
					t.Error(err)
				}
			})
			op, prefix, _ := strings.Cut(map[string]string{
				"a merge": "read t/bucket-0", "a commit": "put t/manifest", "a look": "get t/manifest", "expiry": "list t/consumer",
			}[during], " ")
			w.faults.Before(op, prefix, remove)
			var log lockedBuffer
			s := serve(t, service.Config{Log: slog.New(slog.NewTextHandler(&log, nil)), Scan: 200 * time.Millisecond}, w.faults)
			if during == "idleness" {
				s.awaitIdle("t", x)
				remove()
			}
			s.await("the table is gone", func() bool { return !Exists(t, w.dir, "t/schema") && len(s.Status().Tables) == 0 })
			s.stop()
			if strings.Contains(log.String(), "ERROR") {
				t.Error(log.String())
			}
		})
	}
}

func TestAFileThatStaysMissingIsAnError(t *testing.T) {
	w := newWarehouse(t)
	x := backlog(w.create("t"), 9)
	lost := x.Files()[0].Name
	OK(t, os.Remove(w.dir+"/t/bucket-0/"+lost))
	var log lockedBuffer
	s := serve(t, service.Config{Log: slog.New(slog.NewTextHandler(&log, nil))}, w.faults)
	s.await("it is logged", func() bool { return strings.Contains(log.String(), "ERROR") && strings.Contains(log.String(), lost) })
}

func TestAnAlterationEndsABucketsBackoff(t *testing.T) {
	InBubble(t, func(t *testing.T) {
		x := backlog(New(t, "k INT, v INT", "file.compression=none"), 9)
		broken := x.Reopen().Faults
		broken.Around(func(call Call, do func() error) error {
			if call.Op == "read" {
				return ErrInjected
			}
			return do()
		})
		s, stop := serveInBubble(t, broken)
		defer stop()
		time.Sleep(10 * time.Minute) // The next try is over three minutes away.
		broken.Around(nil)
		_, err := x.Alter(t.Context(), schema.SetOption("target-file-size", "1mb"))
		OK(t, err)
		s.Notify(broken.String())
		time.Sleep(time.Second)
		if len(x.Files()) != 1 {
			t.Errorf("%+v", s.Status().Tables)
		}
	})
}

func TestACorrectedSchemaFileIsNoticed(t *testing.T) {
	const trigger = `"num-sorted-run.compaction-trigger": `
	for name, wrong := range map[string]string{"garbled": `5"`, "refused": `"many"`, "valid": `"50"`} {
		for _, watches := range []bool{true, false} {
			if name == "valid" && !watches {
				continue // Nothing tells an idle table's keeper to look.
			}
			t.Run(fmt.Sprint(name, " ", watches), func(t *testing.T) {
				w := newWarehouse(t)
				x := backlog(w.create("t", "num-sorted-run.compaction-trigger=5"), 9)
				file := w.dir + "/t/schema/schema-0"
				right, err := os.ReadFile(file)
				OK(t, err)
				OK(t, os.WriteFile(file, bytes.Replace(right, []byte(trigger+`"5"`), []byte(trigger+wrong), 1), 0o644))
				s := serve(t, service.Config{NoWatch: !watches}, w.faults)
				if name == "valid" {
					s.awaitState("t", "idle")
				} else {
					s.awaitState("t", "failing")
				}
				OK(t, os.WriteFile(file, right, 0o644))
				s.await("the table is compacted", func() bool { return len(x.Files()) == 1 })
			})
		}
	}
}
