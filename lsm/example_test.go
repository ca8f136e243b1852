package lsm_test

import (
	"bytes"
	"cmp"
	"fmt"
	"log"
	"slices"
	"time"

	"github.com/tamp-lake/tamp/lsm"
	"github.com/tamp-lake/tamp/manifest"
)

// smallestPair is a strategy: while there are too many runs, it merges the two smallest.
type smallestPair struct{ maxRuns int }

func (smallestPair) Layout(*lsm.Tree) lsm.Layout { return lsm.Layout{} }

func (s smallestPair) Picks(t *lsm.Tree, _ time.Time) []lsm.Pick {
	runs := t.EffectiveRuns()
	if len(runs) <= s.maxRuns {
		return nil
	}
	slices.SortStableFunc(runs, func(a, b lsm.Run) int { return cmp.Compare(a.Size, b.Size) })
	return []lsm.Pick{{Files: slices.Concat(runs[0].Files, runs[1].Files), Level: lsm.Highest, Reason: "smallest pair"}}
}

// exampleFile returns a file with keys such as "a-f". A higher sequence number means newer rows.
func exampleFile(level int, keys string, size, sequence int64) *manifest.File {
	return &manifest.File{
		Name: keys, Level: level, Size: size,
		MinKey: []byte(keys[:1]), MaxKey: []byte(keys[2:]),
		MinSequence: sequence, MaxSequence: sequence,
	}
}

// This strategy knows nothing of what is safe. The two smallest runs, a-f and a-h, must not
// merge without d-k, which lies between them in age. The tree adds that file, and finds the level.
func Example_writingAStrategy() {
	tree := lsm.NewTree([]*manifest.File{
		exampleFile(0, "a-f", 10, 4),
		exampleFile(0, "d-k", 50, 3),
		exampleFile(3, "a-h", 20, 2),
		exampleFile(5, "a-z", 900, 1),
	}, 6, bytes.Compare)
	strategy := smallestPair{maxRuns: 3}

	for pick := range tree.Due(strategy, time.Now()) {
		if err := tree.Validate(pick); err != nil {
			log.Fatal(err)
		}
		fmt.Printf("%s, into level %d:\n", pick.Reason, pick.Level)
		for _, f := range pick.Files {
			fmt.Printf("%s from level %d\n", f.Name, f.Level)
		}
	}
	// Output:
	// smallest pair, into level 4:
	// a-f from level 0
	// d-k from level 0
	// a-h from level 3
}

func ExampleTree_Validate() {
	newest := exampleFile(0, "a-f", 10, 3)
	middle := exampleFile(3, "a-h", 20, 2)
	oldest := exampleFile(5, "a-z", 900, 1)
	tree := lsm.NewTree([]*manifest.File{newest, middle, oldest}, 6, bytes.Compare)

	fmt.Println(tree.Validate(&lsm.Pick{Files: []*manifest.File{newest, middle}, Level: 4, Reason: "a test"}))
	fmt.Println(tree.Validate(&lsm.Pick{Files: []*manifest.File{newest, oldest}, Level: 5, Reason: "a test"}))
	// Output:
	// <nil>
	// the pick for a test to level 5 leaves out a-h in level 3, but versions that are not adjacent in age would merge
}
