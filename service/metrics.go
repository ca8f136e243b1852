package service

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

var lanes = []string{FreshLane, HeavyLane}

// metrics have no label for a table, so their number does not grow with the warehouse.
type metrics struct {
	registry                                *prometheus.Registry
	requests, errors, removed, bytes, tasks *prometheus.CounterVec
	commits                                 prometheus.Counter
	duration, wait                          *prometheus.HistogramVec
}

func newMetrics(s *Service) *metrics {
	m := &metrics{registry: prometheus.NewRegistry()}
	with := promauto.With(m.registry)
	// Every series starts at zero, so that its first event shows as an increase.
	counter := func(name, help, label string, values ...string) *prometheus.CounterVec {
		c := with.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, []string{label})
		for _, value := range values {
			c.WithLabelValues(value)
		}
		return c
	}
	seconds := func(name, help string) *prometheus.HistogramVec {
		return with.NewHistogramVec(prometheus.HistogramOpts{Name: name, Help: help, Buckets: prometheus.ExponentialBuckets(0.01, 3, 12)}, []string{"lane"})
	}
	m.requests = counter("tamp_store_requests_total", "Calls to the store.", "op", "get", "put", "list", "delete")
	m.errors = counter("tamp_errors_total", "Failures, by what was being done.", "stage", "discover", "look", "compact", "expire", "workers")
	m.removed = counter("tamp_expired_total", "What retention removed.", "kind", "snapshot", "changelog", "tag", "partition", "orphan")
	m.bytes = counter("tamp_compaction_bytes_total", "Data files that committed tasks replaced and made.", "direction", "input", "output")
	m.tasks = with.NewCounterVec(prometheus.CounterOpts{Name: "tamp_tasks_total", Help: "Tasks that have ended."}, []string{"lane", "outcome"})
	m.commits = with.NewCounter(prometheus.CounterOpts{Name: "tamp_commits_total", Help: "Snapshots committed by compaction."})
	m.duration = seconds("tamp_task_duration_seconds", "How long committed tasks ran.")
	m.wait = seconds("tamp_task_wait_seconds", "How long they waited for a slot.")
	for _, lane := range lanes {
		m.duration.WithLabelValues(lane)
		m.wait.WithLabelValues(lane)
		for _, o := range []outcome{committed, conflicted, aborted, returned, failed} {
			m.tasks.WithLabelValues(lane, string(o))
		}
	}
	m.registry.MustRegister(gauges{s}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return m
}

// countTask counts a task that has ended.
func (m *metrics) countTask(t *task, o outcome) {
	m.tasks.WithLabelValues(t.lane, string(o)).Inc()
	if o != committed {
		return
	}
	m.bytes.WithLabelValues("input").Add(float64(t.result.Cost.InputBytes))
	m.bytes.WithLabelValues("output").Add(float64(t.result.Cost.OutputBytes))
	m.duration.WithLabelValues(t.lane).Observe(t.ended.Sub(t.started).Seconds())
	m.wait.WithLabelValues(t.lane).Observe(t.started.Sub(t.queued).Seconds())
}

// gauges reads the service's status when it is scraped.
type gauges struct{ service *Service }

func (g gauges) Describe(out chan<- *prometheus.Desc) { prometheus.DescribeByCollect(g, out) }

func (g gauges) Collect(out chan<- prometheus.Metric) {
	status := g.service.Status()
	gauge := func(name, help string, value float64, labels prometheus.Labels) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc(name, help, nil, labels), prometheus.GaugeValue, value)
	}
	states, running := map[string]int{}, map[string]int{}
	var score, overlap, queued int
	var waiting, backlog int64
	for _, t := range status.Tables {
		states[t.State]++
		score = max(score, t.Score)
		overlap = max(overlap, t.Overlap)
		queued += t.Queued
		waiting += t.WaitingRows
		backlog += t.BacklogBytes
	}
	for _, t := range status.Tasks {
		running[t.Lane]++
	}
	for _, state := range tableStates {
		gauge("tamp_tables", "Tables, by state.", float64(states[state]), prometheus.Labels{"state": state})
	}
	for _, lane := range lanes {
		slots := 0
		for _, w := range status.Workers {
			slots += w.Slots[lane]
		}
		gauge("tamp_worker_slots", "How many tasks the workers can run at once.", float64(slots), prometheus.Labels{"lane": lane})
		gauge("tamp_tasks_running", "Tasks that hold a slot.", float64(running[lane]), prometheus.Labels{"lane": lane})
	}
	gauge("tamp_workers", "Workers that take tasks.", float64(len(status.Workers)), nil)
	gauge("tamp_slots", "How many tasks may run at once.", float64(status.Slots), nil)
	gauge("tamp_tasks_queued", "Tasks that wait for a slot.", float64(queued), nil)
	gauge("tamp_backlog_bytes", "Input of the compactions that are due and not begun.", float64(backlog), nil)
	gauge("tamp_waiting_rows", "Rows that readers or changelogs will see only after a compaction.", float64(waiting), nil)
	gauge("tamp_max_score", "The highest compaction score of any bucket.", float64(score), nil)
	gauge("tamp_max_overlap", "The most files that hold one key in any bucket.", float64(overlap), nil)
}
