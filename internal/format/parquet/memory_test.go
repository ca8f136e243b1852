package parquet

import (
	"encoding/binary"
	"testing"
)

func FuzzBorrowedBuffersCastWithinTheirBounds(f *testing.F) {
	f.Add([]byte("0123456789abcdefg"), uint16(0))
	f.Add([]byte{}, uint16(5000))
	f.Fuzz(func(t *testing.T, data []byte, more uint16) {
		buffer := borrow(len(data) + int(more))
		defer giveBack(&buffer)
		copy(buffer, data)
		numbers := cast[int64](buffer)
		if cap(buffer)-len(buffer) < padding || len(numbers) != len(buffer)/8 || 8*cap(numbers) > cap(buffer) {
			t.Fatalf("%d of %d bytes became %d of %d numbers", len(buffer), cap(buffer), len(numbers), cap(numbers))
		}
		for i := range len(data) / 8 {
			if numbers[i] != int64(binary.LittleEndian.Uint64(data[8*i:])) {
				t.Fatalf("number %d differs", i)
			}
		}
		if back := cast[byte](numbers); string(back) != string(buffer[:8*len(numbers)]) {
			t.Fatal("the bytes differ after a cast there and back")
		}
	})
}
