package snapshot

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/tamp-lake/tamp/store"
)

// series is a directory whose files start with its own name, such as snapshot/snapshot-1 or tag/tag-v1.
type series string

const (
	// The files of these series are numbered.
	schemas    series = "schema"
	snapshots  series = "snapshot"
	changelogs series = "changelog" // expired snapshots, kept for their changelog

	// The files of these have names that users choose.
	tagFiles      series = "tag"
	consumerFiles series = "consumer"
)

const (
	// A hint is a file that names the first or the last id of a series. It may be missing, out of date or garbled.
	latestHint   = "LATEST"
	earliestHint = "EARLIEST"

	floorPrefix = "before"
	branchesDir = "branch"

	maxNameLength = 200
)

// paths says where the files of one history are, relative to the table's root. The zero value is the main branch's.
// Each other branch has the same files under a directory of its own:
//
//	snapshot/snapshot-7                    branch/branch-b/snapshot/snapshot-7
//	tag/tag-v1                             branch/branch-b/tag/tag-v1
//
// Manifests and data files are not part of a history: all branches share them.
type paths struct {
	root string // empty, or ends in a slash
}

// branchPaths takes the name of a directory in branchesDir, such as branch-b.
func branchPaths(dir string) paths { return paths{root: branchesDir + "/" + dir + "/"} }

func (p paths) dir(s series) string { return p.root + string(s) }

func (p paths) named(s series, name string) string { return p.dir(s) + "/" + string(s) + "-" + name }

func (p paths) numbered(s series, id int64) string { return p.named(s, strconv.FormatInt(id, 10)) }

func (p paths) snapshot(id int64) string { return p.numbered(snapshots, id) }

func (p paths) hint(s series, name string) string { return p.dir(s) + "/" + name }

func (p paths) floorDir() string { return p.dir(snapshots) + "/expired" }

func (p paths) floor(id int64) string { return fmt.Sprintf("%s/%s-%d", p.floorDir(), floorPrefix, id) }

// checkedName is named for a name that comes from a user.
func (p paths) checkedName(s series, name string) (string, error) {
	hasBadCharacter := strings.ContainsAny(name, `/\:`) || strings.ContainsFunc(name, unicode.IsControl)
	if strings.TrimSpace(name) == "" || len(name) > maxNameLength || hasBadCharacter {
		return "", fmt.Errorf("%q cannot name a %s: give 1 to %d bytes, without slashes, colons or control characters", name, s, maxNameLength)
	}
	return p.named(s, name), nil
}

func manifestPath(name string) string { return "manifest/" + name }

// nameOf returns what follows the series' prefix in the name of a listed object: v1 for tag-v1.
func (s series) nameOf(object store.Object) (name string, inSeries bool) {
	return strings.CutPrefix(object.Name, string(s)+"-")
}

// idsIn returns the ids in a listing of the series' directory, in order.
func (s series) idsIn(listing []store.Object) []int64 {
	if s == schemas {
		return numbersIn(listing, string(s), 0)
	}
	return numbersIn(listing, string(s), 1)
}

// numbersIn returns the numbers, from the lowest on, of the files that are named prefix-number, in order.
func numbersIn(listing []store.Object, prefix string, lowest int64) (numbers []int64) {
	for _, object := range listing {
		digits, hasPrefix := strings.CutPrefix(object.Name, prefix+"-")
		if !hasPrefix || object.IsDir {
			continue
		}
		n, err := parseID(digits)
		if err == nil && n >= lowest && strconv.FormatInt(n, 10) == digits { // not +1 or 01
			numbers = append(numbers, n)
		}
	}
	slices.Sort(numbers)
	return numbers
}

// parseID takes only numbers of 62 bits, so that no sum of two ids can overflow.
func parseID(digits string) (int64, error) { return strconv.ParseInt(digits, 10, 62) }
