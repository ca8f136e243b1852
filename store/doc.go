// Package store is the storage that a table lives on: a local directory, an S3 prefix, or memory.
//
// A [Store] holds whole objects under names such as "snapshot/snapshot-7". All that a table needs to be safe
// is [Store.Create], which writes an object only if its name is free. Of two committers who both
// try for snapshot 7, exactly one succeeds, and the other builds on the winner:
//
//	s, err := store.Open(ctx, "s3://lake/shop.db/orders")
//	...
//	err = store.Publish(ctx, s, "snapshot/snapshot-7", data)
//	switch {
//	case err == nil: // Snapshot 7 is ours.
//	case errors.Is(err, store.ErrExists): // It is another's. Read it, and try for 8.
//	case errors.Is(err, store.ErrUnknownOutcome): // It may be ours, so the files that it names must stay.
//	}
//
// To add a kind of store, implement Store, declare its [Traits], run package storetest on it, and list its
// [Provider] in an [Opener]. To wrap a store, embed it and give the wrapper an Unwrap method; see [As].
package store
