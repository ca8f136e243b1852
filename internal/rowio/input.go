// Package rowio reads the files that people load into a table, and prints rows.
// Values are spelled as paimon-ref spells them.
package rowio

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"unicode"

	"github.com/tamp-lake/tamp/internal/column"
	"github.com/tamp-lake/tamp/schema"
)

// Formats of input and output.
const (
	CSV     = "csv"
	JSON    = "jsonl"
	Parquet = "parquet"
	Arrow   = "arrow"
	Table   = "table"
)

const (
	// Stdin is the name that stands for standard input.
	Stdin = "-"

	batchRows  = 8 << 10
	batchBytes = 8 << 20
	readSize   = 256 << 10
)

// Dialect settles what a text file does not say of itself. Where one is needed
// and not set, the error names its flag.
type Dialect struct {
	Format    string
	Encoding  string // a name from the WHATWG list, such as windows-1252
	Delimiter string
	Decimal   string // "point" or "comma"
	DateOrder string // "dmy" or "mdy"
	Null      string // how CSV spells null, besides an empty field
}

// Batch is rows of a file. It is not reused.
type Batch struct {
	Fields  []schema.Field
	Columns []*column.Vector
	Len     int
	// lines has each row's line. Without it, rows are counted from firstRow.
	lines    []int64
	firstRow int64
}

// source reads rows of one format.
type source interface {
	// next returns at most limit rows, or nil at the end. It returns early rather than wait for more input.
	next(limit int) (*Batch, error)
}

// Input is an open file.
type Input struct {
	Name string
	// Size is zero if it is not known.
	Size int64

	dialect Dialect
	file    *os.File
	counter *countingReader
	bytes   *bufio.Reader
	zipped  bool
	spool   *os.File
	source  source
	// spare has batches that are done with.
	spare sync.Pool
}

// Open opens a file, or standard input, and tells its format by its name or else its contents.
func Open(name string, dialect Dialect) (in *Input, err error) {
	in = &Input{Name: name, dialect: dialect, file: os.Stdin}
	if name == Stdin {
		in.Name = "standard input"
	} else if in.file, err = os.Open(name); err != nil {
		return nil, err
	}
	if info, err := in.file.Stat(); err == nil && info.Mode().IsRegular() {
		in.Size = info.Size()
	}
	in.counter = &countingReader{reader: in.file}
	if err := in.prepare(name); err != nil {
		in.Close()
		return nil, in.explain(err)
	}
	return in, nil
}

func (in *Input) prepare(name string) error {
	in.bytes = bufio.NewReaderSize(in.counter, readSize)
	if _, err := in.bytes.Peek(1); err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	if startsWith(in.bytes, "\x1f\x8b") {
		unzipped, err := gzip.NewReader(in.bytes)
		if err != nil {
			return err
		}
		in.bytes, name = bufio.NewReaderSize(unzipped, readSize), strings.TrimSuffix(name, ".gz")
		in.zipped = true
	}
	byName := map[string]string{".csv": CSV, ".tsv": CSV, ".jsonl": JSON, ".ndjson": JSON, ".json": JSON, ".parquet": Parquet}
	if in.dialect.Format == "" {
		in.dialect.Format = byName[strings.ToLower(filepath.Ext(name))]
	}
	if in.dialect.Format == Parquet || startsWith(in.bytes, "PAR1") {
		in.dialect.Format = Parquet
		return nil
	}
	if startsWith(in.bytes, "PK\x03\x04") {
		return errors.New("it is a zip archive or a workbook; save it as CSV")
	}
	var err error
	if in.bytes, err = decodeText(in.bytes, in.dialect.Encoding); err != nil || in.dialect.Format != "" {
		return err
	}
	in.dialect.Format = CSV
	if start := bytes.TrimSpace(peekBuffered(in.bytes)); len(start) > 0 && (start[0] == '{' || start[0] == '[') {
		in.dialect.Format = JSON
	}
	return nil
}

// peekBuffered returns the start of a stream, without waiting for more than its first byte.
func peekBuffered(r *bufio.Reader) []byte {
	_, _ = r.Peek(1)
	start, _ := r.Peek(r.Buffered())
	return start
}

func startsWith(r *bufio.Reader, prefix string) bool {
	if start := peekBuffered(r); len(start) == 0 || start[0] != prefix[0] {
		return false
	}
	start, _ := r.Peek(len(prefix))
	return string(start) == prefix
}

