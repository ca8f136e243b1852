package rowio

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/ipc"
	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/format/parquet"
	"github.com/tamp-lake/tamp/schema"
)

const outputGroupSize = 64 << 20

// Output prints batches in one format. For all but Arrow they should have wide timestamps.
type Output struct {
	format string
	out    *bufio.Writer
	fields []schema.Field

	text    textPrinter
	parquet *parquet.Writer
	layout  *parquet.Format
	group   *parquet.Group
	arrow   *ipc.Writer
}

// textPrinter is a format of lines.
type textPrinter interface {
	// start is called first, and whenever the columns change.
	start(fields []schema.Field) error
	row(columns []*column.Vector, i int)
	flush()
}

// NewOutput starts printing rows of the given columns.
func NewOutput(w io.Writer, format string, fields []schema.Field) (*Output, error) {
	o := &Output{format: format, out: bufio.NewWriterSize(w, readSize), fields: fields}
	switch format {
	case JSON:
		o.text = &jsonPrinter{out: o.out}
	case CSV, Spreadsheet:
		o.text = &csvPrinter{out: o.out, forSheet: format == Spreadsheet}
	case Table:
		o.text = &tablePrinter{out: o.out}
	case Parquet:
		o.layout = parquet.NewFormat(loosen(fields), parquet.NewCodec("zstd", 1))
		o.parquet = parquet.NewWriter(o.out, o.layout)
		o.group = o.layout.NewGroup()
		return o, nil
	default:
		o.arrow = ipc.NewWriter(o.out, ipc.WithSchema(column.Exporter{Memory: memory.DefaultAllocator}.Schema(fields)))
		return o, nil
	}
	return o, o.text.start(fields)
}

// loosen drops the limits that Java does not enforce, so that whatever is stored can be printed.
func loosen(fields []schema.Field) []schema.Field {
	fields = slices.Clone(fields)
	for i := range fields {
		t := &fields[i].Type
		t.NotNull = false
		t.Fields = loosen(t.Fields)
		if t.Kind.IsText() || t.Kind.IsBinary() {
			t.Precision = schema.Unbounded
		}
	}
	return fields
}

// Write prints a batch of the given columns. Only the text formats let the columns change between batches.
func (o *Output) Write(fields []schema.Field, batch arrow.RecordBatch) error {
	if o.arrow != nil {
		return o.arrow.Write(batch)
	}
	columns, err := Vectors(fields, batch)
	if err != nil {
		return err
	}
	return o.WriteColumns(fields, columns)
}

// Vectors returns the columns of a batch that a table gave, sharing its memory.
func Vectors(fields []schema.Field, batch arrow.RecordBatch) (columns []*column.Vector, err error) {
	columns = make([]*column.Vector, len(fields))
	for i, field := range fields {
		if columns[i], err = column.FromArrow(batch.Column(i), field.Type); err != nil {
			return nil, fmt.Errorf("column %s: %w", field.Name, err)
		}
	}
	return columns, nil
}

// WriteColumns is Write for vectors, in any format but Arrow.
func (o *Output) WriteColumns(fields []schema.Field, columns []*column.Vector) error {
	if o.parquet != nil {
		return o.writeParquet(columns)
	}
	if !slices.EqualFunc(fields, o.fields, func(a, b schema.Field) bool { return a.Name == b.Name }) {
		if err := o.text.start(fields); err != nil {
			return err
		}
	}
	o.fields = fields
	for i := range columns[0].Len {
		o.text.row(columns, i)
	}
	_, err := o.out.Write(nil) // The buffer keeps its first error.
	return err
}

func (o *Output) writeParquet(columns []*column.Vector) error {
	var size int64
	for i, field := range loosen(o.fields) {
		v, err := column.Conform(columns[i], field.Type)
		if err != nil {
			return fmt.Errorf("column %s: %w", field.Name, err)
		}
		if err := o.group.Write(i, v); err != nil {
			return err
		}
		size += o.group.Size(i)
	}
	if size < outputGroupSize {
		return nil
	}
	full := o.group
	o.group = o.layout.NewGroup()
	return o.parquet.AddGroup(full)
}

// Flush hands over the lines printed so far.
func (o *Output) Flush() error {
	if o.text != nil {
		o.text.flush()
	}
	return o.out.Flush()
}

// Close ends the output.
func (o *Output) Close() (err error) {
	if o.parquet != nil {
		err = errors.Join(o.parquet.AddGroup(o.group), o.parquet.Close())
	} else if o.arrow != nil {
		err = o.arrow.Close()
	}
	return errors.Join(err, o.Flush())
}
