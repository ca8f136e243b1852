// Package store is the storage that a table lives on: a local directory, an S3
// prefix, or memory.
package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"strings"
	"time"

	"github.com/tamp-lake/tamp/internal/redact"
)

var (
	// ErrNotFound reports a name with no object.
	ErrNotFound = fs.ErrNotExist
	// ErrExists reports that Create found its name taken.
	ErrExists = fs.ErrExist
	// ErrUnsafe reports a store whose conditional writes do not exclude each other.
	ErrUnsafe = errors.New("the store does not enforce conditional writes")
	// ErrFull reports a write that was turned down for lack of room. Deleting still works.
	ErrFull = errors.New("the store is full")
)

// Store holds objects under slash-separated names relative to its root. A write
// is durable when it returns, and no reader sees part of an object.
// Implementations are safe for concurrent use.
//
// A store may also declare its [Traits], and a store that wraps another should have Unwrap; see [As].
type Store interface {
	// Get returns a whole object.
	Get(ctx context.Context, name string) ([]byte, error)
	// ReadAt fills p from the given offset, or fails with io.ErrUnexpectedEOF.
	ReadAt(ctx context.Context, name string, p []byte, offset int64) error
	// Put writes an object, replacing any that has the name.
	Put(ctx context.Context, name string, data []byte) error
	// Create writes an object only if the name is free. It tries once: after an
	// error other than ErrExists the object may or may not appear. See [Publish].
	Create(ctx context.Context, name string, data []byte) error
	// Upload starts an object of any size. The context governs the whole upload.
	Upload(ctx context.Context, name string) (Upload, error)
	// List returns what lies directly in dir, ordered by name; "" is the root.
	// A directory that does not exist is empty. Names that no call would accept are left out.
	List(ctx context.Context, dir string) ([]Object, error)
	// Delete removes objects in no particular order. A missing one is no error.
	// A name that ends in a slash is a directory, which goes only if it is empty. What it holds always stays.
	Delete(ctx context.Context, names ...string) error
	// String is the location of the root.
	String() string
}

// Upload is an object being written. End it with Commit or Abort.
type Upload interface {
	io.Writer
	// Commit makes the object visible. It fails if a Write has.
	Commit() error
	// Abort discards what was written. It does nothing after a successful Commit.
	Abort()
}

// Object is an entry of a listing.
type Object struct {
	Name     string // relative to the listed directory
	IsDir    bool
	Size     int64
	Modified time.Time
}

// Open returns the store at a location: a directory, or s3://bucket/path with
// the standard AWS settings.
func Open(ctx context.Context, location string) (Store, error) {
	scheme, rest, isURL := strings.Cut(location, "://")
	bucket, prefix, _ := strings.Cut(rest, "/")
	switch {
	case location == "":
		return nil, errors.New("the location is empty: give a directory or s3://bucket/path")
	case !isURL && strings.HasPrefix(location, "file:/"): // as Java spells it
		return openFileURL(strings.TrimPrefix(location, "file:"))
	case !isURL && (strings.HasPrefix(location, "s3:/") || strings.HasPrefix(location, "s3a:/")):
		return nil, errors.New("the location lacks a slash: give s3://bucket/path")
	case !isURL:
		return NewDisk(location)
	case redact.Text(location) != location || strings.Contains(scheme+bucket, "@"):
		// Locations show in logs, errors and the service's page.
		return nil, errors.New("a location may not have a user, password or query; give the keys as AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
	case scheme == "file":
		return openFileURL(rest)
	case scheme == "s3" || scheme == "s3a":
		return openS3(ctx, bucket, prefix)
	}
	return nil, fmt.Errorf("%s:// locations are not supported: give a directory or s3://bucket/path", scheme)
}

// openFileURL takes the path of a file: URL, which on Windows has a slash before its drive.
func openFileURL(path string) (Store, error) {
	if drive := strings.TrimPrefix(path, "/"); filepath.VolumeName(drive) != "" {
		path = drive
	}
	return NewDisk(path)
}

// admit opens every call. It keeps names, which come from table metadata, inside the root.
func admit(ctx context.Context, names ...string) error {
	for _, name := range names {
		if !isValidName(name) {
			return fmt.Errorf("%q is not a valid name inside the table", name)
		}
	}
	return ctx.Err()
}

// admitDeletion is admit for names that may end in a slash.
func admitDeletion(ctx context.Context, names []string) error {
	paths := make([]string, len(names))
	for i, name := range names {
		paths[i] = strings.TrimSuffix(name, "/")
	}
	return admit(ctx, paths...)
}

func isValidName(name string) bool {
	return name != "." && fs.ValidPath(name) && !strings.ContainsAny(name, "\\\x00")
}

// refusal is the failure of a write that the store turned down for a lasting reason, such as being read-only.
type refusal struct{ error }

func (r refusal) Unwrap() error { return r.error }

func isRefusal(err error) bool {
	_, refused := errors.AsType[refusal](err)
	return refused || errors.Is(err, ErrFull)
}

func admitDir(ctx context.Context, dir string) error {
	if dir == "" {
		return ctx.Err()
	}
	return admit(ctx, dir)
}

func asPrefix(dir string) string {
	if dir == "" {
		return ""
	}
	return dir + "/"
}

func byName(a, b Object) int { return strings.Compare(a.Name, b.Name) }

func errShortRead(name string, p []byte, offset int64) error {
	return fmt.Errorf("read %d bytes of %s at offset %d: %w", len(p), name, offset, io.ErrUnexpectedEOF)
}
