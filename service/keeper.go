package service

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tamp-lake/tamp/compactor"
	"github.com/tamp-lake/tamp/internal/guard"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/table"
)

const (
	// A table is checked after a quarter of the time that it has been idle, but not more often than this.
	shortestPoll = 500 * time.Millisecond
	// longestSleep is when even an unchanged table is read again, for what no probe shows, such as a consumer's progress.
	longestSleep = 6 * time.Hour
)

// keeper follows one table, plans its merges, and commits them.
type keeper struct {
	service             *Service
	root                *root
	dir, name, location string
	log                 *slog.Logger
	ctx                 context.Context
	cancel              context.CancelFunc
	wake                chan struct{}
	// stale is set when the table may have changed, and replan when what is due may have.
	stale, replan atomic.Bool
	// working counts the goroutines of its tasks and upkeep.
	working sync.WaitGroup
	request storedRequest

	// These belong to its own goroutine.
	table               *table.Table // nil while dormant
	spec                *spec.Table
	state               *snapshot.State
	surveyor            compactor.Surveyor
	probe               *snapshot.Probe
	checked             int64 // the last snapshot that was checked for a rival
	lastChange, nextDue time.Time
	nextPoll, lastLook  time.Time
	upkeep              upkeep
	// heavySince is when each bucket's heavy merge fell due, which outlasts the fresh ones that get in first.
	heavySince map[manifest.Bucket]time.Time
	// conflicts counts those in a row.
	conflicts map[manifest.Bucket]int
	// compactionID names the table's work from one idle moment to the next; see compactor.Result.
	compactionID string
	// storedSchema is the latest schema at the last survey, without the service's options.
	storedSchema *schema.Schema
	// schemasAtFailure is what schemaFiles gave when a look last failed.
	schemasAtFailure string

	shared
}

// shared is the part of a keeper that Service.mu guards.
type shared struct {
	status TableStatus
	// handle is keeper.table, for other goroutines.
	handle *table.Table
	// queue is most urgent first.
	queue []*task
	// started holds tasks until they are committed, and finished those of them that await that.
	started  map[manifest.Bucket][]*task
	finished []*task
	group    group
	// requested is the buckets to compact fully; requestAll becomes all of them at the next look.
	requested  map[manifest.Bucket]bool
	requestAll bool
	failure    setback
	failures   map[manifest.Bucket]setback
	rivalUntil time.Time
	lastServed time.Time
}

// startKeeper needs s.mu.
func (s *Service) startKeeper(ctx context.Context, r *root, dir string) {
	k := &keeper{service: s, root: r, dir: dir, name: nameOf(r, dir), location: r.store.within(dir).String(), wake: make(chan struct{}, 1)}
	for _, other := range s.keepers {
		if other.name == k.name {
			k.name = k.location
		}
	}
	k.ctx, k.cancel = context.WithCancel(ctx)
	k.log, k.status = s.log.With("table", k.name), TableStatus{Name: k.name, Location: k.location, State: "loading"}
	k.started = map[manifest.Bucket][]*task{}
	k.requested = map[manifest.Bucket]bool{}
	k.failures = map[manifest.Bucket]setback{}
	s.keepers[k.location], k.conflicts = k, map[manifest.Bucket]int{}
	k.stale.Store(true)
	s.background.Go(k.run)
}

func (k *keeper) notify() {
	k.stale.Store(true)
	signal(k.wake)
}

// reconsider has it plan again, even if the table is unchanged.
func (k *keeper) reconsider() {
	k.replan.Store(true)
	k.notify()
}

func (k *keeper) locked(work func()) {
	k.service.mu.Lock()
	defer k.service.mu.Unlock()
	work()
}

func (k *keeper) open(ctx context.Context) (*table.Table, error) {
	t, err := table.OpenIn(ctx, k.tableStore())
	if err != nil {
		return nil, err
	}
	return t.WithOptions(k.service.config.Options), nil
}

