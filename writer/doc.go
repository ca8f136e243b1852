// Package writer adds rows to a table. A [Writer] buffers them, flushes sorted
// runs to level 0, and makes those visible by committing.
//
// Say that a table with two buckets gets the rows (7, "new"), (4, "new") and (7, "paid"), in that order:
//
//  1. Write checks the rows, and hashes each key to a bucket: say 7 to bucket 0, and 4 to bucket 1.
//  2. A flush comes when the buffer is full, or with the commit. It numbers each bucket's rows in their order of
//     arrival, sorts them by key, and merges the rows of one key. Bucket 0 gets a file with just (7, "paid").
//  3. Commit adds one snapshot that names both new files. Readers see all of its rows, or none.
//
// Any number of writers may share a table and a bucket; where they write the same key, the later commit
// wins. For that, a commit that finds its sequence numbers taken rewrites its files with higher ones.
//
// Unless the table is write-only, a writer also compacts its buckets and expires snapshots in the background.
package writer
