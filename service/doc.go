// Package service keeps the tables of whole warehouses compacted and expired, and shows its work
// over HTTP. All that it must remember is in the tables, so it can be killed at any time.
//
// Each table has a keeper, a goroutine that follows the table's snapshots, plans its merges and commits them.
// The merges of all tables share a few slots. Say that a writer commits to buckets 0 and 1 of shop.db/orders:
//
//  1. A notification, or the keeper's next poll, tells it of the commit.
//  2. The keeper reads the new snapshot, and gets a plan for each of the two buckets from package compactor.
//  3. It puts each plan in its queue, as a task.
//  4. Whenever a slot is free, the service starts the most urgent task of any table, here or on a worker.
//  5. The keeper commits the two results in one snapshot, and plans again. Soon after, it applies the table's retention.
//  6. After a minute without commits, it drops the table's metadata from memory, and only polls.
package service
