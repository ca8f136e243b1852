package table

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"runtime"
	"slices"
	"strings"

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
	// Snapshot or Tag chooses whose files are verified, instead of the latest snapshot's.
	Snapshot int64
	Tag      string
	// Deep also reads every row, and compares it with what the metadata says.
	Deep bool
}

// Diagnosis is what [Table.Diagnose] found.
type Diagnosis struct {
	Faults []snapshot.Fault
	// Notes are sentences on what is no damage, but may surprise: options that tamp refuses or does
	// not know, files that it could not verify, and partitions that it would drop and Java keeps.
	Notes []string
}

// Check verifies that all of the table's history can be read and, of one snapshot, the manifests, levels,
// index files, and the sizes and footers of the data files. It changes nothing, and may run beside
// writers. A file that cannot be read is a fault; the error is for a check that could not be made.
//
// Of a table or a file that tamp does not support, it verifies what it can. [Table.Diagnose] says what that leaves out.
func (t *Table) Check(ctx context.Context, options CheckOptions) ([]snapshot.Fault, error) {
	d, err := t.Diagnose(ctx, options)
	return d.Faults, err
}

// Diagnose is Check with notes.
func (t *Table) Diagnose(ctx context.Context, options CheckOptions) (d Diagnosis, _ error) {
	if options.Snapshot != 0 && options.Tag != "" {
		return d, errors.New("a check takes a snapshot or a tag, not both")
	}
	checked, err := t.log.Check(ctx, options.Snapshot, options.Tag)
	if checked.State != nil {
		d, err = t.checkBuckets(ctx, checked, options.Deep)
	}
	if err != nil || ctx.Err() != nil {
		return Diagnosis{}, errors.Join(err, context.Cause(ctx))
	}
	if slices.ContainsFunc(d.Faults, func(f snapshot.Fault) bool { return errors.Is(f.Err, store.ErrNotFound) }) {
		if err := t.checkStillKept(ctx, checked, options.Tag); err != nil {
			return Diagnosis{}, err
		}
	}
	d.Faults = append(checked.Faults, d.Faults...)
	return t.addSchemaFindings(ctx, d, checked.State)
}

// checkStillKept fails if files may be missing by rights, because their snapshot or tag went during the check.
func (t *Table) checkStillKept(ctx context.Context, checked snapshot.Checked, tag string) error {
	if tag != "" {
		_, err := t.log.Tag(ctx, tag)
		return err
	}
	err := t.log.Explain(ctx, checked.State.ID(), store.ErrNotFound)
	storeFailed := !errors.Is(err, store.ErrNotFound) && len(checked.Faults) == 0 // The history is sound.
	if errors.Is(err, snapshot.ErrExpired) || storeFailed {
		return err
	}
	return nil
}

