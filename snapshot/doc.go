// Package snapshot is a table's history: its schemas and snapshots, the commit that adds a snapshot, and the tags,
// consumers and expiry that decide how long each is kept. Most programs use it through packages table, writer and compactor.
//
// # A history
//
// A [Snapshot] is one version of a table. It is a small JSON file, snapshot/snapshot-N, that names the manifests in
// which the table's data files are listed. No stored snapshot, manifest or data file is ever changed. A [Log] reads the
// snapshots of one table, and a [State] is the data files that are live at one of them:
//
//	Snapshot  Kind     Change                   State
//	1         APPEND   add a                    a
//	2         APPEND   add b                    a, b
//	3         COMPACT  delete a and b, add c    c
//
// # A commit
//
// A [Commit] is a change to some buckets, whose data files are stored already. [Log.Commit] repeats these steps:
//
//  1. Read the latest state.
//  2. Check the change against that state. If the state rules it out, fail with [ErrConflict].
//  3. Write the manifests of the next snapshot.
//  4. Propose that snapshot to the table's [Committer]. If another commit got in first, start again.
//
// Say that a writer with a new file d, and a second compactor that has also merged a and b, both read state 2
// above. Both propose snapshot 3, and both lose. They read state 3. Nothing there rules out d, so the writer commits
// snapshot 4. The compactor finds that a is no longer live, and gets ErrConflict. Had it gone ahead, the table
// would have the rows of a and b twice.
//
// # Expiry
//
// [Log.Expire] removes old snapshots, and the files that only they need. Expiring snapshots 1 and 2 above deletes
// the files a and b, unless a [Tag] names one of those snapshots, or a consumer has yet to read it.
package snapshot
