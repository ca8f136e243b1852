package service

import (
	"context"
	"strings"

	"github.com/tamp-lake/tamp/internal/base/names"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/store"
)

// Catalog lists the tables of a warehouse, and has a lock for each. A *catalog.Catalog is one.
type Catalog interface {
	Warehouse() store.Store
	Databases(ctx context.Context) ([]string, error)
	Tables(ctx context.Context, database string) ([]string, error)
	Entry(database, table string) snapshot.CatalogEntry
}

// askCatalog finds the tables that the root's catalog lists, whatever else lies in its warehouse.
func (f *search) askCatalog(ctx context.Context) error {
	s, warehouse := f.service, f.root.store
	s.watcher.watchForTables(warehouse.String())
	databases, err := warehouse.catalog.Databases(ctx)
	if err != nil {
		return err
	}
	for _, database := range databases {
		tables, err := warehouse.catalog.Tables(ctx, database)
		if err != nil {
			return err
		}
		for _, name := range tables {
			if names.CheckFiles(database, name) != nil {
				s.log.Warn("the catalog lists a name that is no directory's", "database", database, "table", name)
			} else if dir := database + ".db/" + name; s.wants(f.root, dir) {
				s.watcher.watchForTables(warehouse.within(database + ".db").String())
				f.found[dir] = true
			}
		}
	}
	return nil
}

// entryOf returns the catalog's entry for a directory of its warehouse. Only a table has one.
func entryOf(c Catalog, dir string) (entry snapshot.CatalogEntry) {
	if database, name, isTable := strings.Cut(dir, ".db/"); isTable && c != nil {
		entry = c.Entry(database, name)
	}
	return entry
}
