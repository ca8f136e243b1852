// Package advisor estimates what a table's recent commits would have cost under another compaction strategy.
//
// [Record] reads the commits, and keeps a sample of the keys in their files. [Recording.Replay] then adds the
// same files to an empty model of each bucket, one commit at a time, and after each asks a [Planner] what to merge.
// The merges are of the samples, so they read and write nothing.
//
// Say that one key in a hundred is sampled, and two files of 10,000 rows have 40 of their 100 sampled keys in
// common. Their merge has 160 sampled keys, and so about 16,000 rows. Its size is that of the table's real files
// with so many rows. Keys are sampled by their hash, so either all versions of a key are in the sample or none.
//
// The package knows no strategy and no planner. Package compactor gives it the real one.
package advisor