func (k *keeper) run() {
	defer k.stop()
	k.log.Debug("found")
	k.service.watcher.watchTable(k.location)
	for {
		// Each step has a goroutine of its own, so that the stacks of idle keepers stay small.
		next := make(chan time.Time)
		go func() { next <- k.step() }()
		select {
		case <-time.After(time.Until(<-next)):
		case <-k.wake:
		case <-k.ctx.Done():
			return
		}
	}
}

// step does what is due, and returns when to take the next.
func (k *keeper) step() (next time.Time) {
	var failure setback
	k.locked(func() { failure = k.failure })
	if at, waits := k.pauseAfterFailure(failure); waits {
		return at
	}
	err := guard.Run(func() (err error) {
		next, err = k.advance()
		return err
	})
	if err != nil {
		k.schemasAtFailure = k.schemaFiles()
	}
	if k.ctx.Err() != nil {
		return next
	}
	failure = failure.after(err)
	if err != nil {
		k.report("look", failure)
		k.reconsider()
		k.setQueue(nil)
		next = failure.retryAt
	}
	k.locked(func() { k.failure = failure })
	return next
}

func (k *keeper) advance() (next time.Time, err error) {
	commitAt := k.commitFinished(k.ctx, false)
	now := time.Now()
	if !k.nextDue.IsZero() && !k.nextDue.After(now) || k.table == nil && k.upkeep.isDue() {
		k.replan.Store(true)
	}
	stale := k.stale.Swap(false) || k.replan.Load()
	if !stale && !k.nextPoll.After(now) {
		if stale, err = k.probeOnce(); err != nil {
			return next, err
		}
		k.schedulePoll()
	}
	if stale {
		k.lastLook = time.Now()
		if err := limited(k.ctx, k.service.looks, k.look); err != nil {
			return next, err
		}
		k.schedulePoll()
	}
	upkeepAt := k.startUpkeep()
	k.doze()
	return earliest(commitAt, k.nextPoll, k.nextDue, upkeepAt), nil
}

func (k *keeper) probeOnce() (changed bool, err error) {
	if k.table != nil { // It must not queue behind a batch of dormant tables.
		return k.probe.Changed(k.ctx)
	}
	err = limited(k.ctx, k.service.probes, func() (err error) {
		changed, err = k.probe.Changed(k.ctx)
		return err
	})
	return changed, err
}

func (k *keeper) schedulePoll() {
	wait, idle := k.service.config.Scan, time.Since(k.lastChange)
	if idle < wait {
		wait = min(max(idle/4, shortestPoll), wait)
	}
	k.pollAfter(splayed(wait))
}

// pollAfter rounds up to a twelfth of the scan for a dormant table. Probes cost far less in batches than one by one.
func (k *keeper) pollAfter(wait time.Duration) {
	k.nextPoll = time.Now().Add(wait)
	if k.table == nil {
		batch := k.service.config.Scan / 12
		k.nextPoll = k.nextPoll.Truncate(batch).Add(batch)
	}
}

// doze lets go of an idle table's metadata.
func (k *keeper) doze() {
	if k.table == nil || time.Since(k.lastChange) < k.service.config.Scan || k.upkeep.running.Load() || k.upkeep.isDue() {
		return
	}
	k.locked(func() {
		if len(k.queue)+len(k.started) == 0 {
			k.table = nil
			k.handle = nil
			k.spec = nil
			k.state = nil
			k.status.State = "dormant"
			k.storedSchema = nil
			k.surveyor = compactor.Surveyor{}
			k.pollAfter(rand.N(k.service.config.Scan)) // Tables that were found together are probed apart.
		}
	})
}

// stop ends its work, once the service is ending or the table has gone.
func (k *keeper) stop() {
	k.setQueue(nil)
	k.working.Wait()
	k.locked(func() {
		if !k.group.hasFinished() {
			k.abandonGroup()
		}
	})
	ctx, cancel := context.WithTimeout(context.WithoutCancel(k.ctx), shutdownGrace)
	defer cancel()
	k.commitFinished(ctx, true)
	k.locked(func() {
		delete(k.service.keepers, k.location)
		delete(k.service.backlogged, k)
	})
}
