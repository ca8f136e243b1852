package datafile

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/tamp-lake/tamp/internal/column"
	"github.com/tamp-lake/tamp/internal/parquet"
	"github.com/tamp-lake/tamp/internal/value"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/store"
)

// Target says what kind of files to write.
type Target struct {
	Prefix string
	Level  int
	Source int
	// FirstSequence numbers the rows of an append table, whose files do not store numbers.
	FirstSequence int64
	// FileSize, if set, overrides the table's target size.
	FileSize int64
}

// Writer writes one sorted run, starting a new file whenever one reaches the
// target size. Within a row group, columns can be written in any order.
type Writer struct {
	ctx    context.Context
	dir    *Dir
	target Target
	id     string

	fields  []schema.Field // of the Parquet files
	place   []int          // each column's position among them, or -1
	mirrors [][2]int

	files []*manifest.File // the last is unfinished while open is set
	open  *openFile
}

type openFile struct {
	upload            store.Upload
	parquet           pager
	firstKey, lastKey []value.Datum
	rows, retracts    int64
}

// Columns returns the columns that a data file stores.
func (d *Dir) Columns() []int {
	if d.Table.Keyed() {
		return append([]int{d.Sequence, d.Kind}, d.Table.AllColumns()...)
	}
	return d.Table.AllColumns()
}

// NewWriter returns a writer of the given columns, which outside spills are
// d.Columns(). The context governs its life; end that with Close or Abort.
func (d *Dir) NewWriter(ctx context.Context, target Target, columns []int) *Writer {
	w := &Writer{ctx: ctx, dir: d, target: target, id: uuid.NewString(), place: slices.Repeat([]int{-1}, len(d.Fields))}
	t := d.Table
	w.target.FileSize = cmp.Or(target.FileSize, t.TargetFileSize)
	var copied []int
	if !t.ThinFiles && !d.spill {
		copied = t.Key
	}
	for _, key := range copied {
		field := d.Fields[key]
		w.fields = append(w.fields, schema.Field{ID: keyIDOffset + field.ID, Name: schema.KeyPrefix + field.Name, Type: field.Type})
	}
	for _, i := range columns {
		field := d.Fields[i]
		if t.Keyed() && i < d.Sequence && !t.InPrimaryKey(i) {
			field.Type.NotNull = false // A retract can leave it null. Paimon 2.1.0 does the same.
		}
		w.place[i], w.fields = len(w.fields), append(w.fields, field)
	}
	for i, key := range copied {
		w.mirrors = append(w.mirrors, [2]int{i, w.place[key]})
	}
	return w
}

func (w *Writer) start() error {
	t := w.dir.Table
	name := fmt.Sprintf("%s%s-%d", w.target.Prefix, w.id, len(w.files))
	if t.CompressionInSuffix {
		name += "." + compressionSuffix(t.Compression)
	}
	name += suffix
	upload, err := w.dir.Store.Upload(w.ctx, w.dir.Path(name))
	if err != nil {
		return err
	}
	w.files = append(w.files, &manifest.File{Name: name})
	pages := parquet.NewWriter(upload, w.fields, parquet.NewCodec(t.Compression, t.ZstdLevel))
	w.open = &openFile{
		upload: upload, parquet: pager{pages, make([]*column.Vector, len(w.fields))},
		firstKey: slices.Repeat([]value.Datum{value.Null}, len(t.Key)), lastKey: make([]value.Datum, len(t.Key)),
	}
	for _, mirror := range w.mirrors {
		w.open.parquet.Mirror(mirror[0], mirror[1])
	}
	return nil
}

func compressionSuffix(compression string) string {
	switch compression {
	case "zstd":
		return "zst"
	case "gzip":
		return "gz"
	}
	return compression
}

func (w *Writer) explain(err error) error {
	if err != nil {
		return fmt.Errorf("write %s: %w", w.dir.Path(w.files[len(w.files)-1].Name), err)
	}
	return nil
}

