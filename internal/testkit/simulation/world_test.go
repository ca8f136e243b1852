package simulation_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing/synctest"
	"time"

	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/store"
)

const (
	tick     = 20 * time.Millisecond
	maxSteps = 10_000
)

// A fault is what happens to a call.
type fault string

const (
	served      fault = ""
	unavailable fault = "503"        // It fails, and has no effect.
	contended   fault = "409"        // The same, for a conditional write.
	lostReply   fault = "lost reply" // It takes effect, and fails.
	lateWrite   fault = "late write" // It fails, and takes effect later.
	crash       fault = "crash"      // It takes effect, and no later call of its process does.
	pause       fault = "pause"      // It waits while others go on.
	clockJump   fault = "clock jump" // The clock leaps ahead first.
)

// faultPlan decides the faults.
type faultPlan interface {
	faultFor(*request) fault
	// delay returns the test for the end of a pause, or for the time at which a late write lands.
	delay() (isOver func() bool)
}

// world runs processes one storage call at a time, in a synctest bubble. Each step waits until
// all goroutines are blocked, so that the choice of the next call depends on the seed alone.
type world struct {
	objects store.Store
	random  *rand.Rand
	names   *names
	faults  faultPlan
	// stickiness is the chance that the process which was served last is served again.
	stickiness float64
	// observe, if set, is told of each write that was made.
	observe func(r *request, tookEffect bool)
	counts  map[string]int
	// lock is nil unless the table has one.
	lock *lock
	last *process

	mu      sync.Mutex
	waiting []*request
	running int
	trace   []string
	failure error
}

// request is a call to the store or the catalog or, without do, a wait for a turn.
type request struct {
	Call
	process *process
	do      func() error
	// reply is nil for a late write, which nobody waits for.
	reply chan error
	// label orders the requests. Those that share it and their step are alike, and are served together.
	label   string
	arrived uint32
	isReady func() bool
	delayed bool
}

func (r *request) writes() bool {
	return r.do != nil && !slices.Contains([]string{"get", "read", "list", "lock"}, r.Op)
}

func (r *request) compare(other *request) int {
	return cmp.Or(strings.Compare(r.label, other.label), cmp.Compare(r.arrived, other.arrived))
}

// process is one life of a program. It shares nothing with others but the stored objects.
type process struct {
	name  string
	in    *world
	store *Store
	dead  bool // under the world's lock
}

type threadKey struct{}

// inThread tells apart the calls of goroutines that run side by side in a process.
func inThread(ctx context.Context, name string) context.Context {
	return context.WithValue(ctx, threadKey{}, "/"+name)
}

// inFlight has a write land although its sender has given up.
type inFlight struct{ store.Store }

func (s inFlight) Unwrap() store.Store { return s.Store }

func (s inFlight) Put(ctx context.Context, name string, data []byte) error {
	return s.Store.Put(context.WithoutCancel(ctx), name, data)
}

func (s inFlight) Create(ctx context.Context, name string, data []byte) error {
	return s.Store.Create(context.WithoutCancel(ctx), name, data)
}

func (s inFlight) Delete(ctx context.Context, names ...string) error {
	return s.Store.Delete(context.WithoutCancel(ctx), names...)
}

func (w *world) newProcess(name string) *process {
	p := &process{name: name, in: w, store: &Store{Store: inFlight{w.objects}}}
	p.store.Around(func(call Call, do func() error) error { return p.call(call, nil, do) })
	return p
}

// call has the world run do in a step of its own, or fail it. If isReady is set, the call waits until that holds.
func (p *process) call(call Call, isReady func() bool, do func() error) error {
	if err := call.Context.Err(); err != nil {
		return err
	}
	thread, _ := call.Context.Value(threadKey{}).(string)
	label := p.name + thread + " " + call.Op + " " + call.Name
	return p.in.submit(&request{Call: call, process: p, do: do, label: label, isReady: isReady})
}

// await blocks until a condition, if any, holds and the process has a step to itself.
func (p *process) await(condition func() bool) {
	_ = p.in.submit(&request{process: p, label: p.name, isReady: condition})
}

func (w *world) submit(r *request) error {
	w.mu.Lock()
	if r.process.dead && r.do != nil {
		w.mu.Unlock()
		return ErrInjected
	}
	r.reply = make(chan error, 1)
	r.arrived = w.names.step.Load()
	w.waiting = append(w.waiting, r)
	w.mu.Unlock()
	return <-r.reply
}

// start runs a program, which makes its own processes.
func (w *world) start(program func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.running++
	go func() {
		defer func() {
			if cause := recover(); cause != nil {
				w.failf("panic: %v\n%s", cause, debug.Stack())
			}
			w.mu.Lock()
			defer w.mu.Unlock()
			w.running--
		}()
		program()
	}()
}

