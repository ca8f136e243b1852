package service

import "time"

// setback is a failure, and when to try again. The zero value is none.
type setback struct {
	err     error
	pause   time.Duration
	retryAt time.Time
}

// after returns the setback that follows an attempt.
func (b setback) after(err error) setback {
	const first, longest = time.Second, 5 * time.Minute
	if err == nil {
		return setback{}
	}
	pause := min(max(2*b.pause, first), longest)
	return setback{err, pause, time.Now().Add(pause)}
}

func (b setback) holds() bool { return time.Now().Before(b.retryAt) }
