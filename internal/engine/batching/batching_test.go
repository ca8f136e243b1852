package batching_test

import (
	"bytes"
	"strings"
	"testing"

	"github.com/tamp-lake/tamp/internal/engine/batching"
	"github.com/tamp-lake/tamp/manifest"
)

// files reads key ranges such as a-c. A file is large if its name ends in +.
func files(text string) (all []*manifest.File) {
	for word := range strings.FieldsSeq(text) {
		all = append(all, &manifest.File{Name: word, MinKey: []byte{word[0]}, MaxKey: []byte{word[2]}})
	}
	return all
}

func TestCut(t *testing.T) {
	for _, c := range []struct{ name, files, staying, cutBefore, want string }{
		{name: "across a file that stays", files: "a-b e-f g-h", staying: "c-d", want: "a-b | e-f g-h"},
		{name: "across a cut", files: "a-b e-f g-h", cutBefore: "g", want: "a-b e-f | g-h"},
		// Bounds are inclusive, so c-d overlaps a-c. Small files join their neighbours; large lone ones do not.
		{name: "by size", files: "a-c+ c-d+ e-e f-g+ h-h i-j+ k-k l-l", want: "a-c+ c-d+ e-e | f-g+ | h-h | i-j+ | k-k l-l"},
	} {
		rules := batching.Rules{
			Order:   bytes.Compare,
			IsSmall: func(f *manifest.File) bool { return !strings.HasSuffix(f.Name, "+") },
			Staying: files(c.staying),
		}
		if c.cutBefore != "" {
			rules.IsCut = func(_, next []byte) bool { return string(next) == c.cutBefore }
		}
		var words []string
		for i, batch := range rules.Cut(files(c.files)) {
			if i > 0 {
				words = append(words, "|")
			}
			for _, f := range batch {
				words = append(words, f.Name)
			}
		}
		if got := strings.Join(words, " "); got != c.want {
			t.Errorf("%s: got %s, want %s", c.name, got, c.want)
		}
	}
}
