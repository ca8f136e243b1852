// Package manifest holds the metadata of data and index files, and reads and
// writes the Avro files that list them. It works on bytes, and does no I/O.
//
// There are three kinds of file:
//
//   - A manifest is a series of [Entry] values. Each adds a [File] to a bucket or
//     deletes one. See [Encode] and [Decode].
//   - A manifest list names manifests, with a summary ([Meta]) of each, by which
//     a reader can skip them. See [EncodeList] and [DecodeList].
//   - An index manifest lists all live deletion vectors and hash indexes. See
//     [EncodeIndex] and [DecodeIndex].
//
// A snapshot points to manifest lists. Its data files are those that remain when
// the entries of all their manifests are applied in order.
//
// # Example
//
// Two writes add the files a and b to a bucket. One compaction merges them into
// c, and another moves c to a higher level without rewriting it:
//
//	manifest-1  Add    a, level 0
//	manifest-2  Add    b, level 0
//	manifest-3  Delete a, level 0
//	            Delete b, level 0
//	            Add    c, level 4
//	manifest-4  Delete c, level 4
//	            Add    c, level 5
//
// A snapshot with the first two manifests has the files a and b. One with all four
// has only c, at level 5. A deletion cancels the addition with the same [Identity].
// That includes the level, so the two entries of manifest-4 do not cancel each other.
//
// Keys, partitions and statistics are Paimon's BinaryRows, prefixed with their
// number of fields. Values of this package are shared, so treat them as immutable.
package manifest
