package temporal

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"strings"
	"sync"
	"time"

	"github.com/google/uuid"
	"go.temporal.io/api/enums/v1"
	"go.temporal.io/api/serviceerror"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/converter"
	"go.temporal.io/sdk/temporal"
	"go.temporal.io/sdk/worker"
	"go.temporal.io/sdk/workflow"

	"github.com/tamp-lake/tamp/compactor"
	"github.com/tamp-lake/tamp/internal/wait"
	"github.com/tamp-lake/tamp/manifest"
	"github.com/tamp-lake/tamp/service"
	"github.com/tamp-lake/tamp/snapshot"
)

const (
	// handover is the time that another service is given to commit a result.
	handover = 3 * time.Second
	// cancelGrace is how long a cancelled job waits for its worker to clean up.
	cancelGrace   = 2 * heartbeatEvery
	progressEvery = 2 * time.Second
)

// Executor is a service.Executor. It also runs the workflows, so workers have only merges to do.
type Executor struct {
	config    Config
	id        string
	client    client.Client
	workflows worker.Worker
	// lastSeen holds a time for each worker's identity.
	lastSeen sync.Map
}

// Connect returns an Executor, to be closed once the service has ended.
func Connect(ctx context.Context, c Config) (_ *Executor, err error) {
	e := &Executor{config: c.withDefaults(), id: uuid.NewString()}
	if e.client, err = e.config.dial(ctx, processName()); err != nil {
		return nil, err
	}
	e.workflows = worker.New(e.client, e.config.Queue, worker.Options{LocalActivityWorkerOnly: true, MaxConcurrentWorkflowTaskPollers: 8})
	e.workflows.RegisterWorkflowWithOptions(compact, workflow.RegisterOptions{Name: workflowName})
	if err := e.workflows.Start(); err != nil {
		e.client.Close()
		return nil, e.config.explain(err)
	}
	return e, nil
}

// Close ends the connection.
func (e *Executor) Close() {
	e.workflows.Stop()
	e.client.Close()
}

// Execute starts a workflow for the job's bucket, or joins the one that is running.
func (e *Executor) Execute(ctx context.Context, job service.Job) (*compactor.Result, error) {
	id, st := e.workflowID(job), job.Table.Store()
	if taken, err := e.endedElsewhere(ctx, id, job.Planned); err != nil {
		return nil, err
	} else if taken {
		return nil, giveWay(ctx)
	}
	plan, err := putParcel(ctx, st, withoutSecrets(job.Plan))
	if err != nil {
		return nil, err
	}
	claim := e.id + " " + uuid.NewString()
	run, err := e.start(ctx, id, claim, order{Table: st.String(), Plan: plan, Queue: e.config.queueOf(job.Lane), Zone: localZone()})
	if err != nil {
		_ = removeParcels(ctx, st, plan)
		return nil, err
	}
	// A result must be collected even after ctx ends, for the service to commit or discard it.
	lingering, stop := wait.Linger(ctx, cancelGrace)
	defer stop()
	done, err := e.await(ctx, lingering, run, job.Progress)
	if err != nil || done.Plan != plan {
		_ = removeParcels(ctx, st, plan)
	}
	switch {
	case err != nil:
		return nil, e.interpret(ctx, job, err)
	case done.Claim != claim:
		return nil, giveWay(ctx)
	}
	return collect(lingering, job, done, done.Plan != plan)
}

// collect takes a result out of the store, so that not even a workflow that is reset can give it out again.
func collect(ctx context.Context, job service.Job, done outcome, isAdopted bool) (*compactor.Result, error) {
	st, isSound := job.Table.Store(), true
	result, err := getParcel[compactor.Result](ctx, st, done.Result)
	if err == nil && isAdopted {
		// It may stem from other settings. And its plan is older than its files, so orphan cleanup would take that first.
		plan, err := getParcel[compactor.Plan](ctx, st, done.Plan)
		isSound = err == nil && maps.Equal(plan.Schema.Options, withoutSecrets(job.Plan).Schema.Options)
	}
	if err = errors.Join(err, removeParcels(ctx, st, done.Plan, done.Result)); err != nil {
		return nil, err
	}
	if !isSound {
		compactor.Discard(ctx, job.Table, result)
		return nil, service.ErrPlanAgain
	}
	return result, nil
}