// Start prepares to read rows for a table's columns. Its batches may have an _op column too.
func (in *Input) Start(columns []schema.Field) (err error) {
	columns = append(slices.Clip(columns), schema.Field{Name: schema.OpColumn, Type: column.String})
	switch in.dialect.Format {
	case Parquet:
		in.source, err = in.newParquetSource(columns)
	case JSON:
		in.source = newJSONSource(in, columns)
	default:
		in.source, err = newCSVSource(in, columns)
	}
	return in.explain(err)
}

// Next returns up to limit rows, or nil at the end. From a pipe, it returns what has come so far.
func (in *Input) Next(limit int) (*Batch, error) {
	batch, err := in.source.next(min(limit, batchRows))
	return batch, in.explain(err)
}

// Reuse lets a later batch have the memory of one that is done with. Any goroutine may call it.
func (in *Input) Reuse(b *Batch) { in.spare.Put(b) }

// emptyBatch starts a batch.
func (in *Input) emptyBatch(fields []schema.Field) *Batch {
	all := new(column.Vector)
	if old, isSpare := in.spare.Get().(*Batch); isSpare {
		all.Children = old.Columns
	}
	all.Reset(schema.Type{Kind: schema.Row, Fields: fields})
	return &Batch{Fields: fields, Columns: all.Children}
}

// Progress is about how many of the file's bytes have been read.
func (in *Input) Progress() int64 { return in.counter.count.Load() }

// wouldWait reports whether reading on might block.
func (in *Input) wouldWait() bool { return in.Size == 0 && in.bytes.Buffered() == 0 }

// Close closes the file.
func (in *Input) Close() {
	if in.file != os.Stdin {
		_ = in.file.Close()
	}
	if in.spool != nil {
		_ = in.spool.Close()
		_ = os.Remove(in.spool.Name())
	}
}

// lineError is a fault at a line of a text file.
type lineError struct {
	line int64
	err  error
}

func (e *lineError) Error() string { return e.err.Error() }

func atLine(line int64, format string, args ...any) error {
	return &lineError{line, fmt.Errorf(format, args...)}
}

func (in *Input) explain(err error) error {
	if at, ok := errors.AsType[*lineError](err); ok {
		return fmt.Errorf("%s:%d: %w", in.Name, at.line, at.err)
	} else if err != nil {
		return fmt.Errorf("%s: %w", in.Name, err)
	}
	return nil
}

// RowError names the place in the file of a fault in a batch's row.
func (in *Input) RowError(b *Batch, row int, column string, err error) error {
	if b.lines != nil {
		return in.explain(atLine(b.lines[row], "column %s: %w", column, err))
	}
	return in.explain(fmt.Errorf("row %d: column %s: %w", b.firstRow+int64(row)+1, column, err))
}

// findColumn matches a name exactly, or else to the one column that it equals apart from case, spaces and punctuation.
func findColumn(columns []schema.Field, name string) int {
	if at := slices.IndexFunc(columns, func(c schema.Field) bool { return c.Name == name }); at >= 0 {
		return at
	}
	found := -1
	for i, c := range columns {
		if fold(c.Name) == fold(name) && strings.HasPrefix(c.Name, "_") == strings.HasPrefix(strings.TrimSpace(name), "_") {
			if found >= 0 {
				return -1
			}
			found = i
		}
	}
	return found
}

func fold(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsSpace(r) || r == '_' || r == '-' {
			return -1
		}
		return unicode.ToLower(r)
	}, name)
}

func errNoColumn(name string) error { return fmt.Errorf("the table has no column %q", name) }

// fill reads rows into a batch until it is full, or the next might be long in coming. readRow returns line 0 at the end.
func (b *Batch) fill(limit int, wouldWait func() bool, readRow func() (line int64, err error)) (*Batch, error) {
	const sizeCheckEvery = 16
	for size := int64(0); b.Len < limit && size < batchBytes && (b.Len == 0 || !wouldWait()); {
		line, err := readRow()
		if err != nil {
			return nil, err
		}
		if line == 0 {
			break
		}
		if b.Len, b.lines = b.Len+1, append(b.lines, line); b.Len < sizeCheckEvery || b.Len%sizeCheckEvery == 0 {
			size = (&column.Vector{Children: b.Columns}).Size()
		}
	}
	if b.Len == 0 {
		return nil, nil
	}
	return b, nil
}
