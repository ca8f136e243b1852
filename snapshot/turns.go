package snapshot

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/internal/wait"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/store"
)

// Java commits on S3 by checking and then renaming, so without a shared lock the two must take turns.
// The turn is Java's until each of its commit users has been quiet for quietIntervals times
// the interval between its last two commits, within these bounds.
const (
	quietIntervals              = 3
	shortestQuiet, longestQuiet = 2 * time.Second, 30 * time.Minute
	// witnessedQuiet is the least after a commit that landed since the Log first looked.
	witnessedQuiet = time.Minute

	// A commit waits for its turn if that is at most longestTurnWait away.
	longestTurnWait, turnPoll = 30 * time.Second, 250 * time.Millisecond

	// othersProperty carries the recent commits of other engines across ours, so that finding them costs no request.
	othersProperty = "tamp.others"
	maxOthers      = 8
)

// UnlockedError refuses a commit to a table on S3 that another engine is committing to, with no lock in common.
type UnlockedError struct {
	// Snapshot is the other engine's, and Until is when it will count as past if no more follow.
	Snapshot int64
	Until    time.Time
}

func (e *UnlockedError) Error() string {
	return fmt.Sprintf("Java or another engine is committing to this table (snapshot %d), and on S3 it can overwrite a commit of tamp's unless both hold one lock: "+
		"share its JDBC catalog with --catalog, stop it and wait until %s, or accept lost commits with -o %s=true",
		e.Snapshot, e.Until.Format("15:04:05 MST"), spec.AllowUnlockedKey)
}

// others lists the commit users of other engines that committed most recently, newest first. It is immutable.
type others []other

type other struct {
	User       string `json:"user"`
	Identifier int64  `json:"id"`
	Snapshot   int64  `json:"snapshot"`
	TimeMillis int64  `json:"time"`
	// IntervalMillis is the time since its commit before, or zero if there is none or its stream has ended.
	IntervalMillis int64 `json:"interval"`
}

// after returns the list as of the next snapshot.
func (o others) after(s *Snapshot) (next others) {
	if s.ByTamp() {
		_ = json.Unmarshal([]byte(s.Properties[othersProperty]), &next) // Most have none.
		return next
	}
	newest := other{User: s.User, Identifier: s.Identifier, Snapshot: s.ID, TimeMillis: s.TimeMillis}
	for _, last := range o {
		switch {
		case last.User != s.User:
			next = append(next, last)
		case s.Identifier == BatchIdentifier:
		case s.Identifier == last.Identifier: // A checkpoint can make two snapshots.
			newest.IntervalMillis = last.IntervalMillis
		default:
			newest.IntervalMillis = s.TimeMillis - last.TimeMillis
		}
	}
	return append(others{newest}, next[:min(len(next), maxOthers-1)]...)
}

// carryInto records in a snapshot of ours those that may still matter, and returns them.
func (o others) carryInto(s *Snapshot) others {
	recent := slices.DeleteFunc(slices.Clone(o), func(last other) bool { return s.TimeMillis-last.TimeMillis > longestQuiet.Milliseconds() })
	if len(recent) > 0 {
		text, _ := json.Marshal(recent) // Strings and numbers always encode.
		s.Properties[othersProperty] = string(text)
	}
	return recent
}

// javaMayOverwrite reports a store on which Java's commit can replace a snapshot file that exists.
func (l *Log) javaMayOverwrite() bool { return !store.TraitsOf(l.store).JavaCommitsAtomically }

// Refusal returns why a commit on top of a state from Head may not go ahead now, or nil. It makes no request.
// The schema is the one with any overridden options.
func (l *Log) Refusal(head *State, s *schema.Schema) (refusal *UnlockedError) {
	if len(head.others) == 0 || l.committer.Exclusion() != ExclusionByStore || !l.javaMayOverwrite() || spec.AllowsUnlocked(s) {
		return nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	end := time.Now()
	for _, last := range head.others {
		quiet := max(quietIntervals*time.Duration(min(last.IntervalMillis, longestQuiet.Milliseconds()))*time.Millisecond, shortestQuiet)
		if l.firstSeen != nil && last.Snapshot > *l.firstSeen {
			quiet = max(quiet, witnessedQuiet)
		}
		if until := time.UnixMilli(last.TimeMillis).Add(min(quiet, longestQuiet)); until.After(end) {
			end, refusal = until, &UnlockedError{Snapshot: last.Snapshot, Until: until}
		}
	}
	return refusal
}

// AwaitTurn returns a state from Head, or a later one, once it has no Refusal. If that is more than
// 30 seconds away, it fails with the *UnlockedError. Commit does so itself; call it to fail before long work.
func (l *Log) AwaitTurn(ctx context.Context, head *State, s *schema.Schema) (_ *State, err error) {
	for deadline := time.Now().Add(longestTurnWait); ; {
		refusal := l.Refusal(head, s)
		if refusal == nil {
			return head, nil
		} else if refusal.Until.After(deadline) {
			return nil, refusal
		}
		if !wait.For(ctx, min(time.Until(refusal.Until), turnPoll)) {
			return nil, context.Cause(ctx)
		}
		if head, err = l.Head(ctx); err != nil {
			return nil, err
		}
	}
}
