package main

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"

	"github.com/google/uuid"

	"github.com/tamp-lake/tamp/compactor"
	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/snapshot"
)

func measureManyFiles(ctx context.Context, s site) ([]figure, error) {
	small, err := changeAmong(ctx, filepath.Join(s.dir, "small"), 1000)
	if err != nil {
		return nil, err
	}
	large, err := changeAmong(ctx, filepath.Join(s.dir, "large"), 100_000)
	return []figure{
		{what: "CPU ms to write, plan and compact a change among 1,000 files", value: 1000 * small},
		{what: "The same among 100,000 files, over that", value: large / small},
	}, err
}

// changeAmong returns the CPU seconds that a running writer and compactor spend on a small commit, on average.
func changeAmong(ctx context.Context, location string, files int) (seconds float64, err error) {
	const changes = 300
	o, err := createOrders(ctx, location, true)
	if err != nil {
		return 0, err
	}
	var surveyor compactor.Surveyor
	versions := map[int64]int64{}
	change := func(version int) error {
		if err := o.commit(ctx, versions, int64(version), 100, 1, func(i int) int64 { return int64(i * (version + 1)) }); err != nil {
			return err
		}
		survey, err := surveyor.Take(ctx, o.Table, compactor.Options{})
		if err != nil {
			return err
		}
		surveyor.Shapes()
		results := make([]*compactor.Result, len(survey.Plans))
		for i := 0; i < len(results) && err == nil; i++ {
			results[i], err = compactor.Execute(ctx, o.Table, survey.Plans[i], compactor.Resources{})
		}
		if err == nil {
			_, err = compactor.Commit(ctx, o.Table, "", results...)
		}
		return err
	}
	if err := errors.Join(change(0), o.addEntries(ctx, files), change(1)); err != nil {
		return 0, err
	}
	seconds = cpuSeconds(func() {
		for version := 0; version < changes && err == nil; version++ {
			err = change(2 + version)
		}
	})
	return seconds / changes, err
}

// addEntries gives other partitions ten settled files in each bucket. Only their entries exist, as nothing may read them.
func (o orders) addEntries(ctx context.Context, files int) error {
	const perBucket, buckets = 10, 4
	state, err := o.Log().Head(ctx)
	if err != nil {
		return err
	}
	row := func(kind schema.Kind, n int) []byte {
		return value.EncodeRow([]schema.Type{{Kind: kind}}, []value.Datum{value.Int(int64(n))})
	}
	c := snapshot.Commit{Schema: o.writer.Schema(), Kind: snapshot.Overwrite}
	for b := range files / perBucket {
		change := snapshot.Change{Bucket: manifest.Bucket{Partition: manifest.Partition(row(schema.Int, 1+b/buckets)), Number: b % buckets}, TotalBuckets: buckets}
		for i := range perBucket {
			f := *state.Buckets[state.Sorted()[0]].Files[0]
			f.Name = fmt.Sprintf("data-%s-0.parquet", uuid.NewString())
			f.Size = 128 << 20
			f.MinKey = row(schema.BigInt, i)
			f.MaxKey = row(schema.BigInt, i)
			change.Add = append(change.Add, &f)
		}
		c.Changes = append(c.Changes, change)
	}
	_, err = o.Log().Commit(ctx, c)
	return err
}
