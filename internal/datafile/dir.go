package datafile

import (
	"context"
	"fmt"
	"math"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/store"
)

const (
	suffix = ".parquet"
	// keyIDOffset is added to a key column's field id to give the id of its _KEY_ copy.
	keyIDOffset    = math.MaxInt32 / 2
	cleanupTimeout = time.Minute
)

// Schemas finds the schema that a file was written under.
type Schemas interface {
	Schema(ctx context.Context, id int64) (*schema.Schema, error)
}

// Dir is one bucket's files, seen as one version of the table.
//
// A column is known by its position in Fields: first the table's columns, and then Sequence, Kind and Origin.
type Dir struct {
	Store   store.Store
	Table   *spec.Table
	Schemas Schemas
	Fields  []schema.Field
	// Sequence and Kind are the columns of a row's sequence number and row kind.
	// Origin is only in spill files, where it tells which input a row came from.
	Sequence, Kind, Origin int
	// Uncommitted says that the files are in no snapshot yet. Their rows are then read with
	// the stored sequence numbers, even if the table orders rows by snapshot.
	Uncommitted bool

	partition       manifest.Partition
	path, indexPath string
	spill           bool
}

// NewDir returns the directory of a bucket.
func NewDir(s store.Store, schemas Schemas, t *spec.Table, b manifest.Bucket) (*Dir, error) {
	n := len(t.Schema.Fields)
	d := &Dir{Store: s, Table: t, Schemas: schemas, Sequence: n, Kind: n + 1, Origin: n + 2, partition: b.Partition}
	d.Fields = append(slices.Clone(t.Schema.Fields),
		schema.Field{ID: math.MaxInt32 - 1, Name: schema.SequenceColumn, Type: schema.Type{Kind: schema.BigInt, NotNull: true}},
		schema.Field{ID: math.MaxInt32 - 2, Name: schema.KindColumn, Type: schema.Type{Kind: schema.TinyInt, NotNull: true}},
		schema.Field{ID: math.MaxInt32 - 3, Name: "_LEVEL", Type: schema.Type{Kind: schema.Int, NotNull: true}})
	var err error
	d.path, err = t.BucketPath([]byte(b.Partition), b.Number)
	if err != nil {
		return nil, err
	}
	d.indexPath, err = t.IndexPath([]byte(b.Partition), b.Number)
	return d, err
}

// Spill returns a directory for temporary files with the same columns.
func (d *Dir) Spill(temporary store.Store) *Dir {
	spill := *d
	spill.Store = temporary
	spill.path = ""
	spill.spill = true
	spill.Uncommitted = true
	return &spill
}

// Path returns where a data or changelog file lies in the store.
func (d *Dir) Path(name string) string { return join(d.path, name) }

// Locate is Path for a name that may be that of a part of a file. It also returns where the part starts.
func (d *Dir) Locate(name string) (path string, offset int64) { return spec.Locate(d.path, name) }

// IndexPath returns where an index file lies in the store.
func (d *Dir) IndexPath(name string) string { return join(d.indexPath, name) }

// join does not clean the name, so that the store refuses one with "..".
func join(dir, name string) string { return strings.TrimPrefix(dir+"/"+name, "/") }

// Discard removes files that no snapshot names or ever will. It goes on after ctx is
// cancelled. It ignores failure, which only leaves orphan files.
func (d *Dir) Discard(ctx context.Context, files []*manifest.File, indexes ...*manifest.IndexFile) {
	var paths []string
	for _, f := range files {
		paths = append(paths, d.Path(f.Name))
	}
	for _, f := range indexes {
		paths = append(paths, d.IndexPath(f.Name))
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanupTimeout)
	defer cancel()
	_ = d.Store.Delete(ctx, paths...)
}

// IsPart reports a changelog that shares its file with others; see [spec.PartSuffix].
func IsPart(f *manifest.File) bool { return strings.HasSuffix(f.Name, spec.PartSuffix) }

// CheckReadable refuses a file whose rows tamp would get wrong.
func CheckReadable(f *manifest.File) error {
	switch {
	case path.Ext(f.Name) != suffix && !IsPart(f):
		return refuse(f, "is not Parquet")
	case f.ExternalPath != nil:
		return refuse(f, "has an _EXTERNAL_PATH")
	case f.WriteColumns != nil:
		return refuse(f, "holds only its _WRITE_COLS")
	}
	return nil
}

// CheckRewritable also refuses a file that would lose something in a compaction.
func CheckRewritable(f *manifest.File) error {
	switch {
	case len(f.ExtraFiles) > 0 || f.EmbeddedIndex != nil:
		return refuse(f, "has a file index or other _EXTRA_FILES")
	case f.FirstRowID != nil:
		return refuse(f, "has a _FIRST_ROW_ID")
	case f.UnknownField != "":
		return refuse(f, "has the field "+f.UnknownField)
	}
	return CheckReadable(f)
}

func refuse(f *manifest.File, because string) error {
	return fmt.Errorf("the file %s %s, which is %w", f.Name, because, schema.ErrUnsupported)
}
