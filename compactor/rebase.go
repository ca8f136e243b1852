package compactor

import (
	"cmp"
	"context"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/internal/engine/merge"
	"github.com/tamp-lake/tamp/internal/files/fileset"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/table"
)

// fingerprintFrom returns a digest of a bucket's files from a level up.
func fingerprintFrom(files []*manifest.File, level int) string {
	upper := fileset.Filter(files, func(f *manifest.File) bool { return f.Level >= level })
	return snapshot.Bucket{Files: upper}.Basis()
}

// Rebase brings the result of a merge of upper levels up to date with the compactions that were committed below it;
// see Plan.UpperBasis. If those have marked a row deleted that the merge has rewritten, Rebase marks it deleted in
// the new file. If more than the lower levels has changed, it leaves the result to conflict.
// After a failure the result is discarded.
func Rebase(ctx context.Context, t *table.Table, r *Result) error {
	if r.UpperBasis == "" {
		return nil
	}
	dir, err := bucketDir(t, r.Schema, r.Change.Bucket)
	if err != nil {
		return err
	}
	if err := r.rebase(ctx, t.Log(), dir); err != nil {
		r.discard(ctx, dir)
		return err
	}
	return nil
}

func (r *Result) rebase(ctx context.Context, log *snapshot.Log, dir *datafile.Dir) error {
	state, err := log.Head(ctx)
	if err != nil {
		return err
	}
	bucket := state.Buckets[r.Change.Bucket]
	fingerprint := bucket.Basis()
	if fingerprint == r.Change.Basis {
		return nil
	}
	if fingerprintFrom(bucket.Files, lowestLevel(r.Change.Delete)) != r.UpperBasis {
		return nil // The commit will report the conflict.
	}
	if dir.Table.DeletionVectors {
		if err := r.carryDeletedRows(ctx, dir, bucket); err != nil {
			return err
		}
	}
	r.Change.Basis = fingerprint
	return nil
}

// carryDeletedRows gives the result the bucket's current vectors. The rows that were
// marked deleted in its inputs since it was planned are marked deleted in its output.
func (r *Result) carryDeletedRows(ctx context.Context, dir *datafile.Dir, bucket snapshot.Bucket) error {
	vectors, err := dir.ReadVectors(ctx, bucket.Index)
	if err != nil {
		return err
	}
	written := fileset.Without(r.Change.Add, r.Change.Delete)
	for _, f := range written {
		vectors[f.Name] = roaring.New()
	}
	for _, replaced := range fileset.Without(r.Change.Delete, r.Change.Add) {
		deletedSince := cmp.Or(vectors[replaced.Name], roaring.New())
		delete(vectors, replaced.Name)
		if encoded := r.Marked[replaced.Name]; encoded != nil {
			deletedBefore := roaring.New()
			if err := deletedBefore.UnmarshalBinary(encoded); err != nil {
				return err
			}
			deletedSince.AndNot(deletedBefore)
		}
		if deletedSince.IsEmpty() {
			continue
		}
		if err := merge.CarryDeletions(ctx, dir, replaced, deletedSince, merge.Inputs(written, vectors)); err != nil {
			return err
		}
	}
	dropEmptyVectors(vectors)
	index, err := writeVectors(ctx, dir, vectors)
	if err != nil {
		return err
	}
	r.discardIndex(ctx, dir)
	r.Change.Index = index
	return nil
}
