// Package merge is the column engine behind flushes, compactions and reads. It takes rows from
// sorted files or from a writer's buffer, and gives one row for each key. The rows that have the
// same key are that key's versions.
//
// # Steps
//
// A merge goes in steps of some thousand rows. A step stages its rows: it lays the rows
// from all inputs end to end, and from then on knows each by its position. It sorts the
// keys alone, and selects the version that wins for each key:
//
//	file A (older)   keys 1 4   values a b
//	file B (newer)   keys 2 4   values c d
//
//	position         0 1 2 3
//	staged keys      1 4 2 4
//	selected         0 2 3
//
// The step is then replayed on one column at a time. The column's values are staged in the same way
// (a b c d), and the selected ones are taken (a c d). Where the merge engine builds a row from several
// versions, package fold does so between those two.
//
// A column whose values are needed to decide a step is early: the key, the sequence number,
// the row kind, and whatever the table's options add. All others are late.
//
// # Reading and writing
//
// [Open] and [Concat] return a [Stream] of steps, from which a reader takes the columns that it wants.
//
// [Rewrite.Write] and [Flush.Write] send a stream to a sink, which gathers steps into row groups. Since a step
// remembers its selection, a pipeline can replay a whole row group on one late column before it opens
// the next, and on several cores, while the sink decides the next row group. Rows whose keys meet no
// other input skip all of this: their pages are copied.
//
// # Files
//
//	source_*.go, flush.go    stage rows from files, and from a buffer
//	sort*.go                 sort the staged keys
//	lookup.go                finds those keys in higher levels, for lookup compaction
//	resolve.go, route.go     apply the merge engine, and send each result to data or changelog
//	replay.go                applies a step to a column
//	sink.go, pipeline.go     make row groups and files
//	untouched.go             finds the rows that can be copied
//	spill.go                 merges in passes when too many files overlap
package merge
