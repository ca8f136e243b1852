package jdbc_test

import (
	"bytes"
	"database/sql"
	"io"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/tamp-lake/tamp/catalog"
	"github.com/tamp-lake/tamp/catalog/driver"
	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/internal/testkit/testenv"
)

var servers testenv.Databases

func TestMain(m *testing.M) {
	defer servers.Stop()
	m.Run()
}

// site is an empty database and warehouse.
type site struct {
	t                   *testing.T
	server              *testenv.Database
	database, warehouse string
	db                  *sql.DB
}

func newSite(t *testing.T, scheme string) *site {
	s := &site{t: t, server: servers.Get(t, scheme), warehouse: t.TempDir()}
	s.database, s.db = s.server.Create(t)
	return s
}

func onBoth(t *testing.T, test func(*testing.T, *site)) {
	t.Parallel()
	for _, scheme := range []string{"postgresql", "mysql"} {
		t.Run(scheme, func(t *testing.T) {
			t.Parallel()
			test(t, newSite(t, scheme))
		})
	}
}

// config leaves TLS off, so that a relay can read the statements.
func (s *site) config(address string, settings ...string) driver.Config {
	options := map[string]string{
		"jdbc.user": testenv.DatabaseUser, "jdbc.password": testenv.DatabasePassword, "lock.enabled": "true", "tamp.time-zone": "UTC",
	}
	for _, setting := range settings {
		key, value, _ := strings.Cut(setting, "=")
		options[key] = value
	}
	plain := map[string]string{"postgresql": "?sslmode=disable", "mysql": "?useSSL=false&serverTimezone=UTC"}[s.server.Scheme]
	return driver.Config{URL: "jdbc:" + s.server.Scheme + "://" + address + "/" + s.database + plain, Warehouse: s.warehouse, Options: options}
}

func (s *site) tryOpen(address string, settings ...string) (*catalog.Catalog, error) {
	config := s.config(address, settings...)
	c, err := catalog.Open(s.t.Context(), config.URL, config.Warehouse, config.Options)
	if err == nil {
		s.t.Cleanup(func() { OK(s.t, c.Close()) })
	}
	return c, err
}

func (s *site) open(settings ...string) *catalog.Catalog {
	s.t.Helper()
	c, err := s.tryOpen(s.server.Address, settings...)
	OK(s.t, err)
	return c
}

func (s *site) exec(statement string) {
	s.t.Helper()
	_, err := s.db.Exec(statement)
	OK(s.t, err)
}

// expect compares a query's rows, each as its columns joined by spaces.
func (s *site) expect(columns, from string, want ...string) {
	s.t.Helper()
	rows, err := s.db.Query("SELECT CONCAT_WS(' ', " + columns + ") FROM " + from + " ORDER BY 1")
	OK(s.t, err)
	defer rows.Close()
	var got []string
	for rows.Next() {
		got = append(got, "")
		OK(s.t, rows.Scan(&got[len(got)-1]))
	}
	OK(s.t, rows.Err())
	Same(s.t, got, want)
}

func (s *site) expectLocks(want ...string) {
	s.t.Helper()
	s.expect("lock_id, expire_time_seconds", "paimon_distributed_locks", want...)
}

// relay passes connections on to the server, and breaks them.
type relay struct {
	address string
	// While down, every connection breaks at its next request.
	down atomic.Bool
	// loseReplyTo is the start of a statement. The next such takes effect, and its connection breaks.
	loseReplyTo atomic.Pointer[string]
}

func (s *site) openThroughRelay(settings ...string) (*catalog.Catalog, *relay) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	OK(s.t, err)
	r := &relay{address: listener.Addr().String()}
	var running sync.WaitGroup
	s.t.Cleanup(func() {
		_ = listener.Close()
		running.Wait()
	})
	running.Go(func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			running.Go(func() { r.pass(client, s.server.Address) })
		}
	})
	c, err := s.tryOpen(r.address, settings...)
	OK(s.t, err)
	return c, r
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

func (r *relay) pass(client net.Conn, address string) {
	defer client.Close()
	server, err := net.Dial("tcp", address)
	if err != nil {
		return
	}
	var doomed atomic.Bool
	go func() {
		defer server.Close()
		_, _ = io.Copy(writerFunc(func(request []byte) (int, error) {
			if r.down.Load() {
				return 0, ErrInjected
			}
			if words := r.loseReplyTo.Load(); words != nil && bytes.Contains(request, []byte(*words)) {
				doomed.Store(r.loseReplyTo.CompareAndSwap(words, nil))
			}
			return server.Write(request)
		}), client)
	}()
	_, _ = io.Copy(writerFunc(func(reply []byte) (int, error) {
		if doomed.Load() {
			return 0, ErrInjected
		}
		return client.Write(reply)
	}), server)
}

func expectNoPassword(t *testing.T, err error, words string) {
	t.Helper()
	Refused(t, err, words)
	if strings.Contains(err.Error(), "hunter2") {
		t.Errorf("the error shows the password: %v", err)
	}
}
