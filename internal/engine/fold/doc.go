// Package fold builds one row from the versions of a key, for the merge engines partial-update
// and aggregation. To fold is to combine those versions in order, oldest first. A version is an
// add (+I or +U) or a retract (-U or -D), which takes back an earlier add.
//
// Paimon defines these engines row by row. This package splits the work so that it can go column
// by column. A [Planner] looks only at row kinds and sequence groups, and records in a [Plan] what
// each version does. [Plan.Replay] then applies the plan to one column, with that column's function:
//
//	version   kind   plan      total (sum)   note (last_non_null_value)
//	0         +I     add       5             "a"
//	1         -U     retract   5             "a"
//	2         +U     add       7             "b"
//	result    +I               row 3: 7      row 2
//
// The result of a fold is a row of the column's own vector. A function that chooses among the
// versions names the row that it chose, and copies nothing. A function that computes a value appends it.
package fold
