package main

import (
	"math/rand/v2"
	"strconv"
	"time"
)

// Each stream has so many commits of so many rows, a minute of event time apart.
const streamCommits, streamRows = 4000, 400

// event is a row of every stream.
type event struct {
	ID     int64
	Time   time.Time `tamp:"ts"`
	Status string
	Amount int64
	Note   string
}

// pattern is a stream of writes, on which the strategies are compared.
type pattern struct {
	name string
	key  []string
	// start returns what makes each commit's rows, of which it sets the keys.
	start func(*rand.Rand) func(commit int, now time.Time) (upserts, deletes []event)
}

var streams = []pattern{
	{"uniform", []string{"id"}, uniformUpserts},
	{"recent", []string{"id"}, recentUpserts},
	{"series", []string{"ts", "id"}, lateSeries},
	{"short-lived", []string{"id"}, shortLivedKeys},
}

func events(draw func() event) (rows []event) {
	for range streamRows {
		rows = append(rows, draw())
	}
	return rows
}

// uniformUpserts writes each key twice on average, at any time.
func uniformUpserts(random *rand.Rand) func(int, time.Time) ([]event, []event) {
	return func(_ int, now time.Time) ([]event, []event) {
		return events(func() event { return event{ID: random.Int64N(streamCommits * streamRows / 2), Time: now} }), nil
	}
}

// recentUpserts is half new keys, in order, and half updates of keys that are five commits old on average.
func recentUpserts(random *rand.Rand) func(int, time.Time) ([]event, []event) {
	var next int64
	return func(_ int, now time.Time) ([]event, []event) {
		return events(func() event {
			if random.IntN(2) == 0 {
				next++
				return event{ID: next, Time: now}
			}
			return event{ID: max(next-int64(random.ExpFloat64()*5*streamRows/2), 0), Time: now}
		}), nil
	}
}

// lateSeries is readings of 1,000 devices, of which one in twenty is late, by two minutes on average.
func lateSeries(random *rand.Rand) func(int, time.Time) ([]event, []event) {
	return func(_ int, now time.Time) ([]event, []event) {
		return events(func() event {
			at := now.Add(time.Duration(random.Int64N(int64(time.Minute))))
			if random.IntN(20) == 0 {
				at = at.Add(-time.Duration(random.ExpFloat64() * float64(2*time.Minute)))
			}
			return event{ID: random.Int64N(1000), Time: at.Truncate(time.Millisecond)}
		}), nil
	}
}

// shortLivedKeys inserts random keys, and deletes each within 100 commits.
func shortLivedKeys(random *rand.Rand) func(int, time.Time) ([]event, []event) {
	due := map[int][]event{}
	return func(commit int, now time.Time) ([]event, []event) {
		return events(func() event {
			id, end := random.Int64N(1<<40), commit+1+random.IntN(100)
			due[end] = append(due[end], event{ID: id, Time: now})
			return event{ID: id, Time: now}
		}), due[commit]
	}
}

func fillValues(random *rand.Rand, rows []event) {
	for i := range rows {
		rows[i].Status = []string{"new", "paid", "sent", "done"}[random.IntN(4)]
		rows[i].Amount, rows[i].Note = random.Int64N(1e6), strconv.FormatUint(random.Uint64(), 36)+strconv.FormatUint(random.Uint64(), 36)
	}
}