// run returns once all programs have ended and all late writes have landed. After a failure, all processes crash.
func (w *world) run() {
	for {
		time.Sleep(tick)
		synctest.Wait()
		if w.names.step.Add(1) > maxSteps {
			w.failf("the history does not end")
		}
		w.mu.Lock()
		isOver := w.running+len(w.waiting) == 0
		alike := w.takeNext()
		w.mu.Unlock()
		if isOver {
			return
		}
		if len(alike) > 0 {
			w.serve(alike)
		}
	}
}

// takeNext chooses a request that is ready, or else one that was held back. It returns that along with those that are alike.
func (w *world) takeNext() (alike []*request) {
	filter := func(all []*request, test func(*request) bool) []*request {
		return slices.DeleteFunc(slices.Clone(all), func(r *request) bool { return !test(r) })
	}
	slices.SortFunc(w.waiting, (*request).compare)
	ready := filter(w.waiting, func(r *request) bool { return r.isReady == nil || w.failure != nil || r.isReady() })
	if len(ready) == 0 {
		ready = filter(w.waiting, func(r *request) bool { return r.delayed })
	}
	own := filter(ready, func(r *request) bool { return r.process == w.last })
	if len(own) > 0 && w.random.Float64() < w.stickiness {
		ready = own
	}
	if len(ready) == 0 {
		return nil
	}
	chosen := ready[w.random.IntN(len(ready))]
	alike = filter(w.waiting, func(r *request) bool { return r.compare(chosen) == 0 })
	w.waiting = filter(w.waiting, func(r *request) bool { return r.compare(chosen) != 0 })
	w.last = chosen.process
	return alike
}

func (w *world) serve(alike []*request) {
	first := alike[0]
	f := served
	switch {
	case first.do == nil:
		first.reply <- nil
		return
	case w.failed():
		w.kill(first.process)
		f = unavailable
	case first.reply != nil && !first.delayed:
		f = w.faults.faultFor(first)
		if f != served {
			w.counts[string(f)]++
		}
	}
	var isOver func() bool
	switch f {
	case pause, lateWrite:
		isOver = w.faults.delay()
	case crash:
		w.kill(first.process)
	case clockJump:
		time.Sleep(time.Duration(1+w.random.IntN(45)) * time.Minute)
		synctest.Wait()
	}
	outlastsLease := w.lock != nil && (f == clockJump || f == pause && w.random.IntN(4) > 0)
	if outlastsLease && w.lock.takeFrom(first.process) {
		w.counts["locks lost"]++
		w.logf("%s loses the lock", first.process.name)
	}
	results := make([]error, len(alike))
	for i, r := range alike {
		results[i] = w.answer(r, f, isOver)
	}
	for i, r := range alike {
		if r.reply != nil && f != pause {
			r.reply <- results[i]
		}
	}
}

func (w *world) answer(r *request, f fault, isOver func() bool) error {
	if isOver != nil {
		later := *r
		later.isReady = isOver
		later.delayed = true
		if f == lateWrite {
			later.reply = nil
			later.label += ", late"
		}
		w.mu.Lock()
		w.waiting = append(w.waiting, &later)
		w.mu.Unlock()
	}
	if f != pause && r.reply != nil {
		w.counts["storage calls"]++
	}
	if isOver != nil || f == unavailable || f == contended {
		w.logf("%s [%s]", r.label, f)
		return ErrInjected
	}
	err := r.do()
	line := r.label
	if errors.Is(err, store.ErrNotFound) || errors.Is(err, store.ErrExists) || errors.Is(err, snapshot.ErrLostRace) {
		line += ": no"
	}
	if f != served {
		line += " [" + string(f) + "]"
	}
	w.logf("%s", line)
	if r.writes() && w.observe != nil {
		w.observe(r, err == nil)
	}
	if f == lostReply || f == crash {
		return ErrInjected
	}
	return cmp.Or(r.Context.Err(), err)
}

// kill fails the process's calls from now on. Those that it has sent already may still land.
func (w *world) kill(p *process) {
	w.mu.Lock()
	defer w.mu.Unlock()
	p.dead = true
}

func (w *world) logf(format string, args ...any) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.failure == nil {
		w.trace = append(w.trace, fmt.Sprintf(format, args...))
	}
}

// story returns the trace, without what differs from run to run.
func (w *world) story() string { return serials.ReplaceAllString(strings.Join(w.trace, "\n"), "") }

func (w *world) failf(format string, args ...any) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.failure = cmp.Or(w.failure, fmt.Errorf(format, args...))
}

func (w *world) failed() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.failure != nil
}
