package spec

import (
	"encoding/binary"
	"slices"

	"github.com/tamp-lake/tamp/internal/column"
	"github.com/tamp-lake/tamp/internal/value"
	"github.com/tamp-lake/tamp/schema"
)

// Buckets is Bucket for the rows of key columns from a row on, one for each item of dst.
func (b *Bucketer) Buckets(dst []int32, keys []*column.Vector, from, n int) {
	if n > 1 && b.function != "mod" && b.function != "hive" {
		b.Hashes(dst, keys, from)
		for i, hash := range dst {
			dst[i] = bucketOfHash(hash, n)
		}
		return
	}
	clear(dst)
	var key []value.Datum
	for i := 0; i < len(dst) && n > 1; i++ {
		key = canonicalKey(key, keys, from+i)
		dst[i] = int32(b.Bucket(key, n))
	}
}

// Hashes is Hash for the rows of key columns from a row on, one for each item of dst.
func (b *Bucketer) Hashes(dst []int32, keys []*column.Vector, from int) {
	if !slices.ContainsFunc(keys, needsEncoding) {
		b.hashIntegers(dst, keys, from)
		return
	}
	var key []value.Datum
	for i := range dst {
		key = canonicalKey(key, keys, from+i)
		dst[i] = b.Hash(key)
	}
}

// needsEncoding is false for values that go into the slots of a binary row as they are.
func needsEncoding(v *column.Vector) bool {
	kind := v.Type.Kind
	return kind != schema.Int && kind != schema.BigInt && kind != schema.Date || v.HasNulls()
}

// hashIntegers makes one row, and then only replaces its slots.
func (b *Bucketer) hashIntegers(dst []int32, keys []*column.Vector, from int) {
	const slotSize = 8
	b.row = value.AppendRow(b.row[:0], b.types, make([]value.Datum, len(keys)))
	slots := b.row[len(b.row)-slotSize*len(keys):]
	for i := range dst {
		for k, v := range keys {
			if v.Layout == value.Width32 {
				binary.LittleEndian.PutUint32(slots[slotSize*k:], uint32(v.Int32[from+i]))
			} else {
				binary.LittleEndian.PutUint64(slots[slotSize*k:], uint64(v.Int64[from+i]))
			}
		}
		dst[i] = value.HashRow(b.row)
	}
}

// canonicalKey spells all NaNs alike, as they are one key.
func canonicalKey(dst []value.Datum, keys []*column.Vector, row int) []value.Datum {
	dst = column.Datums(dst, keys, row)
	for k, v := range keys {
		if kind := v.Type.Kind; kind.IsFloat() && !dst[k].Null {
			dst[k] = value.Float(kind, dst[k].Float(kind))
		}
	}
	return dst
}
