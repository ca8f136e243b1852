package snapshot

import (
	"context"
	"fmt"
	"slices"

	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/schema"
)

// mergeManifests returns a list with the same live files and, when it is due, fewer manifests.
func (d *draft) mergeManifests(ctx context.Context, kind Kind, metas []manifest.Meta) ([]manifest.Meta, error) {
	if d.table.WriteOnly && d.table.WritersSkipManifestMerge && kind != Compact {
		return metas, nil
	}
	var untidy int64
	for _, m := range metas {
		if d.isUntidy(m) {
			untidy += m.Size
		}
	}
	if untidy >= d.table.ManifestFullMergeSize && len(metas) > 1 {
		return d.mergeAll(ctx, metas)
	}
	return d.mergeNeighbours(ctx, metas)
}

// mergeNeighbours merges each group of neighbours that would fill a manifest, and the last group if it has enough members.
func (d *draft) mergeNeighbours(ctx context.Context, metas []manifest.Meta) ([]manifest.Meta, error) {
	var merged, group []manifest.Meta
	var size int64
	for i, m := range metas {
		group = append(group, m)
		size += m.Size
		isFull := size >= d.table.ManifestSize
		isLongTail := i == len(metas)-1 && len(group) >= d.table.ManifestMergeCount
		if !isFull && !isLongTail {
			continue
		}
		// A manifest that outweighs all after it waits for them to grow. Otherwise each merge would rewrite most of the table's entries.
		for !isFull && len(group) > max(d.table.ManifestMergeCount/2, 2) && 2*group[0].Size > size {
			merged = append(merged, group[0])
			size -= group[0].Size
			group = group[1:]
		}
		rewritten, err := d.mergeGroup(ctx, group)
		if err != nil {
			return nil, err
		}
		merged = append(merged, rewritten...)
		group = nil
		size = 0
	}
	return append(merged, group...), nil
}

// isUntidy reports a manifest that a full merge would rewrite: one with deletions, or a small one.
func (d *draft) isUntidy(m manifest.Meta) bool { return m.Deleted > 0 || m.Size < d.table.ManifestSize }

// mergeGroup joins neighbours. A deletion stays if its file was added before them.
func (d *draft) mergeGroup(ctx context.Context, group []manifest.Meta) ([]manifest.Meta, error) {
	if len(group) == 1 {
		return group, nil
	}
	if err := checkMergeable(group...); err != nil {
		return nil, err
	}
	entries, err := d.log.readManifests(ctx, group)
	if err != nil {
		return nil, err
	}
	return d.addManifests(net(entries))
}

// mergeAll leaves only additions. A full manifest stays as it is if none of its files is deleted.
func (d *draft) mergeAll(ctx context.Context, metas []manifest.Meta) (kept []manifest.Meta, err error) {
	contents, err := inParallel(ctx, metas, d.log.readManifest)
	if err != nil {
		return nil, err
	}
	live := map[*manifest.File]bool{}
	for _, e := range net(slices.Concat(contents...)) {
		live[e.File] = isAdd(e)
	}
	var loose []manifest.Entry
	for i, m := range metas {
		entries := slices.DeleteFunc(contents[i], func(e manifest.Entry) bool { return !live[e.File] })
		if !d.isUntidy(m) && int64(len(entries)) == m.Added {
			kept = append(kept, m)
			continue
		}
		if err := checkMergeable(m); err != nil {
			return nil, err
		}
		loose = append(loose, entries...)
	}
	rewritten, err := d.addManifests(loose)
	return append(kept, rewritten...), err
}

func checkMergeable(metas ...manifest.Meta) error {
	for _, m := range metas {
		if m.ExtraFiles != nil && len(*m.ExtraFiles) > 0 {
			return fmt.Errorf("the manifest %s has _EXTRA_FILES, which are %w", m.Name, schema.ErrUnsupported)
		}
	}
	return nil
}
