// Package parquet reads and writes Parquet page by page, straight from and to
// column vectors. It reads what Java and pyarrow may write, and writes only what
// Paimon 2.0.0 reads. Metadata and encodings come from parquet-go.
//
// A file is a series of row groups. A row group has one column chunk for each leaf
// column, which is a scalar column or a scalar inside a nested one. A chunk is a
// series of pages, each encoded and compressed by itself. A page is the least that
// can be read, skipped or copied.
//
// # Example
//
// This writes a file with the one column "id BIGINT". Error checks are left out.
//
//	format := NewFormat(fields, NewCodec("zstd", 1))
//	group := format.NewGroup()
//	group.Write(0, first)  // a page with rows 0 to 999
//	group.Write(0, second) // a page with rows 1000 to 1999
//	group.Write(0, third)  // a page with rows 2000 to 2999
//	w := NewWriter(out, format)
//	w.AddGroup(group)
//	w.Close()
//
// A [Group] is encoded in memory, apart from any file, so that several goroutines
// can encode columns and row groups while one [Writer] puts them in order.
//
//	file, err := Open(readAt, size)
//	ids, err := file.Column("id", fields[0].Type)
//	ids.Read(dst, 2500, 10)
//
// The reader finds row 2500 in the file's page index, and decodes only the third
// page. Readers move forward only.
//
// A compaction often needs rows unchanged. Asked for rows 500 to 2999,
// [Group.Copy] has rows 500 to 999 decoded and encoded again, and takes over the
// second and third pages as they are stored.
//
// # Damage
//
// A damaged file must give an error, and never a panic or a wrong row. Pages carry
// Parquet's own checksums. Page headers, page indexes and the footer have none in
// the format, so tamp adds one, called the seal, in a field that other readers skip.
package parquet
