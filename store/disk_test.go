//go:build unix

package store_test

import (
	"errors"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/store"
	"github.com/tamp-lake/tamp/table"
)

func TestLinksAreFollowedOnlyToTheRoot(t *testing.T) {
	ctx := t.Context()
	dir := t.TempDir()
	outside := t.TempDir()
	root := filepath.Join(t.TempDir(), "link")
	OK(t, errors.Join(os.WriteFile(outside+"/theirs", []byte("x"), 0o644), os.Symlink(dir, root), os.Symlink(outside, dir+"/out"),
		os.Symlink(outside+"/theirs", dir+"/file"), os.Symlink("loop", dir+"/loop"), syscall.Mkfifo(dir+"/pipe", 0o644)))
	s := open(t, root)
	for _, name := range []string{"out/theirs", "file", "loop", "pipe"} {
		_, getErr := s.Get(ctx, name)
		_, listErr := s.List(ctx, name)
		_, uploadErr := s.Upload(ctx, name)
		for _, err := range []error{
			getErr, listErr, uploadErr, s.ReadAt(ctx, name, make([]byte, 1), 0), s.Put(ctx, name, nil), s.Create(ctx, name, nil),
		} {
			Refused(t, err, "symbolic link or a special file")
		}
	}
	Refused(t, s.Delete(ctx, "out/theirs"), "symbolic link")
	Same(t, listing(t, s, ""), []string{"file false 1", "loop false 4", "out true 0", "pipe false 0"})
	OK(t, s.Delete(ctx, "out", "file", "loop", "pipe"))
	Same(t, listing(t, s, ""), nil)
	Same(t, listing(t, open(t, outside), ""), []string{"theirs false 1"})
}

func TestOrphansAreNotSoughtThroughALink(t *testing.T) {
	dir := t.TempDir()
	outside := t.TempDir()
	x := NewIn(t, open(t, dir), "k INT").With("tamp.orphans.older-than=0")
	x.Commit("1")
	for _, name := range []string{outside + "/theirs", dir + `/bucket-0/no\name`, dir + "/bucket-0/stray"} {
		OK(t, os.WriteFile(name, nil, 0o644))
	}
	for _, target := range []string{outside, "schema"} {
		OK(t, os.Symlink(target, dir+"/bucket-7"))
		_, err := x.RemoveOrphans(t.Context(), table.ExpireOptions{})
		Refused(t, err, "bucket-7 is a symbolic link")
		OK(t, os.Remove(dir+"/bucket-7"))
	}
	orphans, err := x.RemoveOrphans(t.Context(), table.ExpireOptions{})
	OK(t, err)
	if len(orphans) != 1 || !Exists(t, outside, "theirs") {
		t.Errorf("removed %v", orphans)
	}
	x.Expect("1")
}

func TestAFailedWriteLeavesNoTemporaryFile(t *testing.T) {
	s := open(t, t.TempDir())
	OK(t, s.Put(t.Context(), "dir/taken", nil))
	is(t, s.Create(t.Context(), "dir/taken", nil), store.ErrExists)
	Refused(t, s.Put(t.Context(), "dir", nil), "dir")
	Same(t, append(listing(t, s, ""), listing(t, s, "dir")...), []string{"dir true 0", "taken false 0"})
}
