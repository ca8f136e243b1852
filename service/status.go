package service

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/tamp-lake/tamp/compactor"
	"github.com/tamp-lake/tamp/internal/base/wait"
)

const (
	sampleEvery = 2 * time.Second
	samplesKept = 300
)

// Status is what the service is doing.
type Status struct {
	Started time.Time `json:"started"`
	Slots   int       `json:"slots"`
	// Errors are those of locations that cannot be listed, and of the workers.
	Errors []string `json:"errors"`
	// Tables is most urgent first.
	Tables []TableStatus `json:"tables"`
	Tasks  []TaskStatus  `json:"tasks"`
	// Workers is nil if the service merges by itself.
	Workers []Worker `json:"workers"`
	// Samples cover the last ten minutes.
	Samples []Sample `json:"samples"`
}

// TableStatus is a table as the service last saw it.
type TableStatus struct {
	Name     string `json:"name"`
	Location string `json:"location"`
	// State is failing, standing back, compacting, queued, paused, loading, idle or dormant. Message explains the first two.
	State    string `json:"state"`
	Message  string `json:"message,omitempty"`
	Paused   bool   `json:"paused"`
	Snapshot int64  `json:"snapshot"`
	Buckets  int    `json:"buckets"`
	// Strategy is the one in use, also under auto.
	Strategy compactor.Strategy `json:"strategy"`
	compactor.Shape
	Queued       int   `json:"queued"`
	BacklogBytes int64 `json:"backlog_bytes"`
}

// TaskStatus is a running merge.
type TaskStatus struct {
	Table     string    `json:"table"`
	Partition string    `json:"partition"`
	Bucket    int       `json:"bucket"`
	Lane      string    `json:"lane"`
	Reason    string    `json:"reason"`
	Level     int       `json:"level"`
	Bytes     int64     `json:"bytes"`
	Started   time.Time `json:"started"`
	// Worker is known within two seconds of its taking the task.
	Worker string `json:"worker,omitempty"`
	// Progress goes from 0 to 1.
	Progress float64 `json:"progress"`
}

// Sample is the load at one time.
type Sample struct {
	Time           time.Time `json:"time"`
	BacklogBytes   int64     `json:"backlog_bytes"`
	BytesPerSecond float64   `json:"bytes_per_second"`
}

// Status makes no requests.
func (s *Service) Status() Status {
	s.mu.Lock()
	defer s.mu.Unlock()
	status := Status{Started: s.started, Slots: s.config.Slots, Errors: []string{}, Tables: []TableStatus{}, Tasks: []TaskStatus{}, Samples: append([]Sample{}, s.samples...)}
	for _, r := range s.roots {
		if r.err != nil {
			status.Errors = append(status.Errors, r.err.Error())
		}
	}
	if s.config.Executor != nil {
		s.describeWorkers(&status)
	}
	for _, k := range s.keepers {
		status.Tables = append(status.Tables, k.describe())
	}
	slices.SortFunc(status.Tables, func(a, b TableStatus) int {
		return cmp.Or(cmp.Compare(b.Message, a.Message), b.Score-a.Score, cmp.Compare(a.Name, b.Name))
	})
	for t := range s.running {
		status.Tasks = append(status.Tasks, TaskStatus{
			Table: t.keeper.name, Partition: t.partition, Bucket: t.plan.Bucket.Number, Lane: t.lane, Reason: t.plan.Reason, Level: t.plan.Level,
			Bytes: t.bytes, Started: t.started, Worker: t.worker, Progress: t.progress(),
		})
	}
	slices.SortFunc(status.Tasks, byStart)
	return status
}

func byStart(a, b TaskStatus) int {
	return cmp.Or(a.Started.Compare(b.Started), cmp.Compare(a.Bucket, b.Bucket))
}

// describeWorkers needs s.mu.
func (s *Service) describeWorkers(status *Status) {
	status.Workers = append([]Worker{}, s.workers.list...)
	status.Slots = min(s.slots(), s.workers.room(FreshLane)+s.workers.room(HeavyLane))
	if s.workers.err != nil {
		status.Errors = append(status.Errors, s.workers.err.Error())
		return
	}
	for _, lane := range lanes {
		if s.workers.slots != nil && s.workers.slots[lane] == 0 {
			status.Errors = append(status.Errors, fmt.Sprintf("no worker asks for %s tasks: start one with tamp worker, unless they are all busy", lane))
		}
	}
}

// sample notes the load every few seconds. It also starts the tasks of low gain whose time has come.
func (s *Service) sample(ctx context.Context) {
	var moved int64
	for wait.For(ctx, sampleEvery) {
		total := s.limit.Moved.Load()
		sample := Sample{Time: time.Now(), BytesPerSecond: float64(total-moved) / sampleEvery.Seconds()}
		moved = total
		s.mu.Lock()
		for _, k := range s.keepers {
			sample.BacklogBytes += k.work.backlogBytes
		}
		for t := range s.running {
			sample.BacklogBytes += int64(float64(t.bytes) * (1 - t.progress()))
		}
		s.samples = append(s.samples[max(len(s.samples)-samplesKept+1, 0):], sample)
		s.dispatch()
		s.mu.Unlock()
	}
}
