package parquet

import (
	"math"
	"slices"

	"github.com/parquet-go/parquet-go/bloom"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
)

// Bloom sizes the Bloom filters of a column.
type Bloom struct {
	// Values is the distinct values to expect in a row group. If it is zero, they are counted.
	Values int64
	// FalseRate is about the share of absent values that a filter lets through, as far as MaxBytes allows.
	FalseRate float64
	MaxBytes  int
}

// newFilter returns an empty filter for so many distinct values. Its size is a power of two, as some readers require.
func (b Bloom) newFilter(values int64) bloom.SplitBlockFilter {
	const bitsSet = 8 // by each value
	wantedBits := -bitsSet * float64(values) / math.Log(1-math.Pow(b.FalseRate, 1.0/bitsSet))
	size := bloom.BlockSize
	for float64(8*size) < wantedBits && 2*size <= b.MaxBytes {
		size *= 2
	}
	return make(bloom.SplitBlockFilter, size/bloom.BlockSize)
}

// bloomBuilder makes the filter of one column chunk. Its methods do nothing on nil.
type bloomBuilder struct {
	Bloom
	leaf   *leaf
	hashes []uint64
	// encoded is the header and the bits, once the chunk has ended, and offset is where they were written.
	encoded []byte
	offset  int64
}

// add takes values that are not null. What is hashed is their plain encoding, without a string's length.
func (b *bloomBuilder) add(v *column.Vector) {
	if b == nil {
		return
	}
	var hash bloom.XXH64
	hashes := column.Extend(&b.hashes, v.Len)
	switch v.Layout {
	case value.Width32:
		for i, n := range v.Int32 {
			hashes[i] = hash.Sum64Uint32(uint32(n))
		}
	case value.Width64:
		for i, n := range v.Int64 {
			hashes[i] = hash.Sum64Uint64(uint64(n))
		}
	case value.Width128:
		var plain []byte
		for i, n := range v.Int128 {
			plain = b.leaf.appendWide(plain[:0], n)
			hashes[i] = hash.Sum64(plain)
		}
	default:
		for i := range hashes {
			hashes[i] = hash.Sum64(v.Bytes(i))
		}
	}
}

// countDistinct estimates the distinct values with a filter that is large enough for all of them.
// Its false positives make the count about 1% too low at most.
func (b *bloomBuilder) countDistinct() (distinct int64) {
	seen := Bloom{FalseRate: 0.01, MaxBytes: math.MaxInt32}.newFilter(int64(len(b.hashes)))
	for _, hash := range b.hashes {
		if !seen.Check(hash) {
			seen.Insert(hash)
			distinct++
		}
	}
	return distinct
}

func (b *bloomBuilder) end() error {
	if b == nil || b.encoded != nil {
		return nil
	}
	if b.Values == 0 {
		b.Values = b.countDistinct()
	}
	filter := b.newFilter(b.Values)
	filter.InsertBulk(b.hashes)
	b.hashes = nil
	// The header has no seal, since readers guess at its length before they know the filter's.
	header, err := thrift.Marshal(new(thrift.CompactProtocol), &format.BloomFilterHeader{
		NumBytes:    int32(len(filter.Bytes())),
		Algorithm:   format.BloomFilterAlgorithm{Value: &format.SplitBlockAlgorithm{}},
		Hash:        format.BloomFilterHash{Value: &format.XxHash{}},
		Compression: format.BloomFilterCompression{Value: &format.BloomFilterUncompressed{}},
	})
	b.encoded = slices.Concat(header, filter.Bytes())
	return err
}

// size is the bytes that it holds.
func (b *bloomBuilder) size() int64 {
	if b == nil {
		return 0
	}
	return int64(8*len(b.hashes) + len(b.encoded))
}
