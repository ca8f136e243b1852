package snapshot

import (
	"context"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/tamp-lake/tamp/manifest"
)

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
	return readAvro(ctx, l, m.Name, m.Size, func(data []byte) ([]manifest.Entry, error) {
		entries, err := manifest.Decode(data)
		if err != nil {
			return nil, err
		}
		return entries, checkSummary(m, entries)
	})
}

// checkSummary compares a manifest with what its list says, since those from Java have no checksum.
func checkSummary(m manifest.Meta, entries []manifest.Entry) error {
	outside := func(n int, least, most *int) bool { return least != nil && n < *least || most != nil && n > *most }
	var added int64
	for _, e := range entries {
		if outside(e.Bucket.Number, m.MinBucket, m.MaxBucket) || outside(e.File.Level, m.MinLevel, m.MaxLevel) {
			return fmt.Errorf("the bucket or the level of %s is outside the range in its list", e.File.Name)
		}
		if isAdd(e) {
			added++
		}
	}
	if deleted := int64(len(entries)) - added; added != m.Added || deleted != m.Deleted {
		return fmt.Errorf("it adds %d files and deletes %d, and its list says %d and %d", added, deleted, m.Added, m.Deleted)
	}
	return nil
}

// liveFiles says which files are live, as the manifests of a snapshot are applied from its first on.
type liveFiles map[manifest.Identity]bool

// apply takes all of a manifest's entries, and returns what is wrong with one of them.
func (live liveFiles) apply(entries []manifest.Entry) (err error) {
	for _, e := range entries {
		wasLive := live[e.Identity()]
		switch {
		case isAdd(e) && wasLive:
			err = fmt.Errorf("it adds %s, which is live already", e.File.Name)
		case !isAdd(e) && !wasLive:
			err = fmt.Errorf("it deletes %s, which is not live", e.File.Name)
		}
		live[e.Identity()] = isAdd(e)
	}
	return err
}

// checkDeletions fails if all of a snapshot's manifests delete a file that they have
// not added. One of the two entries is then damaged, and the file's rows would come back.
func checkDeletions(metas []manifest.Meta, contents [][]manifest.Entry) error {
	if !slices.ContainsFunc(metas, func(m manifest.Meta) bool { return m.Deleted > 0 }) {
		return nil
	}
	live := liveFiles{}
	for i, entries := range contents {
		if err := live.apply(entries); err != nil {
			return fmt.Errorf("read %s: %w", manifestPath(metas[i].Name), err)
		}
	}
	return nil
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
