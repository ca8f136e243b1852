package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/private"
	"github.com/tamp-lake/tamp/internal/rowio"
	"github.com/tamp-lake/tamp/internal/testkit/testenv"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/table"
	"github.com/tamp-lake/tamp/writer"
)

const memoryTarget = 256

// createUpserts makes an empty table for the workload upsert.
func createUpserts(location, scale string, options ...string) (testenv.Workload, error) {
	w, err := testenv.LoadWorkload("upsert", scale)
	if err == nil {
		_, err = runTamp(w.Create(location, options...))
	}
	return w, err
}

// measureCores compares one core with two, on a table of one bucket.
func measureCores(_ context.Context, s site) (figures []figure, err error) {
	start, written := filepath.Join(s.dir, "empty"), filepath.Join(s.dir, "written")
	w, err := createUpserts(start, s.scale, "bucket=1")
	if err != nil {
		return nil, err
	}
	for _, args := range [][]string{append([]string{"write", written}, w.Commits...), {"compact", filepath.Join(s.dir, "compacted"), "--full"}} {
		wall := [2]float64{math.Inf(1), math.Inf(1)}
		for round := range 2 * rounds {
			r, err := onCopy(start, args[1], func() (result, error) { return runTamp(args, fmt.Sprint("GOMAXPROCS=", 1+round%2)) })
			if err != nil {
				return nil, err
			}
			wall[round%2] = min(wall[round%2], r.WallSeconds)
		}
		figures, start = append(figures, figure{what: "Wall time of `" + args[0] + "`, one core over two", value: wall[0] / wall[1], atLeast: 1.7}), written
	}
	ceiling, err := twoProcesses(written, s.dir)
	return append(figures, figure{what: "The most that this machine allows: two `compact` processes of one core, at once", value: ceiling}), err
}

// twoProcesses returns how much more work gets done in a second by two compactions than by one.
func twoProcesses(start, dir string) (float64, error) {
	wall := [2]float64{math.Inf(1), math.Inf(1)}
	for round := range 2 * rounds {
		var processes errgroup.Group
		started := time.Now()
		for n := range 1 + round%2 {
			processes.Go(func() error {
				location := filepath.Join(dir, strconv.Itoa(n))
				_, err := onCopy(start, location, func() (result, error) { return runTamp([]string{"compact", location, "--full"}, "GOMAXPROCS=1") })
				return err
			})
		}
		if err := processes.Wait(); err != nil {
			return 0, err
		}
		wall[round%2] = min(wall[round%2], time.Since(started).Seconds())
	}
	return 2 * wall[0] / wall[1], nil
}

// loadCopies writes each commit of upsert so many times over, under different keys, and also commits after so many rows.
func loadCopies(ctx context.Context, location, scale string, copies, commitRows int, options ...string) error {
	workload, err := createUpserts(location, scale, options...)
	if err != nil {
		return err
	}
	t, err := table.Open(ctx, location)
	if err != nil {
		return err
	}
	w, err := writer.New(ctx, t, writer.Options{})
	if err != nil {
		return err
	}
	for _, file := range workload.Commits {
		for n := 0; n < copies && err == nil; n++ {
			err = loadShifted(ctx, w, file, int64(n)<<32, commitRows)
		}
		err = errors.Join(err, w.Commit(ctx, 0))
	}
	return errors.Join(err, w.Close(ctx))
}

func loadShifted(ctx context.Context, w *writer.Writer, file string, shift int64, commitRows int) error {
	in, err := rowio.Open(file, rowio.Dialect{})
	if err != nil {
		return err
	}
	defer in.Close()
	for err = in.Start(w.Schema().Fields); err == nil; {
		var b *rowio.Batch
		if b, err = in.Next(commitRows); b == nil {
			break
		}
		keys := b.Columns[slices.IndexFunc(b.Fields, func(f schema.Field) bool { return f.Name == "l_orderkey" })].Int64
		for i := range keys {
			keys[i] += shift
		}
		err = private.WriteVectors(ctx, w, column.Batch{Fields: b.Fields, Columns: b.Columns, Len: b.Len})
		if err == nil && b.Len == commitRows {
			err = w.Commit(ctx, 0)
		}
		in.Reuse(b)
	}
	return err
}

// compactCopies returns the result of a full compaction, and the table's files before and rows after it.
func compactCopies(ctx context.Context, s site, copies, commitRows int, options ...string) (r result, files int, rows int64, err error) {
	start, location := filepath.Join(s.dir, fmt.Sprint(copies, "-", commitRows)), filepath.Join(s.dir, "compacted")
	if err := loadCopies(ctx, start, s.scale, copies, commitRows, options...); err != nil {
		return r, 0, 0, err
	}
	if r, err = best(start, location, func() (result, error) { return runTamp([]string{"compact", location, "--full"}) }); err != nil {
		return r, 0, 0, err
	}
	var report struct {
		Files int   `json:"input_files"`
		Rows  int64 `json:"output_rows"`
	}
	err = json.Unmarshal([]byte(r.printed), &report)
	return r, report.Files, report.Rows, err
}

func measureTenfoldRows(ctx context.Context, s site) ([]figure, error) {
	one, _, rows, err := compactCopies(ctx, s, 1, math.MaxInt)
	if err != nil {
		return nil, err
	}
	ten, _, tenfold, err := compactCopies(ctx, s, 10, math.MaxInt)
	if err == nil && tenfold != 10*rows {
		err = fmt.Errorf("ten copies of %d rows came to %d", rows, tenfold)
	}
	return []figure{
		{what: "CPU seconds at ten times the rows, over those at one", value: ten.CPUSeconds / one.CPUSeconds, atMost: 11},
		{what: "The same of wall time", value: ten.WallSeconds / one.WallSeconds, atMost: 11},
		{what: "Peak MiB at ten times", value: float64(ten.peakBytes) / mebibyte, atMost: memoryTarget},
	}, err
}

func measureManyRuns(ctx context.Context, s site) ([]figure, error) {
	few, _, want, err := compactCopies(ctx, s, 1, math.MaxInt, "bucket=1")
	if err != nil {
		return nil, err
	}
	many, files, rows, err := compactCopies(ctx, s, 1, int(want/840), "bucket=1") // Updates and deletes make that over 1,000 commits.
	if err == nil && rows != want {
		err = fmt.Errorf("%d rows came to %d", want, rows)
	}
	return []figure{
		{what: fmt.Sprintf("CPU seconds for %d files in level 0, over those for 10", files), value: many.CPUSeconds / few.CPUSeconds},
		{what: "Peak MiB", value: float64(many.peakBytes) / mebibyte, atMost: memoryTarget},
	}, err
}
