// Package datafile reads and writes the files of one bucket: Paimon's data and
// changelog files, deletion vectors and hash indexes.
//
// A [Dir] is a bucket seen under one version of the table's schema. Its [Writer]
// turns sorted columns into Parquet files, and returns a manifest entry for each
// file. Its [Reader] returns the columns of any of the bucket's files as that
// schema has them, whichever schema the file was written under.
//
// # Example
//
// A table has the columns (id INT, name STRING) and the primary key id. An insert
// of (1, 'ann') and a delete of key 2 are stored like this:
//
//	_KEY_id  _SEQUENCE_NUMBER  _VALUE_KIND  id  name
//	1        7                 0 (+I)       1   ann
//	2        8                 3 (-D)       2   null
//
// The methods of this package name a column by its position in Dir.Fields, and
// not by its position in the file. Here id is 0, name is 1, Dir.Sequence is 2 and
// Dir.Kind is 3. The writer adds the _KEY_ copy by itself. Without error checks:
//
//	w := dir.NewWriter(ctx, Target{Prefix: "data-"}, dir.Columns())
//	group := w.NewGroup()
//	for _, i := range dir.Columns() { // 2, 3, 0, 1
//		group.Write(i, vectors[i])
//		group.End(i)
//		w.Add(group, i)
//	}
//	files, err := w.Close()
//
// The file's entry says that it has 2 rows, keys from 1 to 2, sequence numbers
// from 7 to 8, and one retract (a -U or -D row). It also holds each column's
// bounds and count of nulls, which [Dir.Summaries] decodes.
//
// Suppose that name is later renamed to who, and a column age is added. The file
// is not rewritten. A Reader finds columns by their field ids, so it returns the
// stored names for who, and nulls for age.
//
// # Index files
//
// A deletion vector holds the positions of a data file's deleted rows: {0} would
// hide the row of 'ann'. See [Vectors]. A hash index lists the hashes of the keys
// that belong to a dynamic bucket. See [Dir.ReadHashes].
package datafile
