package datafile

import (
	"encoding/binary"
	"hash/crc32"
	"testing"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/tamp-lake/tamp/internal/testkit/fuzztest"
	"github.com/tamp-lake/tamp/manifest"
)

func FuzzVectors(f *testing.F) {
	deleted := roaring.BitmapOf(1, 1<<20)
	deleted.AddRange(70_000, 80_000)
	bitmap, err := deleted.ToBytes()
	if err != nil {
		f.Fatal(err)
	}
	f.Add(append(binary.BigEndian.AppendUint32(nil, magic32), bitmap...), 1)
	f.Add(append(append(binary.LittleEndian.AppendUint32(nil, magic64), 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0), bitmap...), 1)
	f.Fuzz(func(t *testing.T, body []byte, offset int) {
		defer fuzztest.Frugal(t)()
		data := append(binary.BigEndian.AppendUint32([]byte{vectorsVersion}, uint32(len(body))), body...)
		data = binary.BigEndian.AppendUint32(data, crc32.ChecksumIEEE(body))
		vectors := Vectors{}
		if vectors.decode(data, []*manifest.VectorRange{{Offset: offset}}) != nil {
			return
		}
		deleted := vectors[""]
		deleted.Add(5)
		deleted.RunOptimize()
		rows := deleted.Iterator()
		last := int64(-1)
		for n := 0; rows.HasNext() && n < 1<<17; n++ {
			row := rows.Next()
			if int64(row) <= last || !deleted.Contains(row) {
				t.Fatalf("row %d follows %d", row, last)
			}
			last = int64(row)
		}
	})
}
