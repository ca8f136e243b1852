package lsm

import (
	"slices"
	"time"

	"github.com/tamp-lake/tamp/manifest"
)

// SizeOf returns the bytes of some files.
func SizeOf(files []*manifest.File) (size int64) {
	for _, f := range files {
		size += f.Size
	}
	return size
}

// Without returns the files whose names are not among the others.
func Without(files, others []*manifest.File) []*manifest.File {
	names := make(map[string]bool, len(others))
	for _, f := range others {
		names[f.Name] = true
	}
	return only(files, func(f *manifest.File) bool { return !names[f.Name] })
}

func union(files, others []*manifest.File) []*manifest.File {
	return slices.Concat(files, Without(others, files))
}

func only(files []*manifest.File, wanted func(*manifest.File) bool) (kept []*manifest.File) {
	for _, f := range files {
		if wanted(f) {
			kept = append(kept, f)
		}
	}
	return kept
}

func contains(files []*manifest.File, f *manifest.File) bool {
	return slices.ContainsFunc(files, func(other *manifest.File) bool { return other.Name == f.Name })
}

func inLevel0(f *manifest.File) bool { return f.Level == 0 }

func lastCreated(files []*manifest.File) time.Time {
	return slices.MaxFunc(files, func(a, b *manifest.File) int { return a.Created().Compare(b.Created()) }).Created()
}

// sequences returns the least and the greatest sequence number of some files.
func sequences(files []*manifest.File) (least, most int64) {
	least, most = files[0].MinSequence, files[0].MaxSequence
	for _, f := range files {
		least, most = min(least, f.MinSequence), max(most, f.MaxSequence)
	}
	return least, most
}
