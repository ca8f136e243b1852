package parquet

import (
	"fmt"

	"github.com/parquet-go/parquet-go/encoding/thrift"

	"github.com/tamp-lake/tamp/internal/column"
	"github.com/tamp-lake/tamp/schema"
)

// Format is the columns and the compression of some files.
type Format struct {
	// NoDeltas keeps to the plain and dictionary encodings, in copied pages too. Paimon before 1.0.1 reads no others.
	NoDeltas bool

	codec   Codec
	schema  schemaBuilder
	columns []columnFormat
}

type columnFormat struct {
	field  schema.Field
	leaves []leaf
	source int // the column whose pages it has
}

// NewFormat lays out columns as Java does.
func NewFormat(fields []schema.Field, codec Codec) *Format {
	f := &Format{codec: codec}
	f.schema.elements = []element{{Name: "paimon_schema", NumChildren: thrift.New(int32(len(fields)))}}
	for i, field := range fields {
		first := len(f.schema.leaves)
		f.schema.add(leaf{}, field, field.ID, 0)
		f.columns = append(f.columns, columnFormat{field: field, leaves: f.schema.leaves[first:], source: i})
	}
	return f
}

// Mirror makes a column a copy of a later one of the same type, without encoding it twice.
func (f *Format) Mirror(copied, source int) { f.columns[copied].source = source }

// Group is a row group being encoded, apart from any file. Different goroutines may encode different columns.
type Group struct {
	format  *Format
	columns [][]*chunkWriter
}

// NewGroup returns an empty row group.
func (f *Format) NewGroup() *Group {
	return &Group{format: f, columns: make([][]*chunkWriter, len(f.columns))}
}

func (g *Group) chunks(i int) []*chunkWriter {
	for leaves := g.format.columns[i].leaves; len(g.columns[i]) < len(leaves); {
		g.columns[i] = append(g.columns[i], newChunkWriter(&leaves[len(g.columns[i])], g.format))
	}
	return g.columns[i]
}

// Write adds a page to a column.
func (g *Group) Write(i int, v *column.Vector) error {
	if v.Len == 0 {
		return nil
	}
	return g.withScratch(i, func(s *scratch) error {
		chunks := g.chunks(i)
		return s.shred(v, g.format.columns[i].field.Type, func(p leafPage) error {
			chunk := chunks[0]
			chunks = chunks[1:]
			return chunk.writePage(s, p, v.Len)
		})
	})
}

func (g *Group) withScratch(i int, work func(*scratch) error) error {
	s, _ := scratches.Get().(*scratch)
	defer scratches.Put(s)
	if err := work(s); err != nil {
		return fmt.Errorf("column %s: %w", g.format.columns[i].field.Name, err)
	}
	return nil
}

// End completes a column.
func (g *Group) End(i int) error {
	return g.withScratch(i, func(s *scratch) error {
		for _, chunk := range g.columns[i] {
			if err := chunk.endDictionary(s); err != nil {
				return err
			}
		}
		return nil
	})
}

// Size is the bytes that a column holds.
func (g *Group) Size(i int) (size int64) {
	for _, chunk := range g.columns[i] {
		size += chunk.size
	}
	return size
}
