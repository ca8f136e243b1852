package compactor

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"time"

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
	log, h := t.Log(), new(History)
	latest, err := log.Latest(ctx)
	if err != nil {
		return nil, err
	}
	err = log.Walk(ctx, latest, func(s *snapshot.Snapshot) (bool, error) {
		past := Past{Snapshot: s.ID, Time: s.Time(), ByTamp: s.ByTamp()}
		if json.Unmarshal([]byte(s.Properties[summaryProperty]), &past.Summary) != nil {
			entries, err := log.Delta(ctx, s)
			if err != nil {
				return false, err
			}
			past.Cost = costOf(entries)
		}
		if s.Kind == snapshot.Compact {
			h.Compactions, h.RewrittenBytes = append(h.Compactions, past), h.RewrittenBytes+past.OutputBytes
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

func costOf(entries []manifest.Entry) (c Cost) {
	for _, bucket := range snapshot.ByBucket(entries) {
		for _, e := range bucket {
			moved := slices.ContainsFunc(bucket, func(other manifest.Entry) bool { return other.Kind != e.Kind && other.File.Name == e.File.Name })
			switch {
			case moved && e.Kind == manifest.Add:
				c.MovedFiles++
			case moved:
			case e.Kind == manifest.Add:
				c.add(Cost{OutputFiles: 1, OutputRows: e.File.Rows, OutputBytes: e.File.Size})
			default:
				c.add(Cost{InputFiles: 1, InputRows: e.File.Rows, InputBytes: e.File.Size})
			}
		}
	}
	return c
}
