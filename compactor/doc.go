// Package compactor merges a table's files, so that readers have fewer to merge. [Compact] does it all:
//
//	report, err := compactor.Compact(ctx, t, compactor.Options{})
//
// # The three steps
//
// Say that a bucket has four small files in level 0, and one large file in level 5, its top level.
//
//   - [Plans] reads the table's metadata, and asks its strategy which files to merge; see package lsm. The strategy
//     picks the four small files, for level 4. The [Plan] says what to do with them. Here three overlap and are
//     rewritten, and the fourth only moves.
//   - [Execute] writes the new files, and returns a [Result]. The table has not changed yet.
//   - [Commit] adds one snapshot, in which the new files replace the old.
//
// Plans and results survive JSON, so each step can run on another machine.
//
// Any number of compactors and writers may work on a table at once. Safety rests on the commit's checks alone.
// If another compactor has merged one of the four files in the meantime, Commit removes the new files and reports
// a conflict, and Compact plans again.
//
// # The advisor
//
// [Advise] estimates what each strategy would have cost on a table's recent commits. Under tamp.strategy=auto,
// [Review] asks the advisor from time to time, and stores its choice in the table. Planning only reads that
// choice, and executing knows nothing of it.
package compactor
