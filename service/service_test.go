package service_test

import (
	"encoding/json"
	"fmt"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tamp-lake/tamp/compactor"
	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/service"
	"github.com/tamp-lake/tamp/table"
)

const vectors = "deletion-vectors.enabled=true"

func TestTablesComeAndGo(t *testing.T) {
	for name, config := range map[string]service.Config{"watching": {}, "scanning": {NoWatch: true, Scan: 50 * time.Millisecond}} {
		t.Run(name, func(t *testing.T) {
			w := newWarehouse(t)
			config.Include, config.Exclude = []string{"*.db"}, []string{"*/tmp_*"}
			first, left := backlog(w.create("a.db/first"), 9), []*Table{backlog(w.create("a.db/tmp_1"), 9), backlog(w.create("other/t"), 9)}
			s := serve(t, config, w.faults)
			s.awaitIdle("a.db/first", first)

			second := w.create("b.db/second", vectors)
			s.awaitIdle("b.db/second", second)
			second.Commit("1, 1")
			s.awaitIdle("b.db/second", second)
			second.Expect("1,1")

			first.Commit("1, 1")
			_, err := first.Alter(t.Context(), schema.SetOption("full-compaction.delta-commits", "1"))
			OK(t, err)
			s.await("the new option is used", func() bool { return len(first.Files()) == 1 })

			OK(t, os.Rename(w.dir+"/a.db/first", t.TempDir()+"/first"))
			s.await("one table is left", func() bool { return len(s.Status().Tables) == 1 })
			for _, x := range left {
				if len(x.Files()) != 5 {
					t.Errorf("%s was compacted", x.Store())
				}
			}
		})
	}
}

func TestADormantTableCostsOneSmallRequestAndWakes(t *testing.T) {
	w := newWarehouse(t)
	x := backlog(w.create("t", vectors), 9)
	s := serve(t, service.Config{NoWatch: true, Scan: 20 * time.Millisecond}, w.faults)
	s.awaitState("t", "dormant")
	w.faults.Calls()
	var probes int
	s.await("it was probed often", func() bool {
		for _, call := range w.faults.Calls() {
			if call.Op == "get" && !strings.Contains(call.Name, "manifest") {
				probes++
			} else if call.Op != "list" || call.Name != "" {
				t.Fatalf("a dormant table costs %v", call)
			}
		}
		return probes > 10
	})
	x.Commit("1, -1")
	s.awaitIdle("t", x)
	x.ExpectWhere("k = 1", "1,-1")
}

func TestItFollowsDeltas(t *testing.T) {
	w := newWarehouse(t)
	x := backlog(w.create("t", "num-sorted-run.compaction-trigger=99"), 9)
	s := serve(t, service.Config{NoWatch: true}, w.faults)
	s.awaitIdle("t", x)
	w.faults.Calls()
	x.Commit("1, 1")
	s.act("notify", x.Store().String())
	s.awaitIdle("t", x)
	var manifests int
	for _, name := range w.faults.Names("get") {
		if strings.HasPrefix(path.Base(name), "manifest-") && !strings.Contains(name, "manifest-list") {
			manifests++
		}
	}
	if manifests != 1 {
		t.Errorf("one commit made it read %d manifests", manifests)
	}
}

// gate holds up the service's reads of a table's data.
func gate(w *warehouse, held func(Call) bool) (open func()) {
	opened := make(chan struct{})
	w.faults.Around(func(call Call, do func() error) error {
		if call.Op == "read" && held(call) {
			<-opened
		}
		return do()
	})
	return sync.OnceFunc(func() { close(opened) })
}

func TestSlotsAreSharedByUrgency(t *testing.T) {
	w := newWarehouse(t)
	tables := map[string]*Table{"first": backlog(w.create("first"), 9), "second": backlog(w.create("second"), 9)}
	open := gate(w, func(Call) bool { return true })
	defer open()
	s := serve(t, service.Config{Slots: 2}, w.faults)
	s.await("both slots are taken", func() bool { return len(s.Status().Tasks) == 2 })
	for i := range 12 {
		tables[fmt.Sprint("t", i)] = backlog(w.create(fmt.Sprint("t", i)), 9)
	}
	tables["urgent"] = w.create("urgent", "num-sorted-run.compaction-trigger=50")
	for range 10 {
		backlog(tables["urgent"], 9)
	}
	for i := range 12 {
		s.awaitState(fmt.Sprint("t", i), "queued")
	}
	s.awaitState("urgent", "queued")
	if status := s.Status(); len(status.Tasks) != 2 || status.Tables[0].Name != "urgent" {
		t.Fatalf("%+v", status)
	}
	w.faults.Calls()
	open()
	for name, x := range tables {
		s.awaitIdle(name, x)
		if len(x.Files()) != 1 {
			t.Errorf("%s has %d files", name, len(x.Files()))
		}
	}
	var order []string
	for _, name := range w.faults.Names("read") {
		if name, _, _ = strings.Cut(name, "/"); name != "first" && name != "second" && !slices.Contains(order, name) {
			order = append(order, name)
		}
	}
	if slices.Index(order, "urgent") > len(order)/2 {
		t.Errorf("the tables were compacted in the order %v", order)
	}
}

func TestBucketsShareACommit(t *testing.T) {
	w := newWarehouse(t)
	x := backlog(w.create("t", "bucket=16"), 200)
	s := serve(t, service.Config{}, w.faults)
	s.awaitIdle("t", x)
	h, err := compactor.ReadHistory(t.Context(), x.Table, 100)
	OK(t, err)
	if len(h.Compactions) >= 16 || len(x.Files()) != 16 || h.WriteAmplification() < 1.1 || h.WriteAmplification() > 1.4 {
		t.Errorf("%d files after %+v", len(x.Files()), h)
	}
}

func TestALongMergeNeverDelaysNewRows(t *testing.T) {
	w := newWarehouse(t)
	large := w.create("large", vectors)
	other := w.create("other", vectors)
	waiting := w.create("waiting")
	large.Commit(Each(60_000, func(i int) string { return fmt.Sprint(i, ",", i*i%99991) })...)
	large.Full()
	large.Commit("0, -1")
	large.Compact(compactor.Options{})
	s := serve(t, service.Config{Slots: 2, SmallMerge: 20_000}, w.faults)
	s.awaitIdle("large", large)

	// The merge is held as it ends, since lookups read the same files.
	held, release := new(atomic.Bool), make(chan struct{})
	open := sync.OnceFunc(func() { close(release) })
	defer open()
	w.faults.Around(func(call Call, do func() error) error {
		if call.Op == "upload" && held.CompareAndSwap(false, true) {
			<-release
		}
		return do()
	})
	s.act("compact", "large")
	s.await("the merge is held", held.Load)
	backlog(waiting, 20_000)
	s.awaitState("waiting", "queued")
	for v := range 8 {
		for _, x := range []*Table{large, other} {
			x.Commit(fmt.Sprint("1, ", v), fmt.Sprint("-D ", v+2, ", 0"))
			s.await("the rows show", func() bool { return x.Levels()[0] > 0 })
			x.ExpectWhere("k = 1", fmt.Sprint("1,", v))
		}
	}
	if s.table("waiting").State != "queued" {
		t.Error("a second large merge took the last slot")
	}
	open()
	s.awaitIdle("large", large)
	s.awaitIdle("waiting", waiting)
	large.ExpectWhere("k <= 10", "0,-1", "1,7", "10,100")
	if _, metrics := s.request("GET", "/metrics"); !strings.Contains(metrics, `tamp_tasks_total{lane="heavy",outcome="conflict"} 0`) {
		t.Errorf("the long merge was lost:\n%s", metrics)
	}
	s.stop()
	large.ExpectTidy()
}

func TestALowGainMergeWaitsForAnIdleMoment(t *testing.T) {
	w := newWarehouse(t)
	backlog(w.create("busy"), 9)
	open := gate(w, func(call Call) bool { return strings.HasPrefix(call.Name, "busy/") })
	defer open()
	s := serve(t, service.Config{Slots: 4, SmallMerge: 20_000}, w.faults)
	s.awaitState("busy", "compacting")
	start, end := time.Now().Hour(), (time.Now().Hour()+2)%24
	tables := map[string]*Table{"any": w.create("any"), "offpeak": w.create("offpeak",
		fmt.Sprint("compaction.offpeak.start.hour=", start), fmt.Sprint("compaction.offpeak.end.hour=", end))}
	for name, x := range tables {
		x.Commit(Each(60_000, func(i int) string { return fmt.Sprint(i, ",", i*i%99991) })...)
		s.awaitIdle(name, x)
		time.Sleep(2 * time.Millisecond)
		s.act("rewrite", name)
	}
	s.await("the off-peak table is rewritten", func() bool { return tables["offpeak"].Levels()[0] == 5 })
	s.awaitState("any", "queued")
	open()
	s.await("the other is rewritten", func() bool { return tables["any"].Levels()[0] == 5 })
}

func TestAFailingBucketHoldsUpNothingElse(t *testing.T) {
	w := newWarehouse(t)
	broken, sound := backlog(w.create("broken", "bucket=2"), 50), backlog(w.create("sound"), 50)
	OK(t, os.MkdirAll(w.dir+"/garbled/schema", 0o755))
	OK(t, os.WriteFile(w.dir+"/garbled/schema/schema-0", []byte("{"), 0o644))
	var failing atomic.Bool
	failing.Store(true)
	w.faults.Around(func(call Call, do func() error) error {
		if failing.Load() && strings.HasPrefix(call.Name, "broken/bucket-0") {
			return ErrInjected
		}
		return do()
	})
	s := serve(t, service.Config{}, w.faults)
	s.awaitIdle("sound", sound)
	s.await("the other bucket is compacted", func() bool { return len(broken.Files()) == 6 })
	for name, words := range map[string]string{"broken": "injected failure", "garbled": "schema-0"} {
		s.await(name+" shows its error", func() bool { return s.table(name).State == "failing" && strings.Contains(s.table(name).Message, words) })
	}
	failing.Store(false)
	s.awaitIdle("broken", broken)
	s.stop()
	broken.ExpectTidy()
}

func TestALastingConflictIsAFailure(t *testing.T) {
	w := newWarehouse(t)
	x := backlog(w.create("t"), 9)
	x.Full()
	backlog(x, 9)
	s := serve(t, service.Config{Options: map[string]string{"commit.strict-mode.last-safe-snapshot": "1"}}, w.faults)
	s.await("the conflict shows", func() bool { return strings.Contains(s.table("t").Message, "strict-mode") })
}

func TestItStandsBackFromAnotherCompactor(t *testing.T) {
	w := newWarehouse(t)
	x := backlog(w.create("t"), 9)
	x.Full()
	file := fmt.Sprint(w.dir, "/t/snapshot/snapshot-", x.Head().ID())
	var fields map[string]json.RawMessage
	text, err := os.ReadFile(file)
	OK(t, err)
	OK(t, json.Unmarshal(text, &fields))
	delete(fields, "writerVersion")
	text, err = json.Marshal(fields)
	OK(t, err)
	OK(t, os.WriteFile(file, text, 0o644))
	backlog(x.Reopen(), 9)

	s := serve(t, service.Config{}, w.faults)
	s.awaitState("t", "standing back")
	if code, _ := s.request("POST", "/api/compact?table=t"); code != 400 || len(x.Files()) != 6 {
		t.Errorf("it answers %d, and there are %d files", code, len(x.Files()))
	}
	s.stop()
	serve(t, service.Config{StandBack: 500 * time.Millisecond}, w.faults).awaitIdle("t", x)
}

func TestPauseOutlastsARestartAndAbortLeavesNothing(t *testing.T) {
	w := newWarehouse(t)
	x := w.create("t")
	s := serve(t, service.Config{}, w.faults)
	s.awaitIdle("t", x)
	s.act("pause", "t")
	s.stop()
	backlog(x, 20_000)

	// At this rate the merge would take hours.
	s = serve(t, service.Config{BytesPerSecond: 20}, w.faults)
	s.awaitState("t", "paused")
	if s.table("t").BacklogBytes == 0 {
		t.Error("the backlog is not reported")
	}
	s.act("resume", "t")
	s.awaitState("t", "compacting")
	s.act("rewrite", "t")
	s.act("abort", "t")
	s.await("a task is aborted", func() bool {
		_, metrics := s.request("GET", "/metrics")
		return strings.Contains(metrics, `outcome="aborted"} 1`)
	})
	s.stop()
	current, err := x.Schema(t.Context())
	OK(t, err)
	if len(current.Options) != 2 || len(x.Files()) != 5 {
		t.Errorf("%d files, and the options %v", len(x.Files()), current.Options)
	}
	x.ExpectTidy()
}

func TestSchedulesAndRetentionNeedNoCommit(t *testing.T) {
	w := newWarehouse(t)
	x := w.create("t", "tamp.full-compaction.cron=@every 1s", "snapshot.num-retained.min=1", "snapshot.time-retained=300ms",
		"tamp.orphans.interval=100ms", "tamp.orphans.older-than=1h", "tag.automatic-creation=process-time")
	x.Commit("1, 1")
	x.Commit("1, 2")
	orphan := w.dir + "/t/bucket-0/data-lost.parquet"
	OK(t, os.WriteFile(orphan, nil, 0o644))
	OK(t, os.Chtimes(orphan, time.Time{}, time.Now().Add(-2*time.Hour)))
	s := serve(t, service.Config{Scan: 50 * time.Millisecond}, w.faults)
	s.await("only the compacted snapshot is left", func() bool {
		return Exists(t, w.dir, "t/snapshot/snapshot-3") && !Exists(t, w.dir, "t/snapshot/snapshot-[12]") && !Exists(t, w.dir, "t/bucket-0/*lost*")
	})
	tags, err := x.Log().Tags(t.Context())
	OK(t, err)
	x.ExpectScan(table.ScanOptions{Tag: tags[0].Name}, "1,1")
	x.ExpectScan(table.ScanOptions{ReadOptimized: true}, "1,2")
}

func TestFiftyTablesFallDueTogether(t *testing.T) {
	w, tables := newWarehouse(t), map[string]*Table{}
	for _, name := range Each(50, strconv.Itoa) {
		tables[name] = w.create(name, "num-sorted-run.compaction-trigger=2", "compaction.size-ratio=100")
		tables[name].Commit("1, 1")
		tables[name].Commit("1, 2")
	}
	// The store sees a merge from its first read of data until its upload, which waits until all are due.
	var mu sync.Mutex
	merging := map[string]bool{}
	most := 0
	allDue := make(chan struct{})
	open := sync.OnceFunc(func() { close(allDue) })
	defer open()
	w.faults.Around(func(call Call, do func() error) error {
		if call.Op == "upload" {
			<-allDue
		}
		mu.Lock()
		switch call.Op {
		case "read":
			merging[path.Dir(call.Name)] = true
		case "upload":
			delete(merging, path.Dir(call.Name))
		}
		most = max(most, len(merging))
		mu.Unlock()
		return do()
	})
	s := serve(t, service.Config{Slots: 2}, w.faults)
	s.await("two merge and the rest wait", func() bool {
		mu.Lock()
		defer mu.Unlock()
		return most >= 2 && len(slices.DeleteFunc(s.Status().Tables, func(t service.TableStatus) bool { return t.State != "queued" })) == 48
	})
	open()
	for name, x := range tables {
		s.awaitIdle(name, x)
		x.ExpectScan(table.ScanOptions{ReadOptimized: true}, "1,2")
	}
	s.stop()
	if most != 2 {
		t.Errorf("%d merges ran at once", most)
	}
}

func TestAPartitionThatExpiresUnderATaskStaysGone(t *testing.T) {
	w := newWarehouse(t)
	x := w.create("t", "key=k,v", "partition=v", "partition.expiration-strategy=update-time")
	for range 5 {
		x.Commit("1, 1")
	}
	open := gate(w, func(Call) bool { return true })
	defer open()
	s := serve(t, service.Config{}, w.faults)
	s.awaitState("t", "compacting")
	time.Sleep(2 * time.Millisecond)
	x.With("partition.expiration-time=1ms").ExpireAll()
	open()
	s.awaitIdle("t", x)
	if _, metrics := s.request("GET", "/metrics"); !strings.Contains(metrics, `tamp_tasks_total{lane="fresh",outcome="failed"} 0`) {
		t.Errorf("the task was not just dropped:\n%s", metrics)
	}
	s.stop()
	x.Expect()
	x.ExpectTidy()
}

func TestATableInAWarehouseMayBeALink(t *testing.T) {
	w, elsewhere := newWarehouse(t), newWarehouse(t)
	x := backlog(elsewhere.create("t"), 9)
	OK(t, os.Symlink(elsewhere.dir+"/t", w.dir+"/t"))
	serve(t, service.Config{}, w.faults.Store).awaitIdle("t", x)
	if len(x.Files()) != 1 {
		t.Errorf("there are %d files", len(x.Files()))
	}
}
