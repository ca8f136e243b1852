package spec

import (
	"math"

	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/schema"
)

// Bucketer applies the table's bucket function. It is not safe for concurrent use.
type Bucketer struct {
	function string
	types    []schema.Type
	row      []byte
}

// NewBucketer returns a Bucketer for values of t.BucketKey.
func (t *Table) NewBucketer() *Bucketer {
	return &Bucketer{function: t.BucketFunction, types: t.Schema.Types(t.BucketKey)}
}

// Hash returns the key's hash, which dynamic buckets index.
func (b *Bucketer) Hash(key []value.Datum) int32 {
	b.row = value.AppendRow(b.row[:0], b.types, key)
	return value.HashRow(b.row)
}

// Bucket returns the key's bucket among n.
func (b *Bucketer) Bucket(key []value.Datum, n int) int {
	switch {
	case n == 1:
		return 0
	case b.function == "mod":
		_, bucket := value.FloorDiv(key[0].Num, int64(n))
		return int(bucket)
	case b.function == "hive":
		var hash int32
		for i, d := range key {
			hash = 31*hash + hiveHash(b.types[i], d)
		}
		return int(hash&math.MaxInt32) % n
	}
	return int(bucketOfHash(b.Hash(key), n))
}

// bucketOfHash is Java's Math.abs(hash % n).
func bucketOfHash(hash int32, n int) int32 {
	bucket := hash % int32(n)
	return max(bucket, -bucket)
}

// hiveHash hashes one value as bucket-function.type=hive does.
func hiveHash(t schema.Type, d value.Datum) (hash int32) {
	switch {
	case d.Null, t.Kind.IsFloat() && d.Float(t.Kind) == 0:
		return 0
	case t.Kind == schema.Decimal:
		return bigDecimalHash(d.Num, t.Scale)
	case value.LayoutOf(t) == value.Bytes:
		for _, b := range d.Bytes {
			hash = 31*hash + int32(int8(b))
		}
		return hash
	case value.LayoutOf(t) == value.Width64:
		return int32(d.Int() ^ d.Int()>>32)
	}
	return int32(d.Int())
}

// bigDecimalHash is Java's hash of a BigDecimal whose fraction has no trailing zeros.
func bigDecimalHash(n value.Int128, scale int) int32 {
	for ; scale > 0; scale-- {
		shorter, exact := value.Rescale(n, 1, 0)
		if !exact {
			break
		}
		n = shorter
	}
	return value.JavaHash(schema.Type{Kind: schema.Decimal, Scale: scale}, value.Datum{Num: n})
}
