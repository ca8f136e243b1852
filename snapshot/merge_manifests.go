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
	var merged, group []manifest.Meta
	var size int64
	for i, m := range metas {
		group, size = append(group, m), size+m.Size
		if size < d.table.ManifestSize && (i < len(metas)-1 || len(group) < d.table.ManifestMergeCount) {
			continue
		}
		// A manifest that outweighs all after it waits for them to grow, or each merge would cost what the table does.
		for size < d.table.ManifestSize && len(group) > max(d.table.ManifestMergeCount/2, 2) && 2*group[0].Size > size {
			merged, group, size = append(merged, group[0]), group[1:], size-group[0].Size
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
		} else if loose = append(loose, entries...); checkMergeable(m) != nil {
			return nil, checkMergeable(m)
		}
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
