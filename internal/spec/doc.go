// Package spec resolves a schema into what the rest of tamp works from: parsed
// options, column positions, merge rules and file paths. It also says which uses
// of a table tamp must refuse.
//
// A stored schema names its columns, and holds its options as text. [Inspect]
// turns it into a [Table], once, so that no other package parses an option.
// Inspect never fails. What tamp cannot obey becomes a [Problem], which bars only
// the uses (see [Use]) that would go wrong.
//
// # Example
//
// A table has the columns (day STRING, id INT, total BIGINT), the primary key
// (day, id), the partition column day, and these options:
//
//	merge-engine                     aggregation
//	fields.total.aggregate-function  sum
//	target-file-size                 64 mb
//	file-index.bloom-filter.columns  id
//
// Inspect gives
//
//	t.Partition            [0]
//	t.Key                  [1]    the primary key without the partition columns
//	t.Columns[2].Function  "sum"
//	t.TargetFileSize       67108864
//
// and one problem: tamp writes no file indexes, so its new files would lack the
// index that the last option asks for. That does not harm a reader:
//
//	t.Check(Scanning)    nil
//	t.Check(Compacting)  an error that names the option
//
// # Where options are defined
//
// Each option that tamp obeys is one [Option] in a table, with its key, default,
// description and parser. docs/options.md is generated from those tables.
// [UnsupportedOptions] lists Paimon's options that tamp does not support.
package spec
