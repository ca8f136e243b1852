package rowio

import (
	"bufio"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"
	"sync"
	"unicode/utf8"

	"golang.org/x/text/encoding"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/schema"
)

// Formats of input and output.
const (
	CSV     = "csv"
	JSON    = "jsonl"
	Parquet = "parquet"
	Arrow   = "arrow"
	Table   = "table"
	// Spreadsheet is CSV whose text a spreadsheet shows as it is.
	Spreadsheet = "spreadsheet"
)

const (
	// Stdin is the name that stands for standard input.
	Stdin = "-"

	batchRows  = 8 << 10
	batchBytes = 8 << 20
	readSize   = 256 << 10
)

// Dialect settles what a text file does not say of itself. If a file needs a
// setting that is not given, the error names the flag for it.
type Dialect struct {
	Format     string
	Encoding   encoding.Encoding
	Delimiter  byte
	HeaderLine int64
	Decimal    string // "point" or "comma"
	DateOrder  string // "dmy" or "mdy"
	// FirstYear is the earliest year that two digits can mean. With 1950, "50" is 1950 and "49" is 2049.
	FirstYear int
	Null      string // another spelling of null
	// Escapes is what a backslash means in CSV: NoEscapes, QuotedEscapes, PostgresEscapes or MySQLEscapes.
	Escapes string
	// ExactExponents takes numbers such as 1.23457E+12 as they are, where they would pass for rounded.
	ExactExponents bool
	// SkipColumns are left out, in any format. An empty name stands for CSV's unnamed columns.
	SkipColumns []string
}

// ParseDelimiter reads one character, or a name for the tab.
func ParseDelimiter(text string) (byte, error) {
	switch {
	case text == `\t`, text == "tab":
		return '\t', nil
	case len(text) != 1, text[0] >= utf8.RuneSelf, strings.ContainsAny(text, "\"\r\n\x00"):
		return 0, errors.New("expected tab, or one ASCII character other than a quote or a line end")
	}
	return text[0], nil
}

// Batch is rows of a file. Its memory is not reused unless it is given to [Input.Reuse].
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
	// Empty is set for a text file of nothing but white space.
	Empty bool
	// TitleLines is how many lines Start or Infer found above a header, and skipped.
	TitleLines int64

	dialect Dialect
	file    *os.File
	counter *countingReader
	bytes   *bufio.Reader
	zipped  bool
	spool   *os.File
	source  source
	isTSV   bool // by its name
	// spare has batches that are done with.
	spare sync.Pool
}

// Open opens a file, or standard input, and tells its format by its name or else its contents.
func Open(name string, dialect Dialect) (in *Input, err error) {
	in = &Input{Name: name, dialect: dialect, file: os.Stdin}
	if name == Stdin {
		in.Name = "standard input"
	} else {
		in.file, err = os.Open(name)
		if err != nil {
			return nil, in.explain(err)
		}
	}
	if info, err := in.file.Stat(); err == nil && info.Mode().IsRegular() {
		in.Size = info.Size()
	}
	in.counter = &countingReader{reader: in.file}
	if err := in.unwrap(name); err != nil {
		in.Close()
		return nil, in.explain(err)
	}
	return in, nil
}

// Start prepares to read rows for a table's columns. Its batches may have an _op column too.
// The key names the columns in which a rounded number would make two rows into one.
func (in *Input) Start(columns []schema.Field, key ...string) (err error) {
	known := newNames(append(slices.Clip(columns), schema.Field{Name: schema.OpColumn, Type: column.String}))
	switch in.dialect.Format {
	case Parquet:
		in.source, err = in.newParquetSource(known)
	case JSON:
		in.source = newJSONSource(in, known.fields)
	default:
		in.source, err = newCSVSource(in, known, key)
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
func (e *lineError) Unwrap() error { return e.err }

func atLine(line int64, format string, args ...any) error {
	return &lineError{line, fmt.Errorf(format, args...)}
}

// explain names the file in an error, and the line if that is known.
func (in *Input) explain(err error) error {
	if err == nil {
		return nil
	}
	if at, ok := errors.AsType[*lineError](err); ok {
		return fmt.Errorf("%s:%d: %w", in.Name, at.line, at.err)
	}
	if path, ok := errors.AsType[*fs.PathError](err); ok && path.Path == in.Name {
		return fmt.Errorf("%s: %w", in.Name, path.Err)
	}
	return fmt.Errorf("%s: %w", in.Name, err)
}

// RowError names the place in the file of a fault in a batch's row.
func (in *Input) RowError(b *Batch, row int, column string, err error) error {
	if b.lines != nil {
		return in.explain(atLine(b.lines[row], "column %s: %w", column, err))
	}
	return in.explain(fmt.Errorf("row %d: column %s: %w", b.firstRow+int64(row)+1, column, err))
}

// fill reads rows into a batch until it is full, or the next might be long in coming.
// readRow returns a row's line, which is 0 at the end, and the size of its text.
func (b *Batch) fill(limit int, wouldWait func() bool, readRow func() (line, size int64, err error)) (*Batch, error) {
	const sizeCheckEvery, shortRow = 16, 1 << 10
	for size := int64(0); b.Len < limit && size < batchBytes && (b.Len == 0 || !wouldWait()); {
		line, textSize, err := readRow()
		if err != nil {
			return nil, err
		}
		if line == 0 {
			break
		}
		b.Len++
		b.lines = append(b.lines, line)
		// Measuring the batch visits every column, so short rows are measured only now and then.
		if textSize > shortRow || b.Len%sizeCheckEvery == 0 {
			size = (&column.Vector{Children: b.Columns}).Size()
		}
	}
	if b.Len == 0 {
		return nil, nil
	}
	return b, nil
}
