package catalog_test

import (
	"context"
	"errors"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tamp-lake/tamp/catalog"
	"github.com/tamp-lake/tamp/catalog/driver"
	"github.com/tamp-lake/tamp/catalog/drivertest"
	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/store"
	"github.com/tamp-lake/tamp/store/storetest"
	"github.com/tamp-lake/tamp/table"
)

// directories is the least that a driver can be: shop.orders is the directory shop/orders. It is no WarehouseDriver.
type directories struct{ root string }

func (d directories) Close() error { return nil }

func (d directories) Databases(ctx context.Context) ([]string, error) { return d.Tables(ctx, "") }

func (d directories) Tables(ctx context.Context, database string) (names []string, _ error) {
	s, err := store.NewDisk(d.root)
	if err != nil {
		return nil, err
	}
	entries, err := s.List(ctx, database)
	for _, entry := range entries {
		names = append(names, entry.Name)
	}
	return names, err
}

func (d directories) storeOf(id driver.Identifier) (store.Store, error) {
	if err := id.Validate(); err != nil {
		return nil, err
	}
	return store.NewDisk(filepath.Join(d.root, id.Database, id.Table))
}

func (d directories) Load(ctx context.Context, id driver.Identifier) (snapshot.Source, error) {
	s, err := d.storeOf(id)
	if err == nil {
		_, err = table.OpenIn(ctx, s)
	}
	return snapshot.Source{Store: s, Committer: snapshot.FileCommitter(snapshot.CatalogEntry{})}, err
}

func (d directories) Create(ctx context.Context, id driver.Identifier, definition schema.Definition) (snapshot.Source, error) {
	s, err := d.storeOf(id)
	if err == nil {
		_, err = table.CreateIn(ctx, s, definition)
	}
	if err != nil {
		return snapshot.Source{}, err
	}
	return d.Load(ctx, id)
}

func TestADriverWithoutAWarehousePassesTheSuite(t *testing.T) {
	drivertest.Run(t, func(t *testing.T) drivertest.Connect {
		d := directories{t.TempDir()}
		return func(context.Context) (driver.Driver, error) { return d, nil }
	})
}

func TestWithoutAWarehouseTheStoreAloneChangesNothing(t *testing.T) {
	ctx := t.Context()
	c := catalog.New(directories{t.TempDir()})
	orders, err := c.Create(ctx, "shop.orders.v2", Define(t, "k INT, v INT"))
	OK(t, err)
	if c.Warehouse() != nil || !strings.HasSuffix(orders.Store().String(), "/shop/orders.v2") {
		t.Errorf("the warehouse is %v, and the table is at %s", c.Warehouse(), orders.Store())
	}
	_, err = orders.Alter(ctx, schema.SetOption("note", "through the catalog"))
	OK(t, err)

	bypass, err := table.OpenIn(ctx, &Store{Store: orders.Store()})
	OK(t, err)
	_, err = bypass.Alter(ctx, schema.SetOption("note", "past the catalog"))
	if !errors.Is(err, schema.ErrUnsupported) {
		t.Errorf("got %v", err)
	}
}

func TestATablesStoreKeepsTheContract(t *testing.T) {
	storetest.RunWrapper(t, catalog.AsListed)
}
