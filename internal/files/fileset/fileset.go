// Package fileset treats lists of data files as sets. Two entries are the same file if they have the same name,
// whatever their levels. So if a compaction deletes a and b, and adds b at a higher level and c,
// Without(added, deleted) is c, the one file that it wrote.
//
// No function changes its arguments, and results keep the order of the first argument.
package fileset

import (
	"cmp"
	"slices"

	"github.com/tamp-lake/tamp/manifest"
)

// Size returns the bytes of some files.
func Size(files []*manifest.File) (size int64) {
	for _, f := range files {
		size += f.Size
	}
	return size
}

// Filter returns the files that pass a test, or nil if none does.
func Filter(files []*manifest.File, wanted func(*manifest.File) bool) (kept []*manifest.File) {
	for _, f := range files {
		if wanted(f) {
			kept = append(kept, f)
		}
	}
	return kept
}

// Without returns the files that are not among the others.
func Without(files, others []*manifest.File) []*manifest.File {
	names := namesOf(others)
	return Filter(files, func(f *manifest.File) bool { return !names[f.Name] })
}

// Intersection returns the files that are also among the others.
func Intersection(files, others []*manifest.File) []*manifest.File {
	names := namesOf(others)
	return Filter(files, func(f *manifest.File) bool { return names[f.Name] })
}

// Union returns the files, and then those of the others that are not among them.
func Union(files, others []*manifest.File) []*manifest.File {
	return slices.Concat(files, Without(others, files))
}

func namesOf(files []*manifest.File) map[string]bool {
	names := make(map[string]bool, len(files))
	for _, f := range files {
		names[f.Name] = true
	}
	return names
}

// Contains reports whether f is among the files.
func Contains(files []*manifest.File, f *manifest.File) bool {
	return slices.ContainsFunc(files, func(other *manifest.File) bool { return other.Name == f.Name })
}

// InLevel0 is a test for [Filter].
func InLevel0(f *manifest.File) bool { return f.Level == 0 }

// HasLevel0 reports whether any of the files is in level 0.
func HasLevel0(files []*manifest.File) bool { return slices.ContainsFunc(files, InLevel0) }

// MayHoldRetracts reports whether any of the files may hold a retract.
func MayHoldRetracts(files []*manifest.File) bool {
	return slices.ContainsFunc(files, (*manifest.File).MayHoldRetracts)
}

// BySequence orders the files of an append table as they were written.
func BySequence(a, b *manifest.File) int {
	return cmp.Or(cmp.Compare(a.MinSequence, b.MinSequence), a.Created().Compare(b.Created()), cmp.Compare(a.Name, b.Name))
}
