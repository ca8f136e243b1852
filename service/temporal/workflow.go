package temporal

import (
	"time"

	"go.temporal.io/sdk/temporal"
	"go.temporal.io/sdk/workflow"
)

// Running services and workers of different releases meet through these names and types.
const (
	workflowName = "tamp.compact"
	activityName = "tamp.merge"
	claimSignal  = "claim"
	// conflictType marks a failure that stands for snapshot.ErrConflict.
	conflictType = "conflict"
)

const (
	// A lost worker costs heartbeatTimeout and a pause of at most longestPause, apart from the work it had done.
	heartbeatEvery, heartbeatTimeout = time.Second, 15 * time.Second
	longestPause                     = 4 * time.Second
	attempts                         = 5
	longestMerge                     = 7 * 24 * time.Hour
)

// order is the input of the workflow and of its activity.
type order struct {
	// Table is a location, and Plan a parcel in it.
	Table, Plan string
	Queue       string
}

// outcome names the parcels of a finished workflow, and the one claim that may use them.
type outcome struct {
	Plan, Result string
	Claim        string
}

// compact runs one merge. Each service that wants the bucket compacted signals a claim. The last
// wins, so a service that has restarted takes over the merges that it left running.
func compact(ctx workflow.Context, o order) (outcome, error) {
	ctx = workflow.WithActivityOptions(ctx, workflow.ActivityOptions{
		TaskQueue: o.Queue, StartToCloseTimeout: longestMerge, HeartbeatTimeout: heartbeatTimeout,
		RetryPolicy:         &temporal.RetryPolicy{MaximumInterval: longestPause, MaximumAttempts: attempts},
		WaitForCancellation: true, // A merge that finishes all the same needs an owner.
	})
	done := outcome{Plan: o.Plan}
	err := workflow.ExecuteActivity(ctx, activityName, o).Get(ctx, &done.Result)
	for claims, claim := workflow.GetSignalChannel(ctx, claimSignal), ""; claims.ReceiveAsync(&claim); {
		done.Claim = claim
	}
	return done, err
}
