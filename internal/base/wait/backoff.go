package wait

import (
	"math/rand/v2"
	"time"
)

// Backoff is a series of pauses that doubles from First up to Longest. It has no state: the caller counts the attempts.
type Backoff struct {
	First, Longest time.Duration
	// Jitter is the largest share of a pause, from 0 to 1, that is cut off at random,
	// so that callers who failed together come back apart.
	Jitter float64
}

// After returns the pause that follows an attempt. The first attempt is 1.
func (b Backoff) After(attempt int) time.Duration {
	pause := min(b.First, b.Longest)
	for ; attempt > 1 && 0 < pause && pause < b.Longest; attempt-- {
		pause += min(pause, b.Longest-pause) // Doubling first could overflow.
	}
	return pause - time.Duration(rand.Float64()*b.Jitter*float64(pause))
}
