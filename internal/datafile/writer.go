package datafile

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/format/parquet"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/store"
)

// Target says what kind of files to write.
type Target struct {
	Prefix string
	// Changelog and Level choose among the table's compressions and stats modes.
	Changelog bool
	Level     int
	Source    int
	// FirstSequence numbers the rows of an append table, whose files do not store numbers.
	FirstSequence int64
	// FileSize, if set, overrides the table's target size.
	FileSize int64
}

// Writer writes one sorted run, as row groups in files. Only one goroutine may call its methods,
// but other goroutines may fill its groups.
type Writer struct {
	ctx    context.Context
	dir    *Dir
	target Target
	id     string

	format *parquet.Format
	place  []int // each column's position in the Parquet files, or -1

	files  []*manifest.File // the last is unfinished while open is set
	open   *openFile
	copied int64
}

type openFile struct {
	upload            store.Upload
	parquet           *parquet.Writer
	firstKey, lastKey []value.Datum
	retracts          int64
}

// Columns returns the columns that a data file stores.
func (d *Dir) Columns() []int {
	if d.Table.Keyed() {
		return append([]int{d.Sequence, d.Kind}, d.Table.AllColumns()...)
	}
	return d.Table.AllColumns()
}

// NewWriter returns a writer of the given columns, which are d.Columns() for all but spill files.
// The writer uses ctx for all its requests. End it with Close or Abort.
func (d *Dir) NewWriter(ctx context.Context, target Target, columns []int) *Writer {
	w := &Writer{ctx: ctx, dir: d, target: target, id: uuid.NewString(), place: slices.Repeat([]int{-1}, len(d.Fields))}
	t := d.Table
	w.target.FileSize = cmp.Or(target.FileSize, t.TargetFileSize)
	var copiedKeys []int // the columns that are stored a second time, under a _KEY_ name
	var fields []schema.Field
	if !t.ThinFiles && !d.spill {
		copiedKeys = t.Key
	}
	for _, key := range copiedKeys {
		field := d.Fields[key]
		fields = append(fields, schema.Field{ID: keyIDOffset + field.ID, Name: schema.KeyPrefix + field.Name, Type: field.Type})
	}
	for _, i := range columns {
		field := d.Fields[i]
		if t.Keyed() && i < d.Sequence && !t.InPrimaryKey(i) {
			field.Type.NotNull = false // A retract can leave it null. Paimon 2.1.0 does the same.
		}
		w.place[i] = len(fields)
		fields = append(fields, field)
	}
	w.format = parquet.NewStyledFormat(fields, w.styleOf)
	for i, key := range copiedKeys {
		w.format.Mirror(i, w.place[key])
	}
	return w
}

// styleOf says how the leaf column at a path is stored.
func (w *Writer) styleOf(path string) parquet.Style {
	if w.dir.spill { // A spill file is read once, so speed counts for more than size.
		return parquet.Style{Codec: parquet.NewCodec("snappy", 0)}
	}
	t := w.dir.Table
	options := t.ParquetColumn(path)
	compression := cmp.Or(options.Compression, t.CompressionOf(w.target.Level, w.target.Changelog))
	style := parquet.Style{
		Codec:        parquet.NewCodec(compression, t.ZstdLevel),
		NoDeltas:     t.HasOldClients(),
		NoDictionary: !options.Dictionary,
	}
	if options.Bloom {
		style.Bloom = &parquet.Bloom{Values: options.BloomValues, FalseRate: options.BloomFalseRate, MaxBytes: t.BloomMaxBytes}
	}
	return style
}

// start opens the next file.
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
	w.open = &openFile{
		upload:   upload,
		parquet:  parquet.NewWriter(upload, w.format),
		firstKey: slices.Repeat([]value.Datum{value.Null}, len(t.Key)),
		lastKey:  make([]value.Datum, len(t.Key)),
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

// Add takes over a column that has ended, and returns the bytes that the file grew by. Add all columns
// of one group before any of the next. Columns are stored in the order given to NewWriter, so
// a column that is added early stays in memory until the columns before it have been added.
func (w *Writer) Add(g *Group, i int) (bytes int64, err error) {
	c := &g.columns[i]
	t := w.dir.Table
	if c.rows == 0 {
		return 0, nil
	}
	if w.open == nil {
		if err := w.start(); err != nil {
			return 0, err
		}
	}
	f := w.open
	before := f.parquet.Size()
	if k := slices.Index(t.Key, i); k >= 0 {
		f.lastKey[k] = c.last
		if f.firstKey[k].Null {
			f.firstKey[k] = c.first
		}
		if !t.ThinFiles { // The _KEY_ copy has the same pages.
			w.copied += c.copied
		}
	}
	f.retracts += c.retracts
	w.copied += c.copied
	err = f.parquet.Add(g.parquet, w.place[i])
	return f.parquet.Size() - before, w.explain(err)
}

// Limits returns the bytes and rows at which a file should end.
func (w *Writer) Limits() (bytes, rows int64) {
	if w.dir.spill {
		return math.MaxInt64, math.MaxInt64
	}
	return w.target.FileSize, w.dir.Table.TargetFileRows
}

// Copied is the bytes of the pages that were taken over without being decoded.
func (w *Writer) Copied() int64 { return w.copied }

// EndFile completes the open file, if there is one. The next rows start a new file.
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

// describe fills in the manifest entry of the open file, which is complete.
func (w *Writer) describe(f *manifest.File) {
	t := w.dir.Table
	open := w.open
	f.Size = open.parquet.Size()
	f.Rows = open.parquet.Rows()
	f.Retracts = new(open.retracts)
	f.SchemaID = t.Schema.ID
	f.Level = w.target.Level
	f.Source = new(w.target.Source)
	f.MinKey = value.EncodeRow(t.KeyTypes, open.firstKey)
	f.MaxKey = value.EncodeRow(t.KeyTypes, open.lastKey)
	f.SetCreated(time.Now())
	summary := func(i int) value.Summary {
		if w.place[i] < 0 {
			return value.Unknown
		}
		return open.parquet.Summary(w.place[i])
	}
	if t.Keyed() {
		sequences := summary(w.dir.Sequence)
		f.MinSequence = sequences.Min.Int()
		f.MaxSequence = sequences.Max.Int()
	} else {
		f.MinSequence = w.target.FirstSequence
		f.MaxSequence = w.target.FirstSequence + f.Rows - 1
		w.target.FirstSequence += f.Rows
	}
	setStats(f, t, w.target, summary)
}

// Close ends the last file and returns all the files, in order.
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
	w.open = nil
	w.files = nil
}
