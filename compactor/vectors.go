package compactor

import (
	"context"
	"maps"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/manifest"
)

// writeVectors returns the index file for a snapshot.Change. Without vectors, that only removes the bucket's old one.
func writeVectors(ctx context.Context, dir *datafile.Dir, vectors datafile.Vectors) (*manifest.IndexFile, error) {
	if len(vectors) == 0 {
		return &manifest.IndexFile{Type: manifest.DeletionVectors}, nil
	}
	return dir.WriteVectors(ctx, vectors)
}

func dropEmptyVectors(vectors datafile.Vectors) {
	maps.DeleteFunc(vectors, func(_ string, v *roaring.Bitmap) bool { return v.IsEmpty() })
}

// countDeletedRows returns a count for each file that has a vector, by name.
func countDeletedRows(vectors datafile.Vectors) map[string]uint64 {
	counts := make(map[string]uint64, len(vectors))
	for name, v := range vectors {
		counts[name] = v.GetCardinality()
	}
	return counts
}

// encodeVectors returns the vectors of some files, as Result.Marked holds them.
func encodeVectors(vectors datafile.Vectors, files []*manifest.File) map[string][]byte {
	encoded := map[string][]byte{}
	for _, f := range files {
		if v := vectors[f.Name]; v != nil {
			encoded[f.Name], _ = v.ToBytes() // It only writes to memory.
		}
	}
	return encoded
}
