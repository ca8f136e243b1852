package parquet

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"
)

var errCutShort = errors.New("it ends early")

func encodeThrift(structure any) ([]byte, error) {
	data, err := thrift.Marshal(new(thrift.CompactProtocol), structure)
	if err != nil {
		return nil, err
	}
	return seal(data), nil
}

// decodeThrift reads the structure at the start of data.
func decodeThrift(data []byte, into any) (size int, sealed bool, err error) {
	_, isFooter := into.(*format.FileMetaData)
	scanner := thriftScanner{rest: data, isFooter: isFooter}
	scanner.fields(0, 0)
	if scanner.err != nil {
		return 0, false, scanner.err
	}
	size = len(data) - len(scanner.rest)
	if sealed, err = checkSeal(data[:size]); err != nil {
		return 0, false, err
	}
	structure := withEmptyValues(data, size, scanner.bareKeys)
	return size, sealed, thrift.NewDecoder(new(thrift.CompactProtocol).NewReaderFromBytes(structure)).Decode(into)
}

// withEmptyValues returns the first bytes of data, with an empty value for each metadata key that has none.
// Parquet makes the value optional, but the library requires it.
func withEmptyValues(data []byte, size int, bareKeys []int) []byte {
	const emptyValue = "\x08\x04\x00" // a binary field, its id, and its length
	if len(bareKeys) == 0 {
		return data[:size]
	}
	var filled []byte
	from := 0
	for _, fromEnd := range bareKeys {
		stop := len(data) - fromEnd
		filled = append(append(filled, data[from:stop]...), emptyValue...)
		from = stop
	}
	return append(filled, data[from:size]...)
}

// thriftScanner checks a structure before the library decodes it. The library allocates
// whatever a list claims to hold, and recurses without limit.
type thriftScanner struct {
	rest []byte
	err  error

	isFooter bool
	// bareKeys has, for each metadata key without a value, how many bytes were left at the byte that ends it.
	bareKeys []int
}

func (s *thriftScanner) fail(err error) {
	s.rest = nil
	if s.err == nil {
		s.err = err
	}
}

func (s *thriftScanner) skip(n uint64) {
	if n > uint64(len(s.rest)) {
		s.fail(errCutShort)
		return
	}
	s.rest = s.rest[n:]
}

// head reads the byte that starts a field or a list.
func (s *thriftScanner) head() (high byte, typ thrift.Type) {
	if len(s.rest) > 0 {
		high = s.rest[0] >> 4
		typ = thrift.Type(s.rest[0] & 0xF)
	}
	s.skip(1)
	return high, typ
}

func (s *thriftScanner) number() uint64 {
	n, size := binary.Uvarint(s.rest)
	if size <= 0 {
		s.fail(errCutShort)
		return 0
	}
	s.rest = s.rest[size:]
	return n
}

// fields passes over a structure, which is the value of the field with the id parent, or an element of it.
func (s *thriftScanner) fields(depth int, parent uint64) {
	const valueID = 2
	var id uint64
	hasValue := false
	for s.err == nil {
		step, typ := s.head()
		if step == 0 && typ == thrift.STOP {
			break
		}
		id += uint64(step)
		if step == 0 {
			id = s.number() >> 1 // Zigzag doubles an id that is not negative.
		}
		hasValue = hasValue || id == valueID
		if typ != thrift.TRUE && typ != thrift.FALSE { // A boolean field has its value in its type, and no bytes of its own.
			s.value(typ, depth+1, id)
		}
	}
	if s.isFooter && !hasValue && isKeyValue(depth, parent) {
		s.bareKeys = append(s.bareKeys, len(s.rest)+1)
	}
}

// isKeyValue reports the two places of a footer that hold metadata: the file's own list, and that of a column chunk.
func isKeyValue(depth int, parent uint64) bool {
	const fileDepth, fileID, chunkDepth, chunkID = 2, 5, 7, 8
	return depth == fileDepth && parent == fileID || depth == chunkDepth && parent == chunkID
}

func (s *thriftScanner) value(typ thrift.Type, depth int, id uint64) {
	const deepest, longList = 32, 0xF
	if depth > deepest {
		s.fail(errors.New("it is nested too deeply"))
		return
	}
	switch typ {
	case thrift.TRUE, thrift.FALSE, thrift.I8:
		s.skip(1)
	case thrift.I16, thrift.I32, thrift.I64:
		s.number()
	case thrift.DOUBLE:
		s.skip(8)
	case thrift.BINARY:
		s.skip(s.number())
	case thrift.STRUCT:
		s.fields(depth, id)
	case thrift.LIST:
		short, element := s.head()
		n := uint64(short)
		if short == longList {
			n = s.number()
		}
		for ; n > 0 && s.err == nil; n-- {
			s.value(element, depth+1, id)
		}
	default:
		s.fail(fmt.Errorf("it has a field of type %d, which Parquet does not use", typ))
	}
}
