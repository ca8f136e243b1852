package snapshot_test

import (
	"io/fs"
	"os"
	"strings"
	"testing"

	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/store"
)

// partitionedOnDisk has rows in the partitions a=1/b=1, a=1/b=2 and a=2/b=1, under the directory data.
func partitionedOnDisk(t *testing.T, settings ...string) *Table {
	disk, err := store.NewDisk(t.TempDir())
	OK(t, err)
	settings = append(settings, "key=a,b,k", "partition=a,b", "data-file.path-directory=data")
	x := NewIn(t, disk, "a INT, b INT, k INT", settings...)
	x.Commit("1, 1, 0", "1, 2, 0", "2, 1, 0")
	return x
}

func dropAllPartitions(t *testing.T, x *Table) {
	current, err := x.Schema(t.Context())
	OK(t, err)
	all := func(manifest.Partition) bool { return true }
	_, err = x.Log().Commit(t.Context(), snapshot.Commit{Schema: current, Kind: snapshot.Overwrite, Replaces: all})
	OK(t, err)
}

func expectDirectories(t *testing.T, x *Table, want string) {
	t.Helper()
	var found []string
	OK(t, fs.WalkDir(os.DirFS(x.Store().String()), "data", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() {
			found = append(found, entry.Name())
		}
		return err
	}))
	Same(t, found, strings.Fields(want))
}

const everyDirectory = "data a=1 b=1 bucket-0 b=2 bucket-0 a=2 b=1 bucket-0"

func TestExpiryRemovesEmptyDirectoriesIfAsked(t *testing.T) {
	for setting, want := range map[string]string{"true": "data a=1 b=2 bucket-0", "false": everyDirectory} {
		x := partitionedOnDisk(t, "snapshot.clean-empty-directories="+setting)
		dropAllPartitions(t, x)
		x.Commit("1, 2, 7")
		x.ExpireAll()
		expectDirectories(t, x, want)
		x.Expect("1,2,7")
	}
}

func TestDeletingATagRemovesEmptyDirectories(t *testing.T) {
	x := partitionedOnDisk(t, "snapshot.clean-empty-directories=true")
	_, err := x.CreateTag(t.Context(), "old", 0)
	OK(t, err)
	dropAllPartitions(t, x)
	x.ExpireAll()
	expectDirectories(t, x, everyDirectory)
	OK(t, x.DeleteTag(t.Context(), "old"))
	expectDirectories(t, x, "data")
}

func TestADirectoryThatIsWrittenAtTheLastInstantStays(t *testing.T) {
	x := partitionedOnDisk(t, "snapshot.clean-empty-directories=true")
	dropAllPartitions(t, x)
	rival := x.Reopen()
	x.Faults.Around(func(call Call, do func() error) error {
		if call.Op == "delete" && call.Name == "data/a=2/b=1/bucket-0/" {
			rival.Commit("2, 1, 7")
		}
		return do()
	})
	x.ExpireAll()
	expectDirectories(t, x, "data a=2 b=1 bucket-0")
	x.Expect("2,1,7")
}
