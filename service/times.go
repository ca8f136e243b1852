package service

import (
	"math/rand/v2"
	"time"
)

// In this package the zero time means never.

// earliest returns the first of the times that are set.
func earliest(times ...time.Time) (first time.Time) {
	for _, at := range times {
		if !at.IsZero() && (first.IsZero() || at.Before(first)) {
			first = at
		}
	}
	return first
}

// hasCome reports a time that is set, and is not in the future.
func hasCome(at time.Time) bool { return !at.IsZero() && !at.After(time.Now()) }

// splayed adds up to a quarter, so that what started together drifts apart.
func splayed(d time.Duration) time.Duration { return d + rand.N(d/4+1) }
