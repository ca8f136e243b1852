package temporal

import (
	"context"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"
	"go.temporal.io/api/enums/v1"
	"go.temporal.io/api/taskqueue/v1"
	"go.temporal.io/sdk/client"

	"github.com/tamp-lake/tamp/service"
)

// longestSilence is a little more than one of Temporal's long polls.
const longestSilence = 75 * time.Second

// Workers lists the workers that have lately polled for a task, or run one of this Executor's.
func (e *Executor) Workers(ctx context.Context) (workers []service.Worker, _ error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	alive := map[string]bool{}
	for _, lane := range lanes {
		polling, err := pollers(ctx, e.client, e.config.queueOf(lane))
		if err != nil {
			return nil, e.config.explain(err)
		}
		for _, p := range polling {
			if time.Since(p.GetLastAccessTime().AsTime()) < longestSilence {
				alive[p.GetIdentity()] = true
			}
		}
	}
	// A worker whose slots are full does not poll.
	for identity, at := range e.lastSeen.Range {
		if time.Since(at.(time.Time)) < heartbeatTimeout {
			alive[identity.(string)] = true
		} else {
			e.lastSeen.CompareAndDelete(identity, at)
		}
	}
	for identity := range alive {
		workers = append(workers, parseIdentity(identity))
	}
	slices.SortFunc(workers, func(a, b service.Worker) int { return strings.Compare(a.Name, b.Name) })
	return workers, nil
}

func pollers(ctx context.Context, c client.Client, queue string) ([]*taskqueue.PollerInfo, error) {
	description, err := c.DescribeTaskQueue(ctx, queue, enums.TASK_QUEUE_TYPE_ACTIVITY)
	return description.GetPollers(), err
}

func processName() string {
	host, _ := os.Hostname() // The name is only shown.
	return fmt.Sprintf("%d@%s", os.Getpid(), host)
}

// identityOf is a worker as Temporal lists it: "7@host fresh=2 heavy=2 id=…". The id tells namesakes apart.
func identityOf(w service.Worker) string {
	identity := w.Name
	for _, lane := range lanes {
		identity += fmt.Sprintf(" %s=%d", lane, w.Slots[lane])
	}
	return identity + " id=" + uuid.NewString()[:8]
}

// identityPattern captures the name and the slots from what identityOf returns.
var identityPattern = regexp.MustCompile(`(?s)^(.*) ` + service.FreshLane + `=(\d+) ` + service.HeavyLane + `=(\d+)`)

// parseIdentity undoes identityOf. An identity of another form is taken for a name.
func parseIdentity(identity string) service.Worker {
	w := service.Worker{Name: identity, Slots: map[string]int{}}
	if parts := identityPattern.FindStringSubmatch(identity); parts != nil {
		w.Name = parts[1]
		w.Slots[service.FreshLane], _ = strconv.Atoi(parts[2]) // The pattern admits only digits.
		w.Slots[service.HeavyLane], _ = strconv.Atoi(parts[3])
	}
	return w
}
