package catalog

import (
	"context"
	"database/sql"
	"fmt"
	"maps"
	"strings"
	"unicode/utf8"

	"github.com/tamp-lake/tamp/schema"
)

const longestName, longestValue = 255, 1000

// ensureOwnTables gives the database the tables that Java would, as far as the user may. Only the list
// of tables is a must, so an older catalog opens for a user, or on a replica, that can only read.
func (c *Catalog) ensureOwnTables(ctx context.Context) error {
	keyed := func(rest string, keys ...string) string {
		keys = append([]string{"catalog_key", "database_name"}, keys...)
		return "(" + strings.Join(keys, " VARCHAR(255) NOT NULL, ") + " VARCHAR(255) NOT NULL, " + rest + "PRIMARY KEY (" + strings.Join(keys, ", ") + "))"
	}
	if err := c.db.ensure(ctx, "paimon_tables", keyed("", "table_name")); err != nil {
		return err
	}
	// Paimon 2.0 added the last two. Whatever needs one that is still missing says so, or does without.
	_ = c.db.ensure(ctx, "paimon_database_properties", keyed("property_value VARCHAR(1000), ", "property_key"))
	_ = c.db.ensure(ctx, "paimon_table_properties", keyed("property_value VARCHAR(1000), ", "table_name", "property_key")+c.db.forLongKeys)
	_ = c.db.ensure(ctx, "paimon_views", keyed("view_schema TEXT NOT NULL, ", "view_name"))
	if c.settings.locks {
		_ = c.ensureLockTable(ctx)
	}
	return ctx.Err()
}

// ensureLockTable asks the database until it has found, or made, the table once.
func (c *Catalog) ensureLockTable(ctx context.Context) error {
	if c.hasLockTable.Load() {
		return nil
	}
	if err := c.db.ensure(ctx, "paimon_distributed_locks", fmt.Sprintf(lockColumns, c.settings.lockKeyLength)); err != nil {
		return fmt.Errorf("a change needs the table paimon_distributed_locks; open the catalog once as a user who may create it, and grant it to this one: %w", err)
	}
	c.hasLockTable.Store(true)
	return nil
}

// has looks for a "table" or a "view". MySQL ignores case where the store does not, so another spelling is an error.
func (c *Catalog) has(ctx context.Context, kind string, id identifier) (found bool, err error) {
	var stored identifier
	err = c.db.query(ctx, func(rows *sql.Rows) error {
		found = true
		return rows.Scan(&stored.database, &stored.table)
	}, fmt.Sprintf("SELECT database_name, %[1]s_name FROM paimon_%[1]ss WHERE catalog_key = ? AND database_name = ? AND %[1]s_name = ?", kind),
		c.settings.key, id.database, id.table)
	if kind == "view" && failedWith(err, c.db.mayBeMissingTable) {
		return false, nil
	}
	if err == nil && found && stored != id {
		err = fmt.Errorf("the catalog spells %s as %s", id, stored)
	}
	return found, err
}

// list enters a table, and its database if that is new.
func (c *Catalog) list(ctx context.Context, id identifier) error {
	key := c.settings.key
	_, err := c.db.exec(ctx, "INSERT INTO paimon_database_properties (catalog_key, database_name, property_key, property_value) VALUES (?, ?, 'exists', 'true'), (?, ?, 'location', ?)",
		key, id.database, key, id.database, c.warehouse.String()+"/"+id.database+".db")
	if err == nil || failedWith(err, c.db.isDuplicate) {
		_, err = c.db.exec(ctx, "INSERT INTO paimon_tables (catalog_key, database_name, table_name) VALUES (?, ?, ?)", key, id.database, id.table)
	}
	if err != nil {
		if listed, _ := c.has(ctx, "table", id); listed { // Only the reply was lost.
			return nil
		}
	}
	return err
}

// copyOptions replaces the catalog's copy of a table's options and keys, leaving out what does not fit.
func (c *Catalog) copyOptions(ctx context.Context, id identifier, s *schema.Schema) error {
	if !c.settings.syncsProperties {
		return nil
	}
	properties := map[string]string{}
	maps.Copy(properties, s.Options)
	var bucketKey []string
	for _, column := range s.Key() {
		bucketKey = append(bucketKey, s.Fields[column].Name)
	}
	for name, columns := range map[string][]string{"primary-key": s.PrimaryKeys, "partition": s.PartitionKeys, "bucket-key": bucketKey} {
		if len(columns) > 0 && properties[name] == "" {
			properties[name] = strings.Join(columns, ",")
		}
	}
	var rows []string
	var args []any
	for name, value := range properties {
		if utf8.RuneCountInString(name) <= longestName && utf8.RuneCountInString(value) <= longestValue {
			rows, args = append(rows, "(?, ?, ?, ?, ?)"), append(args, c.settings.key, id.database, id.table, name, value)
		}
	}
	_, err := c.db.exec(ctx, "DELETE FROM paimon_table_properties WHERE catalog_key = ? AND database_name = ? AND table_name = ?", c.settings.key, id.database, id.table)
	if err == nil && len(rows) > 0 {
		_, err = c.db.exec(ctx, "INSERT INTO paimon_table_properties (catalog_key, database_name, table_name, property_key, property_value) VALUES "+strings.Join(rows, ", "), args...)
	}
	return err
}
