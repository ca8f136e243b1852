package service_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/service"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/store"
)

// shopCatalog has one database.
type shopCatalog struct {
	warehouse store.Store
	locked    sync.Map // of the names whose locks were taken

	mu      sync.Mutex
	tables  []string
	failure error
}

func (c *shopCatalog) set(failure error, tables ...string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.tables, c.failure = tables, failure
}

func (c *shopCatalog) Warehouse() store.Store { return c.warehouse }

func (c *shopCatalog) Databases(context.Context) ([]string, error) { return []string{"shop"}, nil }

func (c *shopCatalog) Tables(context.Context, string) ([]string, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.tables, c.failure
}

func (c *shopCatalog) Entry(database, table string) snapshot.CatalogEntry {
	return snapshot.CatalogEntry{Lock: func(ctx context.Context, work func(context.Context) error) error {
		c.locked.Store(database+"."+table, true)
		return work(ctx)
	}}
}

func TestItFollowsACatalog(t *testing.T) {
	w := newWarehouse(t)
	a, b := backlog(w.create("shop.db/a"), 9), backlog(w.create("shop.db/b"), 9)
	disk, err := store.NewDisk(w.dir)
	OK(t, err)
	c := &shopCatalog{warehouse: disk, tables: []string{"a", "../outside"}}
	s := serve(t, service.Config{Catalog: c, Scan: 50 * time.Millisecond})
	s.awaitIdle("shop.db/a", a)
	if len(s.Status().Tables) != 1 || len(b.Files()) != 5 {
		t.Errorf("it keeps %+v", s.Status().Tables)
	}
	c.set(errors.New("the database is down"))
	s.await("the failure shows", func() bool { return len(s.Status().Errors) == 1 })
	if len(s.Status().Tables) != 1 {
		t.Error("it takes a failure for an empty catalog")
	}
	c.set(nil, "b")
	s.awaitIdle("shop.db/b", b)
	s.await("a is let go", func() bool { return len(s.Status().Tables) == 1 })
	for _, name := range []string{"shop.a", "shop.b"} {
		if _, locked := c.locked.Load(name); !locked {
			t.Errorf("%s was compacted without its lock", name)
		}
	}
	_, err = service.New(service.Config{Catalog: c, Stores: []store.Store{disk}})
	Refused(t, err, "either a catalog or locations")
}

type asS3 struct{ store.Store }

func (asS3) String() string { return "s3://lake/t" }

func TestItTakesOverWhenJavaHasStopped(t *testing.T) {
	files := asS3{store.NewMemory()}
	x := backlog(NewIn(t, files, "k INT, v INT"), 9)
	name, latest := "snapshot/snapshot-5", x.Head().Snapshot
	text, err := files.Get(t.Context(), name)
	OK(t, err)
	text = bytes.Replace(text, []byte(`"writerVersion": "tamp"`), []byte(`"writerVersion": "2.1.0"`), 1)
	text = bytes.Replace(text, fmt.Append(nil, latest.TimeMillis), fmt.Append(nil, time.Now().Add(2*time.Second).UnixMilli()), 1)
	OK(t, files.Put(t.Context(), name, text))

	s := serve(t, service.Config{NoWatch: true}, files)
	s.awaitState("t", "standing back")
	if !strings.Contains(s.table("t").Message, "JDBC catalog") || len(x.Stored("bucket-0")) != 5 {
		t.Errorf("it says %q, and has left %v", s.table("t").Message, x.Stored("bucket-0"))
	}
	s.awaitIdle("t", x)
	if s.table("t").Message != "" || len(x.Files()) != 1 {
		t.Errorf("it says %q, and there are %d files", s.table("t").Message, len(x.Files()))
	}
}

type listedStore struct {
	store.Store
	entry snapshot.CatalogEntry
}

func (s listedStore) CatalogEntry() snapshot.CatalogEntry { return s.entry }

func TestTheStoreOfACatalogsTableKeepsItsLock(t *testing.T) {
	files, c := asS3{store.NewMemory()}, new(shopCatalog)
	x := backlog(NewIn(t, files, "k INT, v INT"), 9)
	serve(t, service.Config{NoWatch: true}, listedStore{files, c.Entry("shop", "t")}).awaitIdle("t", x)
	if _, locked := c.locked.Load("shop.t"); !locked || len(x.Files()) != 1 {
		t.Errorf("locked is %v, and there are %d files", locked, len(x.Files()))
	}
}
