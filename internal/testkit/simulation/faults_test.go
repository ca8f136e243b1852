package simulation_test

import (
	"math/rand/v2"
	"strings"
)

// randomFaults draws faults at random, and more often where a commit or a tag is decided.
type randomFaults struct {
	random *rand.Rand
	model  *model
	// These are chances for each call.
	failures, pauses float64
	// jumps is how many more times the clock may leap. Together they stay below the age of an orphan.
	jumps int
}

func newRandomFaults(random *rand.Rand, m *model) *randomFaults {
	return &randomFaults{
		random:   random,
		model:    m,
		failures: oneOf(random, 0, 0.003, 0.01, 0.02),
		pauses:   oneOf(random, 0.002, 0.01, 0.03),
		jumps:    oneOf(random, 0, 2, 6),
	}
}

func (s *randomFaults) faultFor(r *request) fault {
	if r.process == s.model.staleFileMaker { // A stale snapshot file does harm only if it stays.
		s.model.staleFileMaker = nil
		return oneOf(s.random, served, pause, pause, crash)
	}
	weight := 1.0
	switch {
	case r.Op == "create":
		weight = 14
	case strings.HasPrefix(r.Name, "snapshot/"):
		weight = 1.5
	}
	draw := s.random.Float64() / weight
	switch {
	case draw < s.pauses:
		return pause
	case draw < s.pauses+s.failures:
		return s.failure(r)
	case draw > 0.99 && s.jumps > 0:
		s.jumps--
		return clockJump
	}
	return served
}

func (s *randomFaults) failure(r *request) fault {
	switch {
	case r.Op == "create":
		return oneOf(s.random, unavailable, contended, lostReply, lostReply, lateWrite, lateWrite, crash)
	case r.Op == "upload":
		return oneOf(s.random, unavailable, lostReply, crash)
	case r.writes():
		return oneOf(s.random, unavailable, lostReply, lateWrite, crash)
	}
	return oneOf(s.random, unavailable, unavailable, crash)
}

// delay lasts for some commits, or until expiry has removed the next snapshot.
func (s *randomFaults) delay() func() bool {
	m := s.model
	now := m.latest()
	if s.random.IntN(2) == 0 {
		return func() bool { return m.expired > now }
	}
	until := now + 1 + s.random.Int64N(3)
	return func() bool { return m.latest() >= until }
}

func oneOf[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }
