package snapshot_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tamp-lake/tamp/compactor"
	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/store"
	"github.com/tamp-lake/tamp/writer"
)

const allowUnlocked = "tamp.commit.allow-unlocked=true"

type asS3 struct{ store.Store }

func (asS3) String() string { return "s3://lake/t" }

// javaCommits adds a snapshot that looks like Java's.
func javaCommits(t *testing.T, x *Table, user string, identifier int64) {
	t.Helper()
	other := x.Reopen()
	other.With(allowUnlocked).Commit("0")
	s := *other.Head().Snapshot
	s.WriterVersion = ""
	s.Properties = nil
	s.User = user
	s.Identifier = identifier
	text, err := json.Marshal(s)
	OK(t, err)
	put(t, other, fmt.Sprint("snapshot/snapshot-", s.ID), string(text))
}

// javaStreams makes two commits, an interval apart.
func javaStreams(t *testing.T, x *Table, interval time.Duration) {
	t.Helper()
	javaCommits(t, x, "flink", 1)
	time.Sleep(interval)
	javaCommits(t, x, "flink", 2)
}

func expectJavasTurn(t *testing.T, err error, left time.Duration) {
	t.Helper()
	if refusal, ok := errors.AsType[*snapshot.UnlockedError](err); !ok || time.Until(refusal.Until).Round(time.Second) != left {
		t.Fatalf("want to be kept waiting for %s more, got %v", left, err)
	}
}

// expectCommitAfter commits as a new process would.
func expectCommitAfter(t *testing.T, x *Table, wait time.Duration) {
	t.Helper()
	started := time.Now()
	x.Reopen().Commit("1")
	if time.Since(started) != wait {
		t.Fatalf("the commit waited %s, not %s", time.Since(started), wait)
	}
}

func TestTakingTurnsWithJavaOnS3(t *testing.T) {
	try := func(x *Table) error { return x.TryCommit(writer.Options{}, 0, "1") }
	for name, play := range map[string]func(*testing.T, *Table){
		"a stream is refused until it has missed three commits": func(t *testing.T, x *Table) {
			javaStreams(t, x, time.Minute)
			time.Sleep(70 * time.Second)
			err := try(x.Reopen())
			expectJavasTurn(t, err, 110*time.Second)
			Refused(t, err, "JDBC catalog")
			Refused(t, err, allowUnlocked)
			_, err = compactor.Compact(t.Context(), x.Reopen().Table, compactor.Options{Full: true})
			expectJavasTurn(t, err, 110*time.Second)
			_, err = writer.Rescale(t.Context(), x.Reopen().Table, writer.RescaleOptions{Buckets: 7})
			expectJavasTurn(t, err, 110*time.Second)
			Same(t, x.Stored("schema"), []string{"schema/schema-0"})
			x.ExpectNoLeftovers()
			time.Sleep(110 * time.Second)
			expectCommitAfter(t, x, 0)
		},
		"a short wait is no refusal": func(t *testing.T, x *Table) {
			javaStreams(t, x, 5*time.Second)
			expectCommitAfter(t, x, 15*time.Second)
		},
		"separate jobs are no stream": func(t *testing.T, x *Table) {
			for _, user := range []string{"a", "b", "c"} {
				time.Sleep(time.Minute)
				javaCommits(t, x, user, 1)
				expectCommitAfter(t, x, 2*time.Second)
			}
		},
		"a stream that has ended is past": func(t *testing.T, x *Table) {
			javaStreams(t, x, time.Minute)
			javaCommits(t, x, "flink", snapshot.BatchIdentifier)
			expectCommitAfter(t, x, 2*time.Second)
		},
		"a second snapshot of one checkpoint, and another user, hide nothing": func(t *testing.T, x *Table) {
			javaStreams(t, x, time.Minute)
			javaCommits(t, x, "flink", 2)
			javaCommits(t, x, "spark", snapshot.BatchIdentifier)
			expectJavasTurn(t, try(x.Reopen()), 3*time.Minute)
		},
		"nor do tamp's own commits": func(t *testing.T, x *Table) {
			javaCommits(t, x, "flink", 1)
			for range 40 {
				time.Sleep(3 * time.Second)
				expectCommitAfter(t, x, 0)
			}
			javaCommits(t, x, "flink", 2)
			x.Reopen().With(allowUnlocked).Commit("1")
			expectJavasTurn(t, try(x.Reopen()), 6*time.Minute)
		},
		"a commit during the wait is a refusal": func(t *testing.T, x *Table) {
			javaStreams(t, x, time.Second)
			result := make(chan error)
			go func() { result <- try(x.Reopen()) }()
			time.Sleep(time.Second)
			synctest.Wait()
			javaCommits(t, x, "flink", 3)
			expectJavasTurn(t, <-result, time.Minute)
		},
		"so is a single one beside an open table": func(t *testing.T, x *Table) {
			x.Commit("1")
			javaCommits(t, x, "spark", snapshot.BatchIdentifier)
			expectJavasTurn(t, try(x), time.Minute)
			time.Sleep(time.Minute)
			OK(t, try(x))
		},
		"half an hour is the most, and leaves no trace": func(t *testing.T, x *Table) {
			javaStreams(t, x, 24*time.Hour)
			expectJavasTurn(t, try(x.Reopen()), 30*time.Minute)
			time.Sleep(31 * time.Minute)
			expectCommitAfter(t, x, 0)
			if x.Head().Snapshot.Properties["tamp.others"] != "" {
				t.Errorf("the properties are %v", x.Head().Snapshot.Properties)
			}
		},
		"neither a disk nor a shared lock needs turns": func(t *testing.T, x *Table) {
			javaStreams(t, x, time.Minute)
			expectCommitAfter(t, OpenIn(t, x.Faults.Store.(asS3).Store), 0)
			_, locked := withLock(t, x)
			OK(t, try(locked))
		},
	} {
		t.Run(name, func(t *testing.T) {
			InBubble(t, func(t *testing.T) {
				play(t, NewIn(t, asS3{store.NewMemory()}, "k INT", "write-only=true", "file.compression=none"))
			})
		})
	}
}
