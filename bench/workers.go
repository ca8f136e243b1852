package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/tamp-lake/tamp/internal/testkit/testenv"
)

// fleet is a service and its workers, on queues of their own.
type fleet struct {
	flags   []string
	workers []*testenv.Daemon
	service *testenv.Service
}

// withFleets gives a gauge a Temporal server, and a way to start fleets of so many workers on it.
func withFleets(measure func(context.Context, site, fleetStarter) ([]figure, error)) func(context.Context, site) ([]figure, error) {
	return func(ctx context.Context, s site) ([]figure, error) {
		server, err := testenv.StartTemporal()
		if err != nil {
			return nil, err
		}
		defer server.Stop()
		return measure(ctx, s, func(location string, workers int, workerFlags ...string) (f *fleet, err error) {
			f = &fleet{flags: []string{"--temporal", server.Address, "--temporal-queue", uuid.NewString()}}
			for range workers {
				err = errors.Join(err, f.addWorker(workerFlags...))
			}
			time.Sleep(time.Second)
			if err == nil { // By now they poll.
				f.service, err = testenv.StartService(tampPath, append(f.flags, location)...)
			}
			if err != nil {
				f.stop()
			}
			return f, err
		})
	}
}

type fleetStarter func(location string, workers int, workerFlags ...string) (*fleet, error)

func (f *fleet) addWorker(flags ...string) error {
	w, err := testenv.StartWorker(tampPath, append(flags, f.flags...)...)
	if err == nil {
		f.workers = append(f.workers, w)
	}
	return err
}

// drain waits until so many tables have nothing due, and stops the fleet.
func (f *fleet) drain(ctx context.Context, tables int) (seconds float64, metrics map[string]float64, err error) {
	defer f.stop()
	started := time.Now()
	metrics, err = await(ctx, f.service, func(m map[string]float64) bool {
		return m[`tamp_tables{state="idle"}`]+m[`tamp_tables{state="dormant"}`] == float64(tables) && m["tamp_commits_total"] > 0 && m["tamp_waiting_rows"] == 0
	})
	return time.Since(started).Seconds(), metrics, err
}

func (f *fleet) stop() {
	if f.service != nil && f.service.Daemon != nil {
		f.service.End(os.Interrupt)
	}
	for _, w := range f.workers {
		w.End(os.Interrupt)
	}
}

func measureSecondWorker(ctx context.Context, s site, start fleetStarter) ([]figure, error) {
	backlog, location := filepath.Join(s.dir, "backlog"), filepath.Join(s.dir, "served")
	if err := loadCopies(ctx, backlog, s.scale, 4, math.MaxInt, "bucket=16"); err != nil {
		return nil, err
	}
	want, err := runTamp([]string{"read", backlog, "--count"})
	if err != nil {
		return nil, err
	}
	wall := [2]float64{math.Inf(1), math.Inf(1)}
	for round := range 2 * rounds {
		if err := copyTable(backlog, location); err != nil {
			return nil, err
		}
		f, err := start(location, 1+round%2)
		if err != nil {
			return nil, err
		}
		seconds, _, err := f.drain(ctx, 1)
		if err != nil {
			return nil, err
		}
		wall[round%2] = min(wall[round%2], seconds)
	}
	got, err := runTamp([]string{"read", location, "--count"})
	if err == nil && got.printed != want.printed {
		err = fmt.Errorf("%s came to %s", want.printed, got.printed)
	}
	return []figure{
		{what: "Seconds for one worker of one core", value: wall[0]},
		{what: "That over the seconds for two", value: wall[0] / wall[1], atLeast: 1.7},
	}, err
}

func measureLostWorker(ctx context.Context, s site, start fleetStarter) ([]figure, error) {
	versions := map[int64]int64{}
	o, err := createOrders(ctx, s.dir, false)
	for version := int64(0); version < 2 && err == nil; version++ {
		err = o.commit(ctx, versions, version, 1000, 1, func(i int) int64 { return int64(i) })
	}
	if err != nil {
		return nil, err
	}
	f, err := start(s.dir, 1, "--name", "victim", "--rate", "1b")
	if err != nil {
		return nil, err
	}
	for status := []byte(nil); err == nil && !strings.Contains(string(status), `"worker":"victim"`); time.Sleep(100 * time.Millisecond) {
		status, err = f.service.Request("GET", "/api/status")
		err = errors.Join(err, ctx.Err())
	}
	if err = errors.Join(err, f.addWorker()); err != nil {
		f.stop()
		return nil, err
	}
	f.workers[0].End(os.Kill)
	seconds, _, err := f.drain(ctx, 1)
	return []figure{{what: "Seconds from a worker's death until its task is committed", value: seconds, atMost: 30}}, errors.Join(err, o.verify(ctx, versions))
}

// measureFeed gives the service tasks that take next to no merging: in one table, where they share commits, and in many.
func measureFeed(ctx context.Context, s site, start fleetStarter) (figures []figure, err error) {
	const tables, partitions = 500, 250
	versions := map[int64]int64{}
	o, err := createOrders(ctx, s.remote+"/one", true)
	if err == nil {
		err = o.commit(ctx, versions, 1, 100*partitions, partitions, func(i int) int64 { return int64(i) })
	}
	if err = errors.Join(err, fillWarehouse(ctx, s.remote+"/many", tables, false)); err != nil {
		return nil, err
	}
	for _, shape := range []struct {
		dir, what string
		tables    int
	}{{"/one", "of one table", 1}, {"/many", "each in a table of its own", tables}} {
		f, err := start(s.remote+shape.dir, 2, "--slots", "4")
		if err != nil {
			return nil, err
		}
		seconds, metrics, err := f.drain(ctx, shape.tables)
		if err != nil {
			return nil, err
		}
		tasks := metrics["tamp_tasks_total"]
		figures = append(figures,
			figure{what: fmt.Sprintf("The service's CPU ms for each of %g tasks %s", tasks, shape.what), value: 1000 * metrics["process_cpu_seconds_total"] / tasks},
			figure{what: "Tasks a second, with everything on this machine", value: tasks / seconds})
	}
	return figures, o.verify(ctx, versions)
}
