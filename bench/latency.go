package main

import (
	"context"
	"errors"
	"math"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/internal/testkit/testenv"
	"github.com/tamp-lake/tamp/store"
)

const addedLatency = 20 * time.Millisecond

// slowProxy holds back each request on its way to MinIO, and takes note of it.
type slowProxy struct {
	next http.Handler

	mu        sync.Mutex
	requests  []interval
	bytesRead int64
}

// interval lasts until the reply starts, which is before the client can act on it.
type interval struct{ start, end time.Time }

func (p *slowProxy) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	start := time.Now()
	time.Sleep(addedLatency)
	p.next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), p, start)))
}

func (p *slowProxy) note(reply *http.Response) error {
	start, _ := reply.Request.Context().Value(p).(time.Time)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.requests = append(p.requests, interval{start, time.Now()})
	if reply.Request.Method == http.MethodGet {
		p.bytesRead += max(reply.ContentLength, 0)
	}
	return nil
}

// take returns what was noted since the last call. sequential is the longest chain of requests of which none overlaps the next.
func (p *slowProxy) take() (requests, sequential int, bytesRead int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	var end time.Time
	for _, r := range slices.SortedFunc(slices.Values(p.requests), func(a, b interval) int { return a.end.Compare(b.end) }) {
		if r.start.After(end) {
			sequential, end = sequential+1, r.end
		}
	}
	requests, bytesRead = len(p.requests), p.bytesRead
	p.requests, p.bytesRead = nil, 0
	return requests, sequential, bytesRead
}

// startSlowProxy points this process's AWS settings at a proxy, until it is stopped.
func startSlowProxy(server *testenv.MinIO) (p *slowProxy, stop func(), err error) {
	target, err := url.Parse(server.Endpoint)
	if err != nil {
		return nil, nil, err
	}
	p = new(slowProxy)
	forward := httputil.NewSingleHostReverseProxy(target)
	forward.ModifyResponse = p.note
	forward.Transport = &http.Transport{MaxIdleConnsPerHost: 256}
	p.next = forward
	listener := httptest.NewServer(p)
	use := func(endpoint string) error {
		return errors.Join(os.Setenv("AWS_ENDPOINT_URL", endpoint), os.Setenv("AWS_ENDPOINT_URL_S3", endpoint))
	}
	return p, func() { _ = use(server.Endpoint); listener.Close() }, use(listener.URL)
}

func upload(ctx context.Context, dir, location string) error {
	remote, err := store.Open(ctx, location)
	if err != nil {
		return err
	}
	return eachFile(dir, func(name string) error {
		data, err := os.ReadFile(filepath.Join(dir, name))
		if err == nil {
			err = remote.Put(ctx, name, data)
		}
		return err
	})
}

// measureLatency races full-upsert through the proxy, and then makes small commits through it.
func measureLatency(ctx context.Context, s site) ([]figure, error) {
	proxy, stop, err := startSlowProxy(s.server)
	if err != nil {
		return nil, err
	}
	defer stop()
	jvm, err := testenv.StartJava(javaVersion)
	if err != nil {
		return nil, err
	}
	defer jvm.Stop()
	w, err := testenv.LoadWorkload("upsert", s.scale)
	for _, command := range (benchCase{command: full}).setUp(w, s.dir) {
		if err == nil {
			_, err = jvm.Run(command...)
		}
	}
	inputBytes, sizeErr := addedBytes(s.dir+"-none", s.dir)
	if err = errors.Join(err, sizeErr); err != nil {
		return nil, err
	}
	java, err := raceRemotely(ctx, proxy, s.dir, s.remote+"/java", func(args []string) (r result, err error) {
		_, r.Timing, err = jvm.Time(args...)
		return r, err
	})
	if err != nil {
		return nil, err
	}
	tamp, err := raceRemotely(ctx, proxy, s.dir, s.remote+"/tamp", func(args []string) (result, error) { return runTamp(args) })
	if err != nil {
		return nil, err
	}
	trips, err := commitRoundTrips(ctx, proxy, s.remote+"/orders")
	return []figure{
		{what: "Wall time of full-upsert, Java over tamp", value: java.WallSeconds / tamp.WallSeconds, atLeast: 3},
		{what: "tamp's seconds", value: tamp.WallSeconds},
		{what: "Its peak MiB", value: float64(tamp.peakBytes) / mebibyte, atMost: memoryTarget},
		{what: "Its bytes read, over the table's", value: float64(tamp.bytesRead) / float64(inputBytes)},
		{what: "Its requests, in hundreds", value: float64(tamp.requests) / 100},
		{what: "Java's", value: float64(java.requests) / 100},
		{what: "Sequential round trips of a small commit, at the median", value: float64(trips), atMost: 6},
	}, errors.Join(err, compareTables(jvm, benchCase{}, java.location, tamp.location))
}

type remoteResult struct {
	result
	location  string
	requests  int
	bytesRead int64
}

// raceRemotely returns the quickest of some full compactions, each of a fresh copy.
func raceRemotely(ctx context.Context, proxy *slowProxy, start, under string, run func(args []string) (result, error)) (quickest remoteResult, err error) {
	quickest.WallSeconds = math.Inf(1)
	for round := range rounds {
		r := remoteResult{location: under + strconv.Itoa(round)}
		if err := upload(ctx, start, r.location); err != nil {
			return r, err
		}
		proxy.take()
		// Java has only just written the table, and tamp would wait to see that it has stopped.
		if r.result, err = run([]string{"compact", r.location, "--full", "-o", spec.AllowUnlockedKey + "=true"}); err != nil {
			return r, err
		}
		r.requests, _, r.bytesRead = proxy.take()
		if r.WallSeconds < quickest.WallSeconds {
			quickest = r
		}
	}
	return quickest, nil
}

func commitRoundTrips(ctx context.Context, proxy *slowProxy, location string) (median int, err error) {
	o, err := createOrders(ctx, location, false)
	trips := make([]int, 21)
	for version := 0; version < len(trips) && err == nil; version++ {
		proxy.take()
		err = o.commit(ctx, map[int64]int64{}, int64(version), 100, 1, func(i int) int64 { return int64(i) })
		_, trips[version], _ = proxy.take()
	}
	slices.Sort(trips)
	return trips[len(trips)/2], err
}
