// Package schema describes a table: its columns and their types, its keys, and
// its options, as Paimon's schema files hold them.
//
// A [Schema] never changes. [New] makes a table's first, and [Schema.Apply] makes
// the next from a list of changes. Each data file records the id of the schema
// that it was written under. Each column has a field id, which is never used
// again. Readers match columns by field id and not by name, so a change to the
// columns rewrites no file.
//
// # Example
//
// Without error checks:
//
//	columns, err := schema.ParseColumns("id BIGINT, name STRING, age INT")
//	first, err := schema.New(schema.Definition{Columns: columns, PrimaryKey: []string{"id"}})
//	next, err := first.Apply(
//		schema.RenameColumn("name", "who"),
//		schema.DropColumn("age"),
//		schema.AddColumn(schema.Field{Name: "age", Type: schema.Type{Kind: schema.Int}}),
//	)
//
// The two schemas have these columns:
//
//	field id  first (ID 0)        next (ID 1)
//	0         id BIGINT NOT NULL  id BIGINT NOT NULL
//	1         name STRING         who STRING
//	2         age INT
//	3                             age INT
//
// Read under next, a file that was written under first has its names in who. Its
// age is null, because the new age is another column than the one that was dropped.
//
// This package checks only that a schema is well formed. Package table checks that
// tamp supports its options, and that a change suits the rows already stored.
package schema
