package writer

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/snapshot"
)

const preparedVersion = 1

// Prepared is rows that are stored but not yet visible: the first half of a
// commit. Its JSON form can be saved, or sent to the writer that will commit it.
type Prepared struct {
	data preparedData
	// restored is set if it came from JSON, so that its files may since have gone.
	restored bool
	// mayBeCommitted guards writers without a CommitUser, which cannot tell a replay.
	mayBeCommitted bool
}

type preparedData struct {
	Version   int
	SchemaID  int64
	Overwrite bool              `json:",omitempty"`
	Changes   []snapshot.Change `json:",omitempty"`
	Hashes    []assignedBy      `json:",omitempty"`
}

// MarshalJSON implements json.Marshaler.
func (p *Prepared) MarshalJSON() ([]byte, error) { return json.Marshal(p.data) }

// UnmarshalJSON implements json.Unmarshaler.
func (p *Prepared) UnmarshalJSON(text []byte) error {
	*p = Prepared{restored: true}
	if err := json.Unmarshal(text, &p.data); err != nil {
		return err
	}
	if p.data.Version != preparedVersion {
		return fmt.Errorf("version %d of a prepared commit is %w", p.data.Version, schema.ErrUnsupported)
	}
	return nil
}

// Prepare flushes all rows since the last Prepare or Commit, and hands over their
// files for [Writer.CommitPrepared]. Commit a writer's results in their order.
func (w *Writer) Prepare(ctx context.Context) (p *Prepared, err error) {
	err = w.locked(func() error {
		p, err = w.prepare(ctx)
		return err
	})
	return p, err
}

func (w *Writer) prepare(ctx context.Context) (*Prepared, error) {
	if err := w.flush(ctx); err != nil {
		return nil, err
	}
	if err := w.awaitSegments(ctx); err != nil {
		return nil, err
	}
	clear(w.segments.waiting)
	data := preparedData{Version: preparedVersion, SchemaID: w.spec.Schema.ID, Overwrite: w.options.Overwrite}
	if w.dynamic != nil {
		var err error
		if data.Hashes, err = w.dynamic.save(ctx); err != nil {
			return nil, err
		}
	}
	for _, id := range slices.SortedFunc(maps.Keys(w.flushed), manifest.Bucket.Compare) {
		data.Changes = append(data.Changes, *w.flushed[id])
	}
	clear(w.flushed)
	return &Prepared{data: data}, nil
}

// checkPrepared refuses what this writer cannot commit.
func (w *Writer) checkPrepared(ctx context.Context, p *Prepared) error {
	switch {
	case p.mayBeCommitted && w.options.CommitUser == "":
		return errors.New("the prepared rows may be committed already, and only a writer with a CommitUser can tell")
	case p.data.SchemaID > w.spec.Schema.ID:
		return fmt.Errorf("the rows were prepared under schema %d, which is newer than this writer's", p.data.SchemaID)
	case p.data.Overwrite != w.options.Overwrite:
		return fmt.Errorf("the rows were prepared with Overwrite=%t, and this writer has the opposite", p.data.Overwrite)
	case !p.restored:
		return nil
	}
	for _, change := range p.data.Changes {
		dir, err := w.dir(change.Bucket)
		if err != nil {
			return err
		}
		sizes := map[string]int64{}
		for _, f := range slices.Concat(change.Add, change.Changelog) {
			sizes[dir.Path(f.Name)] = f.Size
		}
		if change.Index != nil {
			sizes[dir.IndexPath(change.Index.Name)] = change.Index.Size
		}
		for _, path := range slices.Sorted(maps.Keys(sizes)) {
			if err := dir.Store.ReadAt(ctx, path, make([]byte, 1), sizes[path]-1); err != nil {
				return fmt.Errorf("a prepared file is gone: %w", err)
			}
		}
	}
	return nil
}
