package advisor

import (
	"context"
	"math"
	"slices"

	"github.com/zeebo/xxh3"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/datafile"
	"github.com/tamp-lake/tamp/internal/engine/merge"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/lsm"
	"github.com/tamp-lake/tamp/manifest"
)

const (
	// sampledRows is about how many rows of a bucket's history are kept.
	sampledRows = 60_000
	// readMemory is the budget for reading the keys of one file.
	readMemory = 64 << 20
)

// sampledFile is a real or an imagined file, with a sample of its rows.
type sampledFile struct {
	*manifest.File
	span    lsm.TimeSpan
	samples []sample // by key
	keys    [][]byte // of the samples, until rankKeys has numbered them
}

// sample is a row that stands for some others.
type sample struct {
	// key is a position in bucketRecording.keys.
	key int32
	// source numbers the recorded file that brought the row, and sequence is that file's greatest sequence number.
	source   int32
	sequence int64
	// rows is how many rows it stands for. A row that is only kept to give its file's bounds stands for none.
	rows float32
	// weight is the same, but counts a retract as a part of a row, since most of its values are null.
	weight    float32
	isRetract bool
}

// liveWeight is what the row adds to a fully compacted bucket, if it is the newest of its key.
func (s sample) liveWeight() float64 {
	if s.isRetract {
		return 0
	}
	return float64(s.weight)
}

// shareToSample returns the share of all keys that gives about sampledRows.
func shareToSample(files []*sampledFile) float64 {
	var rows int64
	for _, f := range files {
		rows += f.Rows
	}
	return min(sampledRows/float64(max(rows, 1)), 1)
}

// sampler reads the keys of one bucket's files.
type sampler struct {
	dir     *datafile.Dir
	vectors datafile.Vectors
	share   float64
}

// sample keeps the rows of a file whose keys hash into the share, and the first and the last row of each batch.
func (s sampler) sample(ctx context.Context, f *sampledFile, source int32) error {
	t := s.dir.Table
	inputs := merge.Inputs([]*manifest.File{f.File}, s.vectors)
	stream := merge.Concat(ctx, s.dir, inputs, t.Key, merge.Options{Memory: readMemory})
	defer stream.Close()
	retractsDelete := !t.Folds() || t.Removes() // Otherwise a retract is folded into a row that stays.
	var key []value.Datum
	var identity []byte
	var live, chosen int
	for {
		step, err := stream.Next()
		if err != nil {
			return err
		}
		if step == nil {
			return s.weigh(ctx, f, live, chosen)
		}
		keys, kinds, err := s.keysAndKinds(stream, step)
		if err != nil {
			return err
		}
		for i := range step.Len() {
			identity = identity[:0]
			for _, v := range keys {
				identity = v.AppendIdentity(identity, i)
			}
			row := sample{source: source, sequence: f.MaxSequence, isRetract: retractsDelete && value.IsRetract(kinds.Int32[i])}
			if float64(xxh3.Hash(identity))/math.MaxUint64 <= s.share {
				row.rows = 1
				chosen++
			}
			if row.rows > 0 || i == 0 || i == step.Len()-1 {
				key = column.Datums(key, keys, i)
				f.samples = append(f.samples, row)
				f.keys = append(f.keys, value.EncodeRow(t.KeyTypes, key))
			}
		}
		live += step.Len()
	}
}

// weigh spreads a file's live rows over those that were chosen by their hash. If none was, the bounds stand for them.
func (s sampler) weigh(ctx context.Context, f *sampledFile, live, chosen int) error {
	perRetract, err := retractWeight(ctx, s.dir, f.File)
	if err != nil {
		return err
	}
	for i := range f.samples {
		row := &f.samples[i]
		if chosen == 0 {
			row.rows = float32(live) / float32(len(f.samples))
		} else {
			row.rows *= float32(live) / float32(chosen)
		}
		row.weight = row.rows
		if row.isRetract {
			row.weight *= float32(perRetract)
		}
	}
	return nil
}

func (s sampler) keysAndKinds(stream *merge.Stream, step *merge.Step) (keys []*column.Vector, kinds *column.Vector, err error) {
	for _, i := range s.dir.Table.Key {
		v, err := stream.Column(step, i)
		if err != nil {
			return nil, nil, err
		}
		own := column.New(v.Type) // The stream reuses its vector for the next column.
		own.AppendRange(v, 0, v.Len)
		keys = append(keys, own)
	}
	kinds, err = stream.Column(step, s.dir.Kind)
	return keys, kinds, err
}

// rankKeys returns the distinct keys of the files in order, and gives each sample the position of its key.
// Replays then compare numbers instead of keys.
func rankKeys(t *spec.Table, files []*sampledFile) (keys [][]byte) {
	ranks := map[string]int32{}
	for _, f := range files {
		for _, key := range f.keys {
			if _, isKnown := ranks[string(key)]; !isKnown {
				ranks[string(key)] = 0
				keys = append(keys, key)
			}
		}
	}
	slices.SortFunc(keys, t.CompareKeys)
	for i, key := range keys {
		ranks[string(key)] = int32(i)
	}
	for _, f := range files {
		for i, key := range f.keys {
			f.samples[i].key = ranks[string(key)]
		}
		f.keys = nil
	}
	return keys
}

// mergeSamples returns a new slice with each key once. Of two samples with the same key, the newer stays.
func mergeSamples(newer, older []sample) []sample {
	merged := make([]sample, 0, len(newer)+len(older))
	for len(newer) > 0 && len(older) > 0 {
		switch {
		case newer[0].key < older[0].key:
			merged = append(merged, newer[0])
			newer = newer[1:]
		case newer[0].key > older[0].key:
			merged = append(merged, older[0])
			older = older[1:]
		default:
			older = older[1:]
		}
	}
	merged = append(merged, newer...)
	return append(merged, older...)
}
