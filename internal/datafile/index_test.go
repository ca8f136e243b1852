package datafile_test

import (
	"encoding/hex"
	"fmt"
	"maps"
	"slices"
	"testing"

	"github.com/RoaringBitmap/roaring/v2"
	"pgregory.net/rapid"

	"github.com/tamp-lake/tamp/internal/datafile"
	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/manifest"
)

func newVectorBucket(t testing.TB, bitmap64 bool) *bucket {
	return newBucket(t, "k INT", "deletion-vectors.enabled=true", fmt.Sprint("deletion-vectors.bitmap64=", bitmap64))
}

func formatVectors(vectors datafile.Vectors) (lines []string) {
	for _, name := range slices.Sorted(maps.Keys(vectors)) {
		lines = append(lines, fmt.Sprint(name, vectors[name].ToArray()))
	}
	return lines
}

func TestDeletionVectorsAreReadBack(t *testing.T) {
	Check(t, 30, func(t *rapid.T, tb testing.TB) {
		b := newVectorBucket(tb, rapid.Bool().Draw(t, "bitmap64"))
		vectors := datafile.Vectors{}
		for i := range rapid.IntRange(0, 4).Draw(t, "files") {
			deleted := roaring.BitmapOf(rapid.SliceOf(rapid.Uint32()).Draw(t, "single rows")...)
			start := rapid.Uint64Range(0, 1<<17).Draw(t, "start of a range")
			deleted.AddRange(start, start+rapid.Uint64Range(0, 5000).Draw(t, "length of the range"))
			vectors[fmt.Sprint("data-", i)] = deleted
		}
		want := formatVectors(vectors)
		f, err := b.WriteVectors(tb.Context(), vectors)
		OK(tb, err)
		hashes, err := b.WriteHashes(tb.Context(), []int32{1}) // An index of another type is passed over.
		OK(tb, err)
		got, err := b.ReadVectors(tb.Context(), []*manifest.IndexFile{hashes, f})
		OK(tb, err)
		Same(tb, formatVectors(got), want)
	})
}

// Java reads a vector by the length in the manifest, which counts the frame only in the 64-bit form.
func TestTheRangeOfADeletionVector(t *testing.T) {
	for bitmap64, want := range map[bool]string{false: "22 bytes at 1 of 31", true: "42 bytes at 1 of 43"} {
		f, err := newVectorBucket(t, bitmap64).WriteVectors(t.Context(), datafile.Vectors{"a": roaring.BitmapOf(3)})
		OK(t, err)
		Same(t, []string{fmt.Sprintf("%d bytes at %d of %d", f.Vectors[0].Length, f.Vectors[0].Offset, f.Size)}, []string{want})
	}
}

func TestDamagedDeletionVectorsAreRefused(t *testing.T) {
	for want, damage := range map[string]func(f *manifest.IndexFile, data []byte){
		"its version is not supported":  func(_ *manifest.IndexFile, data []byte) { data[0] = 2 },
		"it fails its checksum":         func(_ *manifest.IndexFile, data []byte) { data[10] ^= 1 },
		"it is cut short":               func(f *manifest.IndexFile, data []byte) { f.Vectors[0].Offset = len(data) },
		"it has a second vector for a":  func(f *manifest.IndexFile, _ []byte) { f.Vectors[1].DataFile = "a" },
		"of a, and its manifest says 9": func(f *manifest.IndexFile, _ []byte) { *f.Vectors[0].Cardinality = 9 },
		"bytes, and its manifest says":  func(f *manifest.IndexFile, _ []byte) { f.Size++ },
		"has an _EXTERNAL_PATH":         func(f *manifest.IndexFile, _ []byte) { f.ExternalPath = new("elsewhere") },
	} {
		b := newVectorBucket(t, false)
		f, err := b.WriteVectors(t.Context(), datafile.Vectors{"a": roaring.BitmapOf(3), "b": roaring.BitmapOf(4)})
		OK(t, err)
		data, err := b.Store.Get(t.Context(), b.IndexPath(f.Name))
		OK(t, err)
		damage(f, data)
		OK(t, b.Store.Put(t.Context(), b.IndexPath(f.Name), data))
		_, err = b.ReadVectors(t.Context(), []*manifest.IndexFile{f})
		Refused(t, err, want)
		Refused(t, err, f.Name)
	}
}

func TestAHashIndexIsBigEndianIntegers(t *testing.T) {
	for stored, hashes := range map[string][]int32{
		"":                         {},
		"00000001":                 {1},
		"01020304ffffffff80000000": {0x01020304, -1, -1 << 31},
	} {
		b := newBucket(t, "k INT", "bucket=-1")
		f, err := b.WriteHashes(t.Context(), hashes)
		OK(t, err)
		data, err := b.Store.Get(t.Context(), b.IndexPath(f.Name))
		OK(t, err)
		if hex.EncodeToString(data) != stored || f.Type != manifest.HashIndex || f.Rows != int64(len(hashes)) {
			t.Errorf("%v is stored as %x, with the entry %+v", hashes, data, f)
		}
		got, err := b.ReadHashes(t.Context(), f)
		OK(t, err)
		if !slices.Equal(got, hashes) {
			t.Errorf("got %v, want %v", got, hashes)
		}

		f.Size += 4
		_, err = b.ReadHashes(t.Context(), f)
		Refused(t, err, "and its manifest says")
	}
}
