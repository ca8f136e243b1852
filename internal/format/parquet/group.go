package parquet

import (
	"fmt"
	"strings"

	"github.com/parquet-go/parquet-go/encoding/thrift"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/schema"
)

// Style says how a leaf column is stored. It holds for copied pages too.
type Style struct {
	Codec Codec
	// NoDeltas keeps to the plain and dictionary encodings. Paimon before 1.0.1 reads no others.
	NoDeltas     bool
	NoDictionary bool
	// Bloom, if set, gives each row group a Bloom filter.
	Bloom *Bloom
}

// Format is the columns of some files, and the style of each.
type Format struct {
	schema  schemaBuilder
	columns []columnFormat
}

type columnFormat struct {
	field  schema.Field
	leaves []leaf
	styles []Style // of each leaf
	source int     // the column whose pages it has
}

// NewFormat lays out columns as Java does.
func NewFormat(fields []schema.Field, codec Codec) *Format {
	return NewStyledFormat(fields, func(string) Style { return Style{Codec: codec} })
}

// NewStyledFormat asks for the style of each leaf column, by a path such as "id" or "tags.list.element".
func NewStyledFormat(fields []schema.Field, styleOf func(path string) Style) *Format {
	f := new(Format)
	f.schema.elements = []element{{Name: "paimon_schema", NumChildren: thrift.New(int32(len(fields)))}}
	for i, field := range fields {
		first := len(f.schema.leaves)
		f.schema.add(leaf{}, field, field.ID, 0)
		leaves := f.schema.leaves[first:]
		styles := make([]Style, len(leaves))
		for n := range leaves {
			styles[n] = styleOf(strings.Join(leaves[n].path, "."))
		}
		f.columns = append(f.columns, columnFormat{field: field, leaves: leaves, styles: styles, source: i})
	}
	return f
}

// Mirror makes a column a copy of a later one of the same type, without encoding it twice. It shares its style.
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
	c := &g.format.columns[i]
	for n := len(g.columns[i]); n < len(c.leaves); n++ {
		g.columns[i] = append(g.columns[i], newChunkWriter(&c.leaves[n], c.styles[n]))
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
			if err := chunk.end(s); err != nil {
				return err
			}
		}
		return nil
	})
}

// Size is the bytes that a column holds.
func (g *Group) Size(i int) (size int64) {
	for _, chunk := range g.columns[i] {
		size += chunk.size + chunk.bloom.size()
	}
	return size
}
