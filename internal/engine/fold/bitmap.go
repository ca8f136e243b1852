package fold

import (
	"fmt"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tamp-lake/tamp/internal/data/value"
)

// bitmapUnion is rbm32 and rbm64. Its value is the chosen row until a second one is added.
type bitmapUnion struct {
	chooser
	wide  bool // rbm64
	union *roaring64.Bitmap
}

func (b *bitmapUnion) seed(row int32) { b.row, b.union = row, nil }

func (b *bitmapUnion) add(row int32) (err error) {
	switch {
	case b.isNull(row):
		return nil
	case b.isNull(b.row):
		b.row = row
		return nil
	case b.union == nil:
		if b.union, err = decodeBitmap(b.v.Bytes(int(b.row)), b.wide); err != nil {
			return err
		}
	}
	more, err := decodeBitmap(b.v.Bytes(int(row)), b.wide)
	if err == nil {
		b.union.Or(more)
	}
	return err
}

func decodeBitmap(data []byte, wide bool) (*roaring64.Bitmap, error) {
	if wide {
		return decodeRadixBitmap(data)
	}
	narrow := roaring.New()
	err := narrow.UnmarshalBinary(data)
	if err == nil {
		err = narrow.Validate() // Operations on containers that are out of order may panic.
	}
	if err != nil {
		return nil, fmt.Errorf("it is not a Roaring bitmap: %w", err)
	}
	if narrow.IsEmpty() {
		return roaring64.New(), nil
	}
	return roaring64.Roaring32AsRoaring64(narrow), nil
}

func (b *bitmapUnion) result() int32 {
	if b.union == nil {
		return b.row
	}
	var data []byte
	if b.wide {
		data = encodeRadixBitmap(b.union)
	} else {
		narrow := roaring.New()
		for values := b.union.Iterator(); values.HasNext(); {
			narrow.Add(uint32(values.Next()))
		}
		narrow.RunOptimize()
		data, _ = narrow.ToBytes() // It only writes to memory.
	}
	b.v.Append(value.Datum{Bytes: data})
	return int32(b.v.Len - 1)
}
