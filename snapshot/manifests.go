package snapshot

import (
	"context"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/tamp-lake/tamp/manifest"
)

func manifestPath(name string) string { return "manifest/" + name }

// readAvro reads a file of the manifest directory. A size of zero is unknown.
func readAvro[T any](ctx context.Context, l *Log, name string, size int64, decode func([]byte) ([]T, error)) ([]T, error) {
	if name == "" {
		return nil, nil
	}
	data, err := l.store.Get(ctx, manifestPath(name))
	if err != nil {
		return nil, err
	}
	if size > 0 && int64(len(data)) != size {
		return nil, fmt.Errorf("read %s: it has %d bytes, not %d", manifestPath(name), len(data), size)
	}
	items, err := decode(data)
	if err != nil {
		return nil, fmt.Errorf("read %s: %w", manifestPath(name), err)
	}
	return items, nil
}

func (l *Log) readList(ctx context.Context, name string, size int64) ([]manifest.Meta, error) {
	return readAvro(ctx, l, name, size, manifest.DecodeList)
}

func (l *Log) readIndex(ctx context.Context, s *Snapshot) ([]manifest.IndexEntry, error) {
	return readAvro(ctx, l, s.IndexManifest, 0, manifest.DecodeIndex)
}

// manifestsOf returns the manifests that make up a snapshot, oldest first.
func (l *Log) manifestsOf(ctx context.Context, s *Snapshot) ([]manifest.Meta, error) {
	lists, err := inParallel(ctx, []listName{{s.BaseList, s.BaseListSize}, {s.DeltaList, s.DeltaListSize}},
		func(ctx context.Context, list listName) ([]manifest.Meta, error) {
			return l.readList(ctx, list.name, list.size)
		})
	return slices.Concat(lists...), err
}

type listName struct {
	name string
	size int64
}

// readManifests returns the entries of manifests, in order.
func (l *Log) readManifests(ctx context.Context, metas []manifest.Meta) ([]manifest.Entry, error) {
	entries, err := inParallel(ctx, metas, l.readManifest)
	return slices.Concat(entries...), err
}

func (l *Log) readManifest(ctx context.Context, m manifest.Meta) ([]manifest.Entry, error) {
	return readAvro(ctx, l, m.Name, m.Size, manifest.Decode)
}

func (l *Log) readEntries(ctx context.Context, list string, size int64) ([]manifest.Entry, error) {
	metas, err := l.readList(ctx, list, size)
	if err != nil {
		return nil, err
	}
	return l.readManifests(ctx, metas)
}

// Delta returns the files that a snapshot added and deleted.
func (l *Log) Delta(ctx context.Context, s *Snapshot) ([]manifest.Entry, error) {
	return l.readEntries(ctx, s.DeltaList, s.DeltaListSize)
}

// Changelog returns a snapshot's changelog files.
func (l *Log) Changelog(ctx context.Context, s *Snapshot) ([]manifest.Entry, error) {
	return l.readEntries(ctx, s.ChangelogList, s.ChangelogListSize)
}

// inParallel maps items to results, keeping their order.
func inParallel[T, R any](ctx context.Context, items []T, do func(context.Context, T) (R, error)) ([]R, error) {
	results := make([]R, len(items))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelRequests)
	for i, item := range items {
		group.Go(func() (err error) {
			results[i], err = do(ctx, item)
			return err
		})
	}
	return results, group.Wait()
}