// Write adds rows to a column.
func (w *Writer) Write(i int, v *column.Vector) error {
	if v.Len == 0 {
		return nil
	}
	if w.open == nil {
		if err := w.start(); err != nil {
			return err
		}
	}
	f := w.open
	if k := slices.Index(w.dir.Table.Key, i); k >= 0 {
		if f.lastKey[k] = v.Datum(v.Len - 1).Clone(); f.firstKey[k].Null {
			f.firstKey[k] = v.Datum(0).Clone()
		}
	}
	if i == w.dir.Kind {
		for _, kind := range v.Int32 {
			if value.IsRetract(kind) {
				f.retracts++
			}
		}
	}
	if w.place[i] == len(w.fields)-1 {
		f.rows += int64(v.Len)
	}
	return w.explain(f.parquet.Write(w.place[i], v))
}

// EndColumn frees a column's working memory, once it has all its rows of the group.
func (w *Writer) EndColumn(i int) error {
	if w.open == nil {
		return nil
	}
	return w.explain(w.open.parquet.EndColumn(w.place[i]))
}

// Room returns the bytes and rows that the current file can still take.
func (w *Writer) Room() (bytes, rows int64) {
	bytes, rows = w.target.FileSize, w.dir.Table.TargetFileRows
	switch {
	case w.dir.spill:
		return math.MaxInt64, math.MaxInt64
	case w.open == nil:
		return bytes, rows
	}
	return bytes - w.open.parquet.Size(), rows - w.open.rows
}

// Written is the bytes of all files so far.
func (w *Writer) Written() (bytes int64) {
	for _, f := range w.files {
		bytes += f.Size
	}
	if w.open != nil {
		bytes += w.open.parquet.Size()
	}
	return bytes
}

// EndGroup writes out the row group, and ends the file if that is about full.
func (w *Writer) EndGroup() error {
	const slack = 32 // The last 1/32 of a file is not worth a row group.
	if w.open == nil {
		return nil
	}
	if bytes, rows := w.Room(); bytes <= w.target.FileSize/slack || rows <= 0 {
		return w.EndFile()
	}
	return w.explain(w.open.parquet.EndGroup())
}

// EndFile has the next rows start a new file.
func (w *Writer) EndFile() error {
	if w.open == nil {
		return nil
	}
	if err := w.open.parquet.Close(); err != nil {
		return w.explain(err)
	}
	if err := w.open.upload.Commit(); err != nil {
		return w.explain(err)
	}
	w.describe(w.files[len(w.files)-1])
	w.open = nil
	return nil
}

func (w *Writer) describe(f *manifest.File) {
	t, open := w.dir.Table, w.open
	f.Size, f.Rows, f.Retracts = open.parquet.Size(), open.rows, new(open.retracts)
	f.SchemaID, f.Level, f.Source = t.Schema.ID, w.target.Level, new(w.target.Source)
	f.MinKey, f.MaxKey = value.EncodeRow(t.KeyTypes, open.firstKey), value.EncodeRow(t.KeyTypes, open.lastKey)
	f.SetCreated(time.Now())
	summary := func(i int) value.Summary {
		if w.place[i] < 0 {
			return value.Unknown
		}
		return open.parquet.Summary(w.place[i])
	}
	if t.Keyed() {
		f.MinSequence, f.MaxSequence = summary(w.dir.Sequence).Min.Int(), summary(w.dir.Sequence).Max.Int()
	} else {
		f.MinSequence, f.MaxSequence = w.target.FirstSequence, w.target.FirstSequence+f.Rows-1
		w.target.FirstSequence += f.Rows
	}
	setStats(f, t, summary)
}

// Close ends the last file and returns them all, in order.
func (w *Writer) Close() ([]*manifest.File, error) {
	if err := w.EndFile(); err != nil {
		return nil, err
	}
	return w.files, nil
}

// Abort removes every file that the writer made, even after Close.
func (w *Writer) Abort() {
	if w.open != nil {
		w.open.upload.Abort()
	}
	w.dir.Discard(w.ctx, w.files)
	w.open, w.files = nil, nil
}
