package temporal

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"time"

	"go.temporal.io/sdk/activity"
	"go.temporal.io/sdk/worker"

	"github.com/tamp-lake/tamp/internal/throttle"
	"github.com/tamp-lake/tamp/service"
)

// leastMemory is what a merge of each lane works well in. A worker's budget is split in this proportion.
var leastMemory = map[string]int64{service.FreshLane: 64 << 20, service.HeavyLane: 128 << 20}

// WorkerConfig says what a worker takes on. Zero values are the defaults.
type WorkerConfig struct {
	// Name is what the service shows; by default the process id and the host.
	Name string
	// Lane, if set, is the only one that it serves.
	Lane string
	// Slots is how many merges of each lane run at once: by default one for each core, as far as Memory allows.
	Slots int
	// Memory is the budget for all of them; by default service.DefaultMemory.
	Memory int64
	// BytesPerSecond, if set, limits the data that they read and write.
	BytesPerSecond int64
	// StallTimeout is how long a merge may go without moving a byte or finishing a row before it is given up: by default 10 minutes.
	StallTimeout time.Duration
}

// Work merges for every service on the same queues, until ctx ends. It then
// removes the output of the merges in hand, and gives them back at no cost to their attempts.
func Work(ctx context.Context, c Config, w WorkerConfig) error {
	c = c.withDefaults()
	w.Name = cmp.Or(w.Name, processName())
	w.Memory = cmp.Or(w.Memory, service.DefaultMemory)
	served := lanes
	if w.Lane != "" {
		served = []string{w.Lane}
	}
	switch {
	case !slices.Contains(lanes, served[0]):
		return fmt.Errorf("there is no lane %q, only %s and %s", w.Lane, service.FreshLane, service.HeavyLane)
	case min(int64(w.Slots), w.Memory, w.BytesPerSecond, int64(w.StallTimeout)) < 0:
		return errors.New("no limit may be negative")
	}
	var least int64
	for _, lane := range served {
		least += leastMemory[lane]
	}
	w.Slots = cmp.Or(w.Slots, max(min(runtime.GOMAXPROCS(0), int(w.Memory/least)), 1))
	self := service.Worker{Name: w.Name, Slots: map[string]int{}}
	for _, lane := range served {
		self.Slots[lane] = w.Slots
	}
	connection, err := c.dial(ctx, identityOf(self))
	if err != nil {
		return err
	}
	defer connection.Close()

	working, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	var stopping sync.WaitGroup
	common := merger{
		name: w.Name, log: c.Log, stores: new(stores), limit: throttle.New(w.BytesPerSecond),
		stallTimeout: cmp.Or(w.StallTimeout, defaultStallTimeout),
	}
	for _, lane := range served {
		m := common
		m.resources.OneCore = w.Lane != service.HeavyLane
		m.resources.Memory = int64(float64(w.Memory) * float64(leastMemory[lane]) / float64(least) / float64(w.Slots))
		poller := worker.New(connection, c.queueOf(lane), worker.Options{
			DisableWorkflowWorker: true, MaxConcurrentActivityExecutionSize: w.Slots, MaxHeartbeatThrottleInterval: heartbeatEvery,
			WorkerStopTimeout: cancelGrace, OnFatalError: fail,
		})
		poller.RegisterActivityWithOptions(m.merge, activity.RegisterOptions{Name: activityName})
		if err := poller.Start(); err != nil {
			fail(err)
			break
		}
		stopping.Go(func() {
			<-working.Done()
			poller.Stop()
		})
	}
	c.Log.Info("started", "name", w.Name, "lanes", served, "slots", w.Slots, "memory", w.Memory)
	stopping.Wait()
	if ctx.Err() == nil {
		return c.explain(context.Cause(working))
	}
	c.Log.Info("stopped")
	return nil
}
