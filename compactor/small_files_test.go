package compactor

import (
	"strings"
	"testing"

	"github.com/tamp-lake/tamp/manifest"
)

func TestSmallFilesAreGroupedInOrderOrBySize(t *testing.T) {
	const names = "abcefghs" // oldest first
	var files []*manifest.File
	for i, size := range []int64{69, 65, 60, 90, 1, 1, 90, 99} {
		files = append(files, &manifest.File{Name: names[i : i+1], Size: size, MinSequence: int64(i)})
	}
	spell := func(groups [][]*manifest.File) (text string) {
		for _, group := range groups {
			for _, f := range group {
				text += f.Name
			}
			text += " "
		}
		return strings.TrimSpace(text)
	}
	s := smallFileStrategy{
		targetSize:  100,
		minFiles:    3,
		isSmall:     func(f *manifest.File) bool { return f.Size < 70 },
		mustRewrite: func(f *manifest.File) bool { return f.Name == "s" },
	}
	if got := spell(s.groupInOrder(files)); got != "abc s" {
		t.Errorf("in order, the groups are %s", got)
	}
	s.openCost = 30
	if got := spell(s.groupBySize(files)); got != "bcfg as" {
		t.Errorf("by size, the groups are %s", got)
	}
}