// workflowID is the same for all plans that could not both be committed.
func (e *Executor) workflowID(job service.Job) string {
	b := job.Plan.Bucket
	id := fmt.Sprintf("%s %s bucket %d", e.config.Queue, job.Table.Store(), b.Number)
	if len(job.Plan.Schema.PartitionKeys) > 0 {
		id += fmt.Sprintf(" of partition %.8x", sha256.Sum256([]byte(b.Partition)))
	}
	if job.Plan.UpperBasis != "" {
		id += ", upper levels"
	}
	const longest = 255 // Some of Temporal's databases allow no more.
	if len(id) > longest {
		id = fmt.Sprintf("%x", sha256.Sum256([]byte(id)))
	}
	return id
}

// endedElsewhere reports whether another service got a result for the bucket that a plan may not have seen committed.
func (e *Executor) endedElsewhere(ctx context.Context, id string, planned time.Time) (bool, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	last, err := e.client.DescribeWorkflow(ctx, id, "")
	if isNotFound(err) {
		return false, nil
	} else if err != nil {
		return false, e.config.explain(err)
	}
	var winner string
	_ = last.GetMemoValue(winnerMemo, &winner) // Only a result has one.
	closed := last.RawResponse.GetWorkflowExecutionInfo().GetCloseTime().AsTime()
	return winner != "" && !strings.HasPrefix(winner, e.id) && closed.Add(handover).After(planned), nil
}

func giveWay(ctx context.Context) error {
	wait.For(ctx, handover)
	return service.ErrPlanAgain
}

// start is not cut short by ctx, or it could leave a workflow that nobody cancels.
func (e *Executor) start(ctx context.Context, id, claim string, o order) (client.WorkflowRun, error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), requestTimeout)
	defer cancel()
	options := client.StartWorkflowOptions{TaskQueue: e.config.Queue}
	run, err := e.client.SignalWithStartWorkflow(ctx, id, claimSignal, claim, options, workflowName, o)
	if err != nil {
		return nil, e.config.explain(err)
	}
	return run, nil
}

// await returns a workflow's outcome, through any outage of Temporal. When ctx ends it cancels the workflow.
func (e *Executor) await(ctx, lingering context.Context, run client.WorkflowRun, progress func(string, int64)) (done outcome, err error) {
	id, runID := run.GetID(), run.GetRunID()
	waiting, stop := context.WithCancel(lingering)
	var following sync.WaitGroup
	defer following.Wait()
	defer stop()
	following.Go(func() {
		for {
			select {
			case <-waiting.Done():
				return
			case <-ctx.Done():
				_ = e.client.CancelWorkflow(waiting, id, runID) // Failing that, its output becomes orphans.
				return
			case <-time.After(progressEvery):
				e.reportProgress(waiting, id, runID, progress)
			}
		}
	})
	for {
		err = run.Get(waiting, &done)
		if _, ended := errors.AsType[*temporal.WorkflowExecutionError](err); err == nil || ended || isNotFound(err) {
			return done, err
		}
		if !wait.For(waiting, time.Second) {
			return done, err
		}
	}
}

func (e *Executor) reportProgress(ctx context.Context, id, runID string, progress func(string, int64)) {
	description, err := e.client.DescribeWorkflow(ctx, id, runID)
	if err != nil {
		return // Workers reports an outage.
	}
	for _, merge := range description.RawResponse.GetPendingActivities() {
		if merge.GetState() != enums.PENDING_ACTIVITY_STATE_STARTED {
			progress("", 0)
			continue
		}
		var rows int64
		_ = converter.GetDefaultDataConverter().FromPayloads(merge.GetHeartbeatDetails(), &rows) // There may be none yet.
		e.lastSeen.Store(merge.GetLastWorkerIdentity(), time.Now())
		progress(parseIdentity(merge.GetLastWorkerIdentity()).Name, rows)
	}
}

// interpret turns the failure of a workflow into the service's terms.
func (e *Executor) interpret(ctx context.Context, job service.Job, err error) error {
	failure, failed := errors.AsType[*temporal.ApplicationError](err)
	timeout, timedOut := errors.AsType[*temporal.TimeoutError](err)
	switch {
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case temporal.IsCanceledError(err):
		return giveWay(ctx)
	case timedOut && timeout.TimeoutType() == enums.TIMEOUT_TYPE_SCHEDULE_TO_START:
		return service.ErrPlanAgain
	case timedOut:
		return fmt.Errorf("after %d attempts, the worker fell silent; see whether it runs out of memory, or its log says stalled", attempts)
	case failed && failure.Type() == conflictType:
		return &snapshot.ConflictError{Buckets: []manifest.Bucket{job.Plan.Bucket}, Reason: errors.New(failure.Message())}
	case failed:
		return errors.New(failure.Message())
	}
	return e.config.explain(err)
}

func isNotFound(err error) bool {
	_, is := errors.AsType[*serviceerror.NotFound](err)
	return is
}
