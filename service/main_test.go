package service_test

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"sync"
	"testing"
	"time"

	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/service"
	"github.com/tamp-lake/tamp/store"
)

// served is a service under test.
type served struct {
	*service.Service
	t    *testing.T
	url  string
	stop func()
}

// serve runs a service whose scans are, unless the config says so, too rare to matter.
func serve(t *testing.T, config service.Config, stores ...store.Store) *served {
	t.Helper()
	config.Stores = stores
	if config.Log == nil {
		config.Log = slog.New(slog.NewTextHandler(t.Output(), nil))
	}
	if config.Scan == 0 {
		config.Scan = time.Hour
	}
	s, err := service.New(config)
	OK(t, err)
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { s.Run(ctx) })
	server := httptest.NewServer(s.Handler())
	stop := func() {
		cancel()
		running.Wait()
		server.Close()
	}
	t.Cleanup(stop)
	return &served{s, t, server.URL, stop}
}

// serveInBubble runs a service with the default settings and without HTTP, which a fake clock rules out.
func serveInBubble(t *testing.T, st store.Store) (s *service.Service, stop func()) {
	t.Helper()
	s, err := service.New(service.Config{Stores: []store.Store{st}, Log: slog.New(slog.NewTextHandler(t.Output(), nil))})
	OK(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { s.Run(ctx) })
	return s, func() {
		cancel()
		running.Wait()
	}
}

func (s *served) table(name string) service.TableStatus {
	tables := s.Status().Tables
	if at := slices.IndexFunc(tables, func(t service.TableStatus) bool { return t.Name == name }); at >= 0 {
		return tables[at]
	}
	return service.TableStatus{}
}

func (s *served) await(what string, holds func() bool) {
	s.t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			s.t.Fatalf("never %s: %+v %+v", what, s.Status().Tables, s.Status().Tasks)
		}
	}
}

func (s *served) awaitState(name, state string) {
	s.t.Helper()
	s.await(name+" is "+state, func() bool { return s.table(name).State == state })
}

// awaitIdle waits until the service has seen a table's latest snapshot, and has nothing to do for it.
func (s *served) awaitIdle(name string, x *Table) {
	s.t.Helper()
	s.await(name+" is idle", func() bool {
		t := s.table(name)
		return (t.State == "idle" || t.State == "dormant") && t.Snapshot == x.Head().ID()
	})
}

func (s *served) request(method, path string, headers ...string) (code int, body string) {
	s.t.Helper()
	request, err := http.NewRequest(method, s.url+path, nil)
	OK(s.t, err)
	for pair := range slices.Chunk(headers, 2) {
		request.Header.Set(pair[0], pair[1])
		if pair[0] == "Host" {
			request.Host = pair[1]
		}
	}
	reply, err := http.DefaultClient.Do(request)
	OK(s.t, err)
	defer reply.Body.Close()
	text, err := io.ReadAll(reply.Body)
	OK(s.t, err)
	return reply.StatusCode, string(text)
}

func (s *served) act(action, table string) {
	s.t.Helper()
	if code, body := s.request("POST", "/api/"+action+"?table="+url.QueryEscape(table)); code != http.StatusOK {
		s.t.Fatal(code, body)
	}
}

// warehouse is a directory of tables. faults is a way into it for the service alone.
type warehouse struct {
	t      *testing.T
	dir    string
	faults *Store
}

func newWarehouse(t *testing.T) *warehouse {
	w := &warehouse{t: t, dir: t.TempDir()}
	disk, err := store.NewDisk(w.dir)
	OK(t, err)
	w.faults = &Store{Store: disk}
	return w
}

func (w *warehouse) create(name string, settings ...string) *Table {
	w.t.Helper()
	disk, err := store.NewDisk(w.dir + "/" + name)
	OK(w.t, err)
	return NewIn(w.t, disk, "k INT, v INT", settings...)
}

// backlog makes a compaction due.
func backlog(x *Table, rows int) *Table {
	for commit := range 5 {
		x.Commit(Each(rows, func(i int) string { return fmt.Sprint(i, ",", (i*i+commit)%9973) })...)
	}
	return x
}
