package table

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"runtime"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/lsm"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/store"
)

// CheckOptions choose what [Table.Check] verifies.
type CheckOptions struct {
	// Snapshot is the latest unless it is set.
	Snapshot int64
	// Deep also reads every row, and compares it with what the metadata says.
	Deep bool
}

// Check verifies a snapshot's manifests, levels, deletion vectors, and the sizes and footers of its files.
// It changes nothing. A file that cannot be read is a fault; the error is for a check that could not be made.
func (t *Table) Check(ctx context.Context, options CheckOptions) ([]snapshot.Fault, error) {
	state, faults, err := t.log.Check(ctx, options.Snapshot)
	if state != nil && state.Snapshot != nil && err == nil {
		var more []snapshot.Fault
		more, err = t.checkBuckets(ctx, state, options.Deep)
		faults = append(faults, more...)
	}
	if err != nil || ctx.Err() != nil {
		return nil, errors.Join(err, context.Cause(ctx))
	}
	if state != nil && slices.ContainsFunc(faults, func(f snapshot.Fault) bool { return errors.Is(f.Err, store.ErrNotFound) }) {
		if err := t.log.Explain(ctx, state.ID(), store.ErrNotFound); errors.Is(err, snapshot.ErrExpired) {
			return nil, err
		}
	}
	return faults, nil
}

func (t *Table) checkBuckets(ctx context.Context, state *snapshot.State, deep bool) ([]snapshot.Fault, error) {
	changelog, err := t.log.Changelog(ctx, state.Snapshot)
	if err != nil {
		return nil, err
	}
	changes, specs := maps.Collect(filesByBucket(changelog, manifest.Add)), map[int64]*spec.Table{}
	ids := slices.Concat(slices.Collect(maps.Keys(state.Buckets)), slices.Collect(maps.Keys(changes)))
	slices.SortFunc(ids, manifest.Bucket.Compare)
	current, err := t.specAt(ctx, state.Snapshot)
	if err != nil {
		return nil, err
	}
	var checks []*bucketCheck
	for _, id := range slices.Compact(ids) {
		c := &bucketCheck{table: t, id: id, Bucket: state.Buckets[id], changelog: changes[id], specs: specs, deep: deep}
		if c.dir, err = datafile.NewDir(t.store, t.log, current, id); err != nil {
			return nil, err
		}
		for _, f := range slices.Concat(c.Files, c.changelog) {
			if _, isKnown := specs[f.SchemaID]; !isKnown { // One that cannot be read stays nil, and is a fault of its files.
				specs[f.SchemaID], _ = t.specAt(ctx, &snapshot.Snapshot{SchemaID: f.SchemaID})
			}
		}
		checks = append(checks, c)
	}
	var group errgroup.Group
	group.SetLimit(2 * runtime.GOMAXPROCS(0))
	for _, c := range checks {
		group.Go(func() error { return c.run(ctx) })
	}
	err = group.Wait()
	var faults []snapshot.Fault
	for _, c := range checks {
		faults = append(faults, c.faults...)
	}
	return faults, err
}

// bucketCheck verifies one bucket.
type bucketCheck struct {
	snapshot.Bucket
	table     *Table
	id        manifest.Bucket
	dir       *datafile.Dir
	changelog []*manifest.File
	// specs has each schema that files were written under.
	specs  map[int64]*spec.Table
	deep   bool
	faults []snapshot.Fault
}

func (c *bucketCheck) report(file string, err error) {
	if err != nil {
		c.faults = append(c.faults, snapshot.Fault{File: file, Err: err})
	}
}

func (c *bucketCheck) run(ctx context.Context) error {
	t, dir := c.dir.Table, c.dir.Path("")
	objects, err := c.table.store.List(ctx, dir[:max(len(dir)-1, 0)])
	if err != nil {
		return err
	}
	sizes := map[string]int64{}
	for _, o := range objects {
		sizes[o.Name] = o.Size
	}
	for i, f := range slices.Concat(c.Files, c.changelog) {
		if err := datafile.CheckReadable(f); err != nil {
			return err
		}
		switch size, exists := sizes[f.Name]; {
		case !exists:
			c.report(c.dir.Path(f.Name), fmt.Errorf("it is missing: %w", store.ErrNotFound))
		case size != f.Size:
			c.report(c.dir.Path(f.Name), fmt.Errorf("it has %d bytes, and its manifest says %d", size, f.Size))
		default:
			c.report(c.dir.Path(f.Name), c.checkFile(ctx, f, i < len(c.Files)))
		}
	}
	if c.TotalBuckets > 0 && c.id.Number >= c.TotalBuckets {
		c.report(dir, fmt.Errorf("its partition has only %d buckets", c.TotalBuckets))
	}
	if t.Keyed() && len(c.faults) == 0 {
		c.report(dir, lsm.NewTree(c.Files, t.Levels, t.CompareKeys).Check())
	}
	vectors := datafile.Vectors{}
	for _, index := range c.Index {
		c.report(c.dir.IndexPath(index.Name), c.checkIndex(ctx, index, vectors))
	}
	if c.deep && t.Keyed() && t.OneRowPerKey() && len(c.faults) == 0 {
		c.report(dir, c.checkOneRowPerKey(ctx, vectors))
	}
	return nil
}

func (c *bucketCheck) checkFile(ctx context.Context, f *manifest.File, isData bool) error {
	written := c.specs[f.SchemaID]
	if written == nil {
		return fmt.Errorf("its schema, %d, cannot be read", f.SchemaID)
	}
	dir, err := datafile.NewDir(c.table.store, c.table.log, written, c.id)
	if err != nil {
		return err
	}
	rows, err := newRowCheck(ctx, dir, f, c.id, c.TotalBuckets)
	if err != nil {
		return err
	}
	reader, err := dir.Open(ctx, f)
	if err != nil {
		return err
	}
	defer reader.Close()
	if !c.deep {
		return nil
	}
	return rows.run(reader, isData)
}

// checkIndex adds the file's deletion vectors to the others.
func (c *bucketCheck) checkIndex(ctx context.Context, index *manifest.IndexFile, vectors datafile.Vectors) error {
	switch index.Type {
	case manifest.HashIndex:
		_, err := c.dir.ReadHashes(ctx, index)
		return err
	case manifest.DeletionVectors:
	default:
		return fmt.Errorf("the type %s is %w", index.Type, schema.ErrUnsupported)
	}
	own, err := c.dir.ReadVectors(ctx, []*manifest.IndexFile{index})
	if err != nil {
		return err
	}
	for _, v := range index.Vectors {
		at, marked := slices.IndexFunc(c.Files, func(f *manifest.File) bool { return f.Name == v.DataFile }), own[v.DataFile]
		switch {
		case at < 0:
			return fmt.Errorf("it marks rows of %s, which is not live", v.DataFile)
		case vectors[v.DataFile] != nil:
			return fmt.Errorf("it has a second vector for %s", v.DataFile)
		case v.Cardinality != nil && *v.Cardinality != int64(marked.GetCardinality()):
			return fmt.Errorf("it marks %d rows of %s, and its manifest says %d", marked.GetCardinality(), v.DataFile, *v.Cardinality)
		case !marked.IsEmpty() && int64(marked.Maximum()) >= c.Files[at].Rows:
			return fmt.Errorf("it marks row %d of %s, which has %d", marked.Maximum(), v.DataFile, c.Files[at].Rows)
		}
		vectors[v.DataFile] = marked
	}
	return nil
}
