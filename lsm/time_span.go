package lsm

import "time"

// TimeSpan is the least and the greatest time of some rows, in milliseconds since 1970.
// If no time is known, Min is above Max.
type TimeSpan struct {
	Min, Max int64
	// Partial is set if some rows have no time, or their times are unknown.
	Partial bool
}

// Union returns the span of the rows of both.
func (s TimeSpan) Union(other TimeSpan) TimeSpan {
	return TimeSpan{Min: min(s.Min, other.Min), Max: max(s.Max, other.Max), Partial: s.Partial || other.Partial}
}

// InferWindow returns the shortest of GreptimeDB's time windows that is as long as a span:
// 1, 2 or 12 hours, 1 or 7 days, or 1 year. For longer spans it is 10 years.
func InferWindow(span TimeSpan) time.Duration {
	const (
		day  = 24 * time.Hour
		year = 365 * day
	)
	length := float64(span.Max) - float64(span.Min) // An int64 could overflow.
	for _, window := range []time.Duration{time.Hour, 2 * time.Hour, 12 * time.Hour, day, 7 * day, year} {
		if length <= float64(window.Milliseconds()) {
			return window
		}
	}
	return 10 * year
}

// WindowOf numbers the time window that holds a time. Window 0 starts with 1970, by UTC, and window -1 ends there.
// A window must be at least a millisecond long.
func WindowOf(millis int64, window time.Duration) int64 {
	if millis < 0 {
		return (millis+1)/window.Milliseconds() - 1
	}
	return millis / window.Milliseconds()
}
