package compactor

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/tamp-lake/tamp/internal/files/fileset"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/store"
	"github.com/tamp-lake/tamp/table"
)

// History is what a table's latest snapshots did.
type History struct {
	// Compactions is newest first.
	Compactions []Past `json:"compactions"`
	// WrittenBytes is the data files that writers added, and RewrittenBytes those that compactions did.
	WrittenBytes   int64 `json:"written_bytes"`
	RewrittenBytes int64 `json:"rewritten_bytes"`
}

// Past is one commit of compactions. Those of other engines have no reasons or seconds.
type Past struct {
	Snapshot int64     `json:"snapshot"`
	Time     time.Time `json:"time"`
	ByTamp   bool      `json:"by_tamp"`
	Summary
}

// WriteAmplification is the bytes stored for each that writers added, or zero if they added none.
func (h *History) WriteAmplification() float64 {
	if h.WrittenBytes == 0 {
		return 0
	}
	return 1 + float64(h.RewrittenBytes)/float64(h.WrittenBytes)
}

// ReadHistory reads the latest snapshots, at most so many.
func ReadHistory(ctx context.Context, t *table.Table, snapshots int) (*History, error) {
	log := t.Log()
	latest, err := log.Latest(ctx)
	if err != nil {
		return nil, err
	}
	h := new(History)
	err = log.Walk(ctx, latest, func(s *snapshot.Snapshot) (bool, error) {
		past := Past{Snapshot: s.ID, Time: s.Time(), ByTamp: s.ByTamp()}
		hasSummary := json.Unmarshal([]byte(s.Properties[summaryProperty]), &past.Summary) == nil
		if !hasSummary {
			entries, err := log.Delta(ctx, s)
			if err != nil {
				return false, err
			}
			past.Cost = costOf(entries)
		}
		if s.Kind == snapshot.Compact {
			h.Compactions = append(h.Compactions, past)
			h.RewrittenBytes += past.OutputBytes
		} else {
			h.WrittenBytes += past.OutputBytes
		}
		return latest.ID-s.ID+1 < int64(snapshots), nil
	})
	if errors.Is(err, store.ErrNotFound) { // Expiry ended the history early.
		err = nil
	}
	return h, err
}

// costOf works out what a commit cost from its delta. A file that is both deleted and added has only moved.
func costOf(delta []manifest.Entry) (c Cost) {
	for _, entries := range snapshot.ByBucket(delta) {
		var added, deleted []*manifest.File
		for _, e := range entries {
			if e.Kind == manifest.Add {
				added = append(added, e.File)
			} else {
				deleted = append(deleted, e.File)
			}
		}
		c.MovedFiles += len(fileset.Intersection(added, deleted))
		for _, f := range fileset.Without(added, deleted) {
			c.addOutput(f)
		}
		for _, f := range fileset.Without(deleted, added) {
			c.addInput(f)
		}
	}
	return c
}
