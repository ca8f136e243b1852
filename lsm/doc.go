// Package lsm decides which files of a bucket to merge. It is for those who write or study a compaction
// strategy; to compact a table, use package compactor. Everything here is a pure function of metadata.
//
// # The tree
//
// A [Tree] is the files of one bucket of a table with a primary key, arranged in levels. Writers add files to
// level 0, and merges take them up, towards the top level. So the higher a row lies, the older it is.
// A [Run] is files whose keys do not overlap. Each file of level 0 is a run, and so is each higher level:
//
//	level 0   [a-----f]            a run, the newest
//	level 0       [d-------k]      a run
//	level 3   [a------h]   [p--z]  a run of two files
//	level 5   [a----------------z] a run, at the top level
//
// A reader of key e has to merge four files. A compaction does that once, for all later readers.
//
// # Picks
//
// A [Strategy] looks at the tree and returns a [Pick] for each merge that is worth its cost. It need not know
// what is safe. Say that it picks a-f and a-h. The file d-k lies between them in age, so merging the two alone
// would put a row of d-k either before a newer version of its key or behind an older one. [Tree.Place] therefore
// adds d-k to the pick, and finds the level for the output: level 4, as far up as a-z allows.
// [Tree.Validate] checks a pick against the same rules, and [Tree.Due] places all that a strategy picks.
//
// The strategies that the option tamp.strategy names are [Universal], [SizeTiered], [Leveled], [Incremental],
// [TimeWindow], [SizeRatio] and [Cumulative]. Their fields have no defaults here: set each one that is not
// described as optional. The compactor runs only these seven.
//
// # Words
//
// A retract is a row that deletes its key, or takes back an earlier row. A table folds if a row builds on the
// older versions of its key, as a sum does, and does not just replace them. Kept retracts are retracts that
// must outlive the rows that they deleted. The top level holds no retracts, so a merge into it sets them aside
// in files of their own, one level below.
package lsm
