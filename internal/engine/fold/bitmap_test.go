package fold

import (
	"testing"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/tamp-lake/tamp/internal/testkit/fuzztest"
)

func FuzzBitmaps(f *testing.F) {
	narrow := roaring.BitmapOf(1, 5, 1<<20)
	narrow.AddRange(70_000, 70_100)
	data, err := narrow.ToBytes()
	if err != nil {
		f.Fatal(err)
	}
	f.Add(data, false)
	f.Add([]byte("\x3A\x30\x00\x00\x01\x00\x00\x00\x00\x00\x01\x00\x10\x00\x00\x00\x09\x00\x02\x00"), false) // 9 before 2
	f.Add(encodeRadixBitmap(roaring64.BitmapOf(1, 2, 1<<20, 1<<40, 1<<63)), true)
	f.Add([]byte("\x01\x01\x00\x00\x00\x00\x00\x00\x00\x04\x00\x00\x00\xFF\xFF\xFF\xFF\xFF\xFF\x00\x00\x00\x00\x00\x00\x00\x00"+
		"\x01\x00\x00\x00\xFE\x01\x00\x00\x00\x01\x00\x00\x00\x00\x00\x01\x00\xF0\xFF\x0F\x00"), true) // a run up to the last value
	f.Fuzz(func(t *testing.T, data []byte, wide bool) {
		defer fuzztest.Frugal(t)()
		bitmap, err := decodeBitmap(data, wide)
		if err != nil || bitmap.GetCardinality() > 1<<17 {
			return
		}
		bitmap.Or(roaring64.BitmapOf(3, 70_050))
		if again, err := decodeRadixBitmap(encodeRadixBitmap(bitmap)); err != nil || !again.Equals(bitmap) {
			t.Fatalf("%v becomes %v, %v", bitmap, again, err)
		}
	})
}
