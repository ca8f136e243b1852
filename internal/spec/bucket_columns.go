package spec

import (
	"encoding/binary"
	"slices"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/schema"
)

// Buckets is Bucket for many rows. It sets dst[i] to the bucket, among n, of the key in row from+i.
func (b *Bucketer) Buckets(dst []int32, keys []*column.Vector, from, n int) {
	if n <= 1 {
		clear(dst)
		return
	}
	if b.function != "mod" && b.function != "hive" {
		b.Hashes(dst, keys, from)
		for i, hash := range dst {
			dst[i] = bucketOfHash(hash, n)
		}
		return
	}
	var key []value.Datum
	for i := range dst {
		key = canonicalKey(key, keys, from+i)
		dst[i] = int32(b.Bucket(key, n))
	}
}

// Hashes is Hash for many rows. It sets dst[i] to the hash of the key in row from+i.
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

// hashIntegers is the fast path of Hashes. It encodes one binary row, and for each key only overwrites the slots.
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
