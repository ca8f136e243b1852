package store

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"runtime"

	"github.com/google/uuid"
	"golang.org/x/sync/errgroup"
)

// NewDisk returns the store under a directory, which the first write creates.
// The file system must have hard links, which make Create atomic.
func NewDisk(dir string) (Store, error) {
	root, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	return disk{root}, nil
}

type disk struct{ root string }

func (d disk) String() string { return d.root }

func (d disk) path(name string) string { return filepath.Join(d.root, filepath.FromSlash(name)) }

func (d disk) Get(ctx context.Context, name string) ([]byte, error) {
	if err := admit(ctx, name); err != nil {
		return nil, err
	}
	return os.ReadFile(d.path(name))
}

func (d disk) ReadAt(ctx context.Context, name string, p []byte, offset int64) error {
	if err := admit(ctx, name); err != nil {
		return err
	}
	file, err := os.Open(d.path(name))
	if err != nil {
		return err
	}
	defer file.Close()
	if _, err = file.ReadAt(p, offset); errors.Is(err, io.EOF) {
		return errShortRead(name, p, offset)
	}
	return err
}

func (d disk) Put(ctx context.Context, name string, data []byte) error {
	return d.write(ctx, name, data, os.Rename)
}

func (d disk) Create(ctx context.Context, name string, data []byte) error {
	return d.write(ctx, name, data, os.Link)
}

func (d disk) Upload(ctx context.Context, name string) (Upload, error) {
	return d.stage(ctx, name, os.Rename)
}

func (d disk) write(ctx context.Context, name string, data []byte, place func(from, to string) error) error {
	upload, err := d.stage(ctx, name, place)
	if err != nil {
		return err
	}
	defer upload.Abort()
	if _, err := upload.Write(data); err != nil {
		return err
	}
	return upload.Commit()
}

// stage opens a temporary file beside its target, named so that Java's listings skip it.
func (d disk) stage(ctx context.Context, name string, place func(from, to string) error) (Upload, error) {
	if err := admit(ctx, name); err != nil {
		return nil, err
	}
	target := d.path(name)
	dir := filepath.Dir(target)
	if err := makeDir(dir); err != nil {
		return nil, err
	}
	temporary := filepath.Join(dir, "."+filepath.Base(target)+"."+uuid.NewString()+".tmp")
	file, err := os.OpenFile(temporary, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return nil, err
	}
	u := &diskUpload{file: file, target: target, place: place}
	u.syncing.SetLimit(1)
	return u, nil
}

type diskUpload struct {
	file   *os.File
	target string
	place  func(from, to string) error

	// A large file is synced in the background as it grows, so that Commit has little left to wait for.
	unsynced int
	syncing  errgroup.Group
}

func (u *diskUpload) Write(p []byte) (int, error) {
	const syncEvery = 8 << 20
	if u.unsynced >= syncEvery && u.syncing.TryGo(u.file.Sync) {
		u.unsynced = 0
	}
	u.unsynced += len(p)
	return u.file.Write(p)
}

func (u *diskUpload) Commit() error {
	if err := errors.Join(u.syncing.Wait(), u.file.Sync(), u.file.Close()); err != nil {
		return err
	}
	if err := u.place(u.file.Name(), u.target); err != nil {
		return err
	}
	return syncDir(filepath.Dir(u.target))
}

func (u *diskUpload) Abort() {
	_ = u.syncing.Wait()
	_ = u.file.Close()
	_ = os.Remove(u.file.Name())
}

// makeDir is os.MkdirAll, but each new directory survives a power cut.
func makeDir(dir string) error {
	if _, err := os.Stat(dir); !errors.Is(err, ErrNotFound) {
		return err
	}
	parent := filepath.Dir(dir)
	if err := makeDir(parent); err != nil {
		return err
	}
	if err := os.Mkdir(dir, 0o777); err != nil && !errors.Is(err, ErrExists) {
		return err
	}
	return syncDir(parent)
}

func syncDir(dir string) error {
	if runtime.GOOS == "windows" {
		return nil // Directories cannot be synced there.
	}
	file, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}

func (d disk) List(ctx context.Context, dir string) ([]Object, error) {
	if err := admitDir(ctx, dir); err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(d.path(dir))
	if err != nil && !errors.Is(err, ErrNotFound) {
		return nil, err
	}
	var objects []Object
	for _, entry := range entries {
		info, err := os.Stat(filepath.Join(d.path(dir), entry.Name()))
		switch {
		case errors.Is(err, ErrNotFound): // deleted since the listing
		case err != nil:
			return nil, err
		case info.IsDir():
			objects = append(objects, Object{Name: entry.Name(), IsDir: true})
		default:
			objects = append(objects, Object{Name: entry.Name(), Size: info.Size(), Modified: info.ModTime()})
		}
	}
	return objects, nil
}

func (d disk) Delete(ctx context.Context, names ...string) error {
	if err := admit(ctx, names...); err != nil {
		return err
	}
	for _, name := range names {
		if err := os.Remove(d.path(name)); err != nil && !errors.Is(err, ErrNotFound) {
			return err
		}
	}
	return nil
}
