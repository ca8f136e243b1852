// Package table is where work on a Paimon table starts: create, open and alter it, read it into
// Arrow, follow its changes, and manage its history. Package writer adds rows, and package compactor merges files.
//
// A table is a directory of files that never change, and a numbered snapshot for each commit that lists the live ones.
// An update does not touch the file with the old row. It adds a file with a newer version, and a read merges the two:
//
//	snapshot 1 adds file A:  (1, "new"), (2, "new")
//	snapshot 2 adds file B:  (1, "paid"), and a delete of key 2
//
// [Table.Scan] of snapshot 2 gives (1, "paid"), and of snapshot 1 both new rows. [Table.Changes] from snapshot 2
// gives the update and the delete. A compaction later replaces A and B with one file, so that reads need not
// merge. [Table.Expire] then removes the old snapshots, and with them A and B.
package table