func (t *Table) checkBuckets(ctx context.Context, checked snapshot.Checked, deep bool) (d Diagnosis, err error) {
	state := checked.State
	changes := maps.Collect(filesByBucket(checked.Changelog, manifest.Add))
	specs := map[int64]*spec.Table{}
	ids := slices.Concat(slices.Collect(maps.Keys(state.Buckets)), slices.Collect(maps.Keys(changes)))
	slices.SortFunc(ids, manifest.Bucket.Compare)
	current, err := t.specAt(ctx, state.Snapshot)
	if err != nil {
		return d, fmt.Errorf("%s: %w", schemaFile(state.Snapshot.SchemaID), err)
	}
	if err := current.Check(spec.FindingFiles); err != nil {
		d.Notes = []string{fmt.Sprintf("no data file was checked: %v", err)}
		return d, nil
	}
	var checks []*bucketCheck
	var skipped []error
	counts := map[manifest.Partition]int{}
	for _, id := range slices.Compact(ids) {
		c := &bucketCheck{table: t, id: id, Bucket: state.Buckets[id], changelog: changes[id], specs: specs, deep: deep}
		c.dir, err = datafile.NewDir(t.store, t.log, current, id)
		if errors.Is(err, schema.ErrUnsupported) { // The name of its directory is not known.
			skipped = append(skipped, slices.Repeat([]error{err}, len(c.Files)+len(c.changelog))...)
			continue
		}
		if err != nil {
			return d, err
		}
		if len(c.Files) > 0 {
			counts[id.Partition] = cmp.Or(counts[id.Partition], c.TotalBuckets)
			c.report(c.dir.Path(""), c.checkNumber(counts[id.Partition]))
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
	for _, c := range checks {
		d.Faults = append(d.Faults, c.faults...)
		skipped = append(skipped, c.skipped...)
	}
	if len(skipped) > 0 {
		d.Notes = []string{fmt.Sprintf("the contents of %d of the files were not checked: %v", len(skipped), skipped[0])}
	}
	return d, err
}

func schemaFile(id int64) string { return fmt.Sprintf("schema/schema-%d", id) }

// bucketCheck verifies one bucket.
type bucketCheck struct {
	snapshot.Bucket
	table     *Table
	id        manifest.Bucket
	dir       *datafile.Dir
	changelog []*manifest.File
	// specs has each schema that files were written under.
	specs map[int64]*spec.Table
	deep  bool

	vectors datafile.Vectors
	// hashes is the sorted contents of the hash index, which is at hashPath if there is one.
	hashes   []int32
	hashPath string
	faults   []snapshot.Fault
	// skipped says, for each file whose contents tamp cannot read, why not.
	skipped []error
}

func (c *bucketCheck) report(file string, err error) {
	if err != nil {
		c.faults = append(c.faults, snapshot.Fault{File: file, Err: err})
	}
}

// checkNumber compares the bucket with the number of buckets that the first in its partition gives.
func (c *bucketCheck) checkNumber(partitionCount int) error {
	switch {
	case c.id.Number < 0 || c.TotalBuckets > 0 && c.id.Number >= c.TotalBuckets:
		return fmt.Errorf("its partition has only %d buckets", c.TotalBuckets)
	case c.dir.Table.Keyed() && c.TotalBuckets != partitionCount:
		return fmt.Errorf("its files were written for %d buckets, and others of its partition for %d", c.TotalBuckets, partitionCount)
	}
	return nil
}

func (c *bucketCheck) run(ctx context.Context) error {
	t := c.dir.Table
	dir := c.dir.Path("")
	c.vectors = datafile.Vectors{}
	for _, index := range c.Index {
		path := c.dir.IndexPath(index.Name)
		switch {
		case index.Type != manifest.HashIndex && index.Type != manifest.DeletionVectors:
			c.skipped = append(c.skipped, fmt.Errorf("the index file %s has the type %s, which is %w", path, index.Type, schema.ErrUnsupported))
		case index.ExternalPath != nil:
			c.skipExternal(path, *index.ExternalPath)
		default:
			c.report(path, c.checkIndex(ctx, index))
		}
	}
	if err := c.checkFiles(ctx); err != nil {
		return err
	}
	if t.Keyed() && len(c.faults) == 0 && t.Check(spec.Reading) == nil {
		c.report(dir, lsm.NewTree(c.Files, t.Levels, t.CompareKeys).Check())
	}
	if c.deep && t.OneRowPerKey() && len(c.faults)+len(c.skipped) == 0 {
		c.report(dir, c.checkOneRowPerKey(ctx))
	}
	return nil
}

// skipExternal passes over a file that lies outside the table. Java gives the URL of each.
func (c *bucketCheck) skipExternal(file, location string) {
	if !strings.Contains(location, ":/") {
		c.report(file, fmt.Errorf("its _EXTERNAL_PATH, %q, is not a URL", location))
		return
	}
	c.skipped = append(c.skipped, fmt.Errorf("the file %s has an _EXTERNAL_PATH, which is %w", file, schema.ErrUnsupported))
}

// whyUnreadable returns nil for a file whose rows tamp can read.
func (c *bucketCheck) whyUnreadable(f *manifest.File) error {
	written := cmp.Or(c.specs[f.SchemaID], c.dir.Table)
	return cmp.Or(c.dir.Table.Check(spec.Reading), written.Check(spec.Reading), datafile.CheckReadable(f))
}

func (c *bucketCheck) checkFiles(ctx context.Context) error {
	objects, err := c.table.store.List(ctx, strings.TrimSuffix(c.dir.Path(""), "/"))
	if err != nil {
		return err
	}
	sizes := map[string]int64{}
	seen := map[string]bool{}
	for _, o := range objects {
		sizes[o.Name] = o.Size
	}
	errMissing := fmt.Errorf("it is missing: %w", store.ErrNotFound)
	indexIsSound := len(c.faults)+len(c.skipped) == 0
	for i, f := range slices.Concat(c.Files, c.changelog) {
		if f.ExternalPath != nil {
			c.skipExternal(c.dir.Path(f.Name), *f.ExternalPath)
			continue
		}
		unreadable := c.whyUnreadable(f)
		if unreadable != nil {
			c.skipped = append(c.skipped, unreadable)
		}
		if unreadable != nil && strings.Contains(f.Name, ".cc-") { // A part of a joined changelog is not in the listing.
			continue
		}
		isData := i < len(c.Files)
		path := c.dir.Path(f.Name)
		switch size, exists := sizes[f.Name]; {
		case datafile.IsPart(f): // Its file is larger, and may be in another bucket. Reading it shows whether it is there.
			path, _ = c.dir.Locate(f.Name)
			c.report(path, c.checkFile(ctx, f, isData, indexIsSound))
		case !exists:
			c.report(path, errMissing)
		case size != f.Size:
			c.report(path, fmt.Errorf("it has %d bytes, and its manifest says %d", size, f.Size))
		case isData && seen[f.Name]:
			c.report(path, errors.New("it is live at two levels"))
		case unreadable == nil:
			c.report(path, c.checkFile(ctx, f, isData, indexIsSound))
		}
		seen[f.Name] = true
		for _, extra := range f.ExtraFiles {
			if _, exists := sizes[extra]; !exists {
				c.report(c.dir.Path(extra), errMissing)
			}
		}
	}
	return nil
}

func (c *bucketCheck) checkFile(ctx context.Context, f *manifest.File, isData, indexIsSound bool) error {
	written := c.specs[f.SchemaID]
	if written == nil {
		return fmt.Errorf("its schema, %d, cannot be read", f.SchemaID)
	}
	dir, err := datafile.NewDir(c.table.store, c.table.log, written, c.id)
	if err != nil {
		return err
	}
	rows, err := newRowCheck(ctx, dir, f, c)
	if err != nil {
		return err
	}
	rows.isData = isData
	rows.isHashed = isData && indexIsSound && written.Dynamic() && !written.CrossPartition()
	reader, err := dir.Open(ctx, f)
	if err != nil {
		return err
	}
	defer reader.Close()
	if err := reader.Verify(c.deep); err != nil || !c.deep {
		return err
	}
	return rows.run(reader)
}

// checkIndex keeps the file's hashes or deletion vectors.
func (c *bucketCheck) checkIndex(ctx context.Context, index *manifest.IndexFile) (err error) {
	if index.Type == manifest.HashIndex {
		if c.hashPath != "" {
			return errors.New("it is a second hash index of its bucket")
		}
		c.hashPath = c.dir.IndexPath(index.Name)
		c.hashes, err = c.dir.ReadHashes(ctx, index)
		slices.Sort(c.hashes)
		return err
	}
	own, err := c.dir.ReadVectors(ctx, []*manifest.IndexFile{index})
	for _, name := range slices.Sorted(maps.Keys(own)) {
		at := slices.IndexFunc(c.Files, func(f *manifest.File) bool { return f.Name == name })
		marked := own[name]
		switch {
		case at < 0:
			return fmt.Errorf("it marks rows of %s, which is not live", name)
		case c.vectors[name] != nil:
			return fmt.Errorf("it has a second vector for %s", name)
		case !marked.IsEmpty() && int64(marked.Maximum()) >= c.Files[at].Rows:
			return fmt.Errorf("it marks row %d of %s, which has %d", marked.Maximum(), name, c.Files[at].Rows)
		}
		c.vectors[name] = own[name]
	}
	return err
}
