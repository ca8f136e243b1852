package jdbc_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/tamp-lake/tamp/catalog"
	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/schema"
)

// makeOlder leaves the table shop.orders in a catalog as Paimon 0.8 to 1.3 make it, which has no lock table until a lock is enabled.
func (s *site) makeOlder() {
	_, err := s.open().Create(s.t.Context(), "shop.orders", Define(s.t, "k INT, v INT"))
	OK(s.t, err)
	s.exec("DROP TABLE paimon_views, paimon_table_properties, paimon_distributed_locks")
}

// openAs opens the catalog as a new user who may not create tables, and has some rights on the given ones.
func (s *site) openAs(name, rights string, tables ...string) *catalog.Catalog {
	s.t.Helper()
	user := name + "_" + s.database
	if s.server.Scheme == "mysql" {
		s.exec("CREATE USER " + user + " IDENTIFIED BY 'secret'")
	} else {
		s.exec("CREATE USER " + user + " PASSWORD 'secret'")
		s.exec("REVOKE CREATE ON SCHEMA public FROM PUBLIC")
	}
	for _, table := range tables {
		s.exec(fmt.Sprintf("GRANT %s ON %s TO %s", rights, table, user))
	}
	return s.open("jdbc.user="+user, "jdbc.password=secret")
}

func TestAnOlderCatalogIsReadWithoutTheRightToCreate(t *testing.T) {
	onBoth(t, func(t *testing.T, s *site) {
		s.makeOlder()
		everyTable := map[string]string{"postgresql": "ALL TABLES IN SCHEMA public", "mysql": s.database + ".*"}[s.server.Scheme]
		for name, granted := range map[string]string{"wide": everyTable, "narrow": "paimon_tables,paimon_database_properties"} {
			ctx := t.Context()
			c := s.openAs(name, "SELECT", strings.Split(granted, ",")...)
			databases, err := c.Databases(ctx)
			OK(t, err)
			tables, err := c.Tables(ctx, "shop")
			OK(t, err)
			Same(t, append(databases, tables...), []string{"shop", "orders"})
			orders, err := c.Table(ctx, "shop.orders")
			OK(t, err)
			OpenIn(t, orders.Store()).Expect()

			_, err = orders.Alter(ctx, schema.SetOption("note", "unlocked"))
			Refused(t, err, "paimon_distributed_locks")
			Refused(t, err, "open the catalog once")
		}
	})
}

func TestAnOlderCatalogIsWrittenWithoutTheRightToCreate(t *testing.T) {
	onBoth(t, func(t *testing.T, s *site) {
		s.makeOlder()
		s.open() // An owner adds the lock table.
		s.exec("DROP TABLE paimon_views, paimon_table_properties")
		c := s.openAs("writer", "SELECT, INSERT, DELETE", "paimon_tables", "paimon_database_properties", "paimon_distributed_locks")
		items, err := c.Create(t.Context(), "shop.items", Define(t, "k INT, v INT"))
		OK(t, err)
		_, err = items.Alter(t.Context(), schema.SetOption("note", "locked"))
		OK(t, err)
		s.expect("table_name", "paimon_tables", "items", "orders")
		s.expectLocks()
	})
}
