package rowio

import (
	"io"
	"os"

	"github.com/tamp-lake/tamp/internal/parquet"
	"github.com/tamp-lake/tamp/schema"
)

// parquetSource gives each column the type nearest to the file's; the writer converts it.
type parquetSource struct {
	input   *Input
	file    *parquet.File
	fields  []schema.Field
	readers []*parquet.ColumnReader
	row     int64
}

// openParquet copies a stream to a temporary file first, since Parquet is read from its end.
func (in *Input) openParquet() (_ *parquet.File, err error) {
	file, size := in.file, in.Size
	if size == 0 || in.zipped {
		if in.spool, err = os.CreateTemp("", "tamp-input-"); err != nil {
			return nil, err
		}
		if size, err = io.Copy(in.spool, in.bytes); err != nil {
			return nil, err
		}
		file = in.spool
	}
	return parquet.Open(func(p []byte, offset int64) error {
		_, err := file.ReadAt(p, offset)
		return err
	}, size)
}

func (in *Input) newParquetSource(columns []schema.Field) (*parquetSource, error) {
	file, err := in.openParquet()
	if err != nil {
		return nil, err
	}
	stored, err := file.Fields()
	if err != nil {
		return nil, err
	}
	s := &parquetSource{input: in, file: file}
	for _, field := range stored {
		i := findColumn(columns, field.Name)
		if i < 0 && field.Name == schema.SnapshotColumn {
			continue
		} else if i < 0 {
			return nil, errNoColumn(field.Name)
		}
		reader, err := file.Column(field.Name, field.Type)
		if err != nil {
			return nil, err
		}
		s.fields, s.readers = append(s.fields, schema.Field{Name: columns[i].Name, Type: field.Type}), append(s.readers, reader)
	}
	return s, nil
}

func (s *parquetSource) next(limit int) (*Batch, error) {
	rows := min(s.file.Rows()-s.row, int64(limit), int64(max(batchBytes/s.file.RowSize(), 1)))
	if rows == 0 {
		return nil, nil
	}
	b := s.input.emptyBatch(s.fields)
	b.Len, b.firstRow = int(rows), s.row
	for i, reader := range s.readers {
		if err := reader.Read(b.Columns[i], s.row, b.Len); err != nil {
			return nil, err
		}
	}
	s.row += rows
	s.input.counter.count.Store(int64(float64(s.input.Size) * float64(s.row) / float64(s.file.Rows())))
	return b, nil
}
