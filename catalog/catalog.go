// Package catalog speaks Paimon's JDBC catalog, in PostgreSQL or MySQL. A table that
// is opened through it takes Java's lock around each commit and schema change, which
// makes it safe to commit beside Flink on S3. Only this package links the database drivers.
package catalog

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"unicode/utf8"

	"github.com/tamp-lake/tamp/internal/names"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/store"
	"github.com/tamp-lake/tamp/table"
)

// Catalog is a connection to a catalog. It is safe for concurrent use.
type Catalog struct {
	settings  settings
	warehouse store.Store
	db        *database
	locker    *locker
	closing   sync.Once

	hasLockTable atomic.Bool
}

// Open connects to the catalog at a URL such as jdbc:postgresql://host/database, and creates its own
// tables there if need be and the user may. The warehouse and the options, such as jdbc.user, jdbc.password
// and catalog-key, must be those that Java has. An option that is not supported is refused.
func Open(ctx context.Context, url, warehouse string, options map[string]string) (_ *Catalog, err error) {
	c := new(Catalog)
	if c.warehouse, err = store.Open(ctx, warehouse); err != nil {
		return nil, fmt.Errorf("the warehouse: %w", err)
	}
	if c.settings, err = parseOptions(options, store.TraitsOf(c.warehouse).ObjectStore); err != nil {
		return nil, err
	}
	address, err := parseURL(url, c.settings.properties)
	if err != nil {
		return nil, err
	}
	if c.db, err = openDatabase(address, c.settings.poolSize); err != nil {
		return nil, err
	}
	c.locker = &locker{db: c.db, timeout: c.settings.lockTimeout, longestSleep: c.settings.longestSleep, zone: c.settings.zone, closed: make(chan struct{})}
	if err := c.ensureOwnTables(ctx); err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

// Close ends the connections. Close the writers of its tables first.
func (c *Catalog) Close() error {
	c.closing.Do(c.locker.close)
	return c.db.explain(c.db.pool.Close())
}

// Warehouse returns the store in which the table shop.orders is shop.db/orders.
func (c *Catalog) Warehouse() store.Store { return c.warehouse }

// Databases returns the names of the databases, in order.
func (c *Catalog) Databases(ctx context.Context) ([]string, error) {
	key := c.settings.key
	databases, err := c.db.texts(ctx, `SELECT database_name FROM paimon_tables WHERE catalog_key = ?
		UNION SELECT database_name FROM paimon_database_properties WHERE catalog_key = ?`, key, key)
	if err != nil {
		return nil, err
	}
	withViews, err := c.db.texts(ctx, "SELECT DISTINCT database_name FROM paimon_views WHERE catalog_key = ?", key)
	if err != nil && !failedWith(err, c.db.mayBeMissingTable) {
		return nil, err
	}
	databases = append(databases, withViews...)
	slices.Sort(databases)
	return slices.Compact(databases), nil
}

// Tables returns the names of a database's tables, in order.
func (c *Catalog) Tables(ctx context.Context, database string) ([]string, error) {
	tables, err := c.db.texts(ctx, "SELECT table_name FROM paimon_tables WHERE catalog_key = ? AND database_name = ?", c.settings.key, database)
	slices.Sort(tables)
	return tables, err
}

// Table opens a table by a name such as shop.orders. It fails with store.ErrNotFound if the catalog has none.
func (c *Catalog) Table(ctx context.Context, name string) (*table.Table, error) {
	id, err := parseName(name)
	if err != nil {
		return nil, err
	}
	if listed, err := c.has(ctx, "table", id); err != nil {
		return nil, err
	} else if !listed {
		return nil, kindError{fmt.Sprintf("the catalog has no table %s under the catalog-key %s", id, c.settings.key), store.ErrNotFound}
	}
	s, err := c.storeOf(ctx, id)
	if err != nil {
		return nil, err
	}
	return table.OpenIn(ctx, listedStore{s, c.Entry(id.database, id.table)})
}

// Entry returns what the committers of a table must heed, for those who bring their own store, as package service does.
func (c *Catalog) Entry(database, table string) (entry snapshot.CatalogEntry) {
	id := identifier{database, table}
	// Java never reads its copy of the options, so a failure to update it must not fail the change.
	entry.SchemaStored = func(ctx context.Context, s *schema.Schema) { _ = c.copyOptions(ctx, id, s) }
	if c.settings.locks {
		entry.Lock = func(ctx context.Context, work func(context.Context) error) error { return c.locked(ctx, id, work) }
	}
	return entry
}

func (c *Catalog) locked(ctx context.Context, id identifier, work func(context.Context) error) error {
	if !c.settings.locks {
		return work(ctx)
	}
	lock := c.settings.key + "." + id.String()
	if utf8.RuneCountInString(lock) > c.settings.lockKeyLength {
		return fmt.Errorf("the name of the lock %s is longer than lock-key-max-length, %d", lock, c.settings.lockKeyLength)
	}
	if err := c.ensureLockTable(ctx); err != nil {
		return err
	}
	return c.locker.hold(ctx, lock, work)
}

func (c *Catalog) storeOf(ctx context.Context, id identifier) (store.Store, error) {
	return store.Open(ctx, c.warehouse.String()+"/"+id.database+".db/"+id.table)
}

type listedStore struct {
	store.Store
	entry snapshot.CatalogEntry
}

func (s listedStore) Unwrap() store.Store { return s.Store }

func (s listedStore) CatalogEntry() snapshot.CatalogEntry { return s.entry }

type identifier struct{ database, table string }

func (id identifier) String() string { return id.database + "." + id.table }

// parseName cuts at the first dot, as Java does.
func parseName(name string) (id identifier, err error) {
	id.database, id.table, _ = strings.Cut(name, ".")
	switch {
	case names.CheckFiles(id.database, id.table) != nil:
		return id, errors.New("in a catalog, a table is named as database.table, and not by its location")
	case id.database == "sys" || strings.Contains(id.table, "$"):
		return id, fmt.Errorf("%s is a system table or a branch, which is %w", name, schema.ErrUnsupported)
	}
	return id, nil
}

// kindError matches one of package store's errors, in other words.
type kindError struct {
	text string
	kind error
}

func (e kindError) Error() string { return e.text }
func (e kindError) Unwrap() error { return e.kind }
