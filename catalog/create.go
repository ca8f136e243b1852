package catalog

import (
	"context"
	"errors"
	"fmt"
	"maps"

	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/store"
	"github.com/tamp-lake/tamp/table"
)

// Create makes a table with a name such as shop.orders, and its database if need be.
// It fails with store.ErrExists if the name, or the table's location, is taken.
func (c *Catalog) Create(ctx context.Context, name string, d schema.Definition) (*table.Table, error) {
	id, err := parseName(name)
	if err != nil {
		return nil, err
	}
	options := maps.Clone(c.settings.tableDefaults)
	maps.Copy(options, d.Options)
	d.Options = options
	if options["path"] != "" {
		return nil, fmt.Errorf("the option path is %w: a catalog's tables lie in its warehouse", schema.ErrUnsupported)
	}
	// Even without the lock, only one of two can have inserted the table's row.
	if err := c.locked(ctx, id, func(ctx context.Context) error { return c.create(ctx, id, d) }); err != nil && !errors.Is(err, snapshot.ErrLockLost) {
		return nil, err
	}
	return c.Table(ctx, name)
}

func (c *Catalog) create(ctx context.Context, id identifier, d schema.Definition) error {
	for _, kind := range []string{"table", "view"} {
		if taken, err := c.has(ctx, kind, id); err != nil {
			return err
		} else if taken {
			return kindError{fmt.Sprintf("the catalog already has a %s %s", kind, id), store.ErrExists}
		}
	}
	s, err := c.storeOf(ctx, id)
	if err != nil {
		return err
	}
	t, err := table.CreateIn(ctx, s, d)
	if errors.Is(err, store.ErrExists) {
		return fmt.Errorf("%w, but the catalog does not list it; remove it, or have Flink list it with CALL sys.repair('%s')", err, id)
	} else if err != nil {
		return err
	}
	ctx = context.WithoutCancel(ctx) // Stopping now would leave a table that is not listed.
	if err := c.list(ctx, id); err != nil {
		return fmt.Errorf("list the new table at %s, which must be removed before another try: %w", s, err)
	}
	if first, err := t.Schema(ctx); err == nil {
		c.Entry(id.database, id.table).SchemaStored(ctx, first)
	}
	return nil
}
