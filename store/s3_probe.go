package store

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"

	"github.com/google/uuid"
)

const (
	probeRounds = 2
	probeRacers = 4
)

type probeResult struct {
	mu   sync.Mutex
	safe bool
}

// ensureSafe probes the bucket until it has passed once. Some stores ignore
// If-None-Match, and others honour it only for requests that do not overlap.
func (s *s3Store) ensureSafe(ctx context.Context) error {
	s.probe.mu.Lock()
	defer s.probe.mu.Unlock()
	if s.probe.safe {
		return nil
	}
	for range probeRounds {
		if err := s.raceCreates(ctx); err != nil {
			return err
		}
	}
	s.probe.safe = true
	return nil
}

// raceCreates creates one name several times at once, and then once more. Exactly one of these must succeed.
func (s *s3Store) raceCreates(ctx context.Context) error {
	name := ".tamp-probe." + uuid.NewString() + ".tmp"
	defer func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), s3CleanupTimeout)
		defer cancel()
		_ = s.Delete(ctx, name)
	}()

	results := make([]error, probeRacers+1)
	var racers sync.WaitGroup
	for i := range probeRacers {
		racers.Go(func() { results[i] = s.putIfAbsent(ctx, name, []byte{byte(i)}) })
	}
	racers.Wait()
	results[probeRacers] = s.putIfAbsent(ctx, name, []byte{probeRacers})

	winners := 0
	for _, err := range results {
		status, _ := statusOf(err)
		switch {
		case err == nil:
			winners++
		case status == http.StatusNotImplemented:
			return fmt.Errorf("%w: %s rejects If-None-Match, which tamp needs to commit", ErrUnsafe, s)
		case status != http.StatusPreconditionFailed && status != http.StatusConflict:
			return s.explain("write", name, err)
		}
	}
	if winners > 1 {
		return fmt.Errorf("%w: %s let %d creates of one name succeed, so commits could overwrite each other; "+
			"upgrade it or use another store", ErrUnsafe, s, winners)
	}
	if winners == 1 {
		return nil
	}
	// Nobody won. That is fine if the object exists: the winner's reply was lost, and the SDK's retry met its own write.
	_, err := s.Get(ctx, name)
	if errors.Is(err, ErrNotFound) {
		return fmt.Errorf("%w: %s refuses to create a name that is free; upgrade it or use another store", ErrUnsafe, s)
	}
	return err
}
