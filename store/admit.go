package store

import (
	"context"
	"fmt"
	"io/fs"
	"strings"
)

// admit is the check at the start of every call. It fails if the context has ended, or if a name
// could lead outside the root: names come from a table's metadata, which may be damaged or hostile.
func admit(ctx context.Context, names ...string) error {
	for _, name := range names {
		if !isValidName(name) {
			return fmt.Errorf("%q is not a valid name inside the table", name)
		}
	}
	return ctx.Err()
}

// admitDir is admit for a directory, which may be "" for the root.
func admitDir(ctx context.Context, dir string) error {
	if dir == "" {
		return ctx.Err()
	}
	return admit(ctx, dir)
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
