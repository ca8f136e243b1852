package writer_test

import (
	"context"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/writer"
)

func TestATimerCommitsAndNotifies(t *testing.T) {
	requests := make(chan string, 2)
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		requests <- r.Method + " " + r.URL.String() + " " + r.Header.Get("Authorization")
	}))
	defer server.Close()
	x := New(t, "k INT")
	w := x.Writer(writer.Options{CommitEvery: 5 * time.Millisecond, Notify: server.URL, NotifyToken: "s"})
	OK(t, w.Write(t.Context(), x.Batch("1")))
	Same(t, []string{<-requests}, []string{"POST /api/notify?table=memory Bearer s"})
	x.Expect("1")

	w = x.Writer(writer.Options{CommitEvery: time.Hour})
	OK(t, w.Write(t.Context(), x.Batch("2")))
	OK(t, w.Close(t.Context()))
	x.Expect("1", "2")
	Refused(t, x.TryCommit(writer.Options{CommitEvery: time.Second, CommitUser: "u"}, 1), "excludes CommitUser")
	Refused(t, x.TryCommit(writer.Options{Notify: "localhost:1"}, 1), "not a URL")
}

func TestOverlapHoldsBackAWriteOnlyWriter(t *testing.T) {
	x := New(t, "k INT", "tamp.write.max-overlap=6")
	for range 7 {
		x.Commit("1")
	}
	w := x.Writer(writer.Options{})
	OK(t, w.Write(t.Context(), x.Batch("2")))
	impatient, cancel := context.WithCancel(t.Context())
	defer time.AfterFunc(50*time.Millisecond, cancel).Stop()
	Refused(t, w.Commit(impatient, 1), "cancel")
	x.Expect("1")

	done := make(chan error)
	go func() { done <- x.TryCommit(writer.Options{}, 1, "3") }()
	x.Reopen().Full()
	OK(t, <-done)
	x.Expect("1", "3")
}
