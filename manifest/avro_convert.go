package manifest

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/hamba/avro/v2"
)

// The branches of our unions, as Avro encodes 0 and 1.
const nullBranch, valueBranch = 0, 2

// converter rewrites a file's records as our schema would encode them, so that the Avro library only ever sees our schema.
//
// The library writes through unsafe pointers, and trusts a schema to fit the Go type. Given ["null", record], which is
// the root of Paimon 0.8's manifests, and a struct, it stores a pointer over the struct's first field. It also
// allocates and loops by the lengths in a record, which the conversion checks first.
type converter struct {
	cursor
	out []byte
	// unknownField is the record's first field that our schema lacks and that is not null.
	unknownField string
	// missing is a value that our schema requires, and that was null.
	missing *shape
}

// next converts a record. The result is valid until the next call.
func (c *converter) next(root *shape) ([]byte, error) {
	c.out = c.out[:0]
	c.unknownField = ""
	c.convert(root)
	switch {
	case c.Failed:
		return nil, errDamagedBlock
	case c.missing != nil:
		return nil, fmt.Errorf("%s is null", c.missing.name())
	}
	return c.out, nil
}

// branch returns the shape of the value that comes next, which is never a union.
func (c *converter) branch(s *shape) *shape {
	for s.typ == avro.Union {
		n := c.Varint()
		c.Require(0 <= n && n < int64(len(s.parts)))
		if c.Failed {
			return &shape{typ: avro.Null}
		}
		s = s.parts[n]
	}
	return s
}

func (c *converter) convert(s *shape) {
	s = c.branch(s)
	if s.typ == avro.Null {
		if !s.optional {
			c.missing = s
		}
		c.out = append(c.out, nullBranch)
		return
	}
	if s.optional {
		c.out = append(c.out, valueBranch)
	}
	switch s.typ {
	case avro.Record:
		c.convertRecord(s)
	case avro.Array:
		c.convertArray(s.parts[0])
	default:
		before := c.Rest
		c.skip(s)
		c.out = append(c.out, before[:len(before)-len(c.Rest)]...)
	}
}

// convertRecord converts the fields in the file's order, and then puts them in ours.
func (c *converter) convertRecord(s *shape) {
	const mostFields = 32 // of any of our records
	var spans [mostFields]struct{ from, to int }
	start := len(c.out)
	for i, field := range s.parts {
		if place := s.places[i]; place >= 0 {
			spans[place].from = len(c.out)
			c.convert(field)
			spans[place].to = len(c.out)
			continue
		}
		value := c.branch(field)
		if value.typ != avro.Null && c.unknownField == "" {
			c.unknownField = field.path
		}
		c.skip(value)
	}
	end := len(c.out)
	for _, span := range spans[:s.ourFields] {
		if span.from == span.to { // The file lacks it.
			c.out = append(c.out, nullBranch)
		} else {
			c.out = append(c.out, c.out[span.from:span.to]...)
		}
	}
	c.out = append(c.out[:start], c.out[end:]...)
}

// convertArray joins the array's blocks into one.
func (c *converter) convertArray(item *shape) {
	start := len(c.out)
	var count int64
	c.items(func() {
		c.convert(item)
		count++
	})
	if count > 0 {
		var buffer [binary.MaxVarintLen64]byte
		c.out = slices.Insert(c.out, start, binary.AppendVarint(buffer[:0], count)...)
	}
	c.out = append(c.out, 0)
}

// skip moves beyond a value.
func (c *converter) skip(s *shape) {
	s = c.branch(s)
	switch s.typ {
	case avro.Int, avro.Long, avro.Enum:
		c.Varint()
	case avro.String, avro.Bytes:
		c.bytes()
	case avro.Record:
		for _, field := range s.parts {
			c.skip(field)
		}
	case avro.Array, avro.Map:
		c.items(func() {
			if s.typ == avro.Map {
				c.bytes()
			}
			c.skip(s.parts[0])
		})
	default:
		c.Take(s.size)
	}
}
