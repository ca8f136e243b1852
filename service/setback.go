package service

import "time"

const firstPause, longestPause = time.Second, 5 * time.Minute

// setback is a failure, and when to try again. The zero value is none.
type setback struct {
	err     error
	pause   time.Duration
	retryAt time.Time
}

// after returns the setback that follows an attempt.
func (b setback) after(err error) setback {
	if err == nil {
		return setback{}
	}
	pause := min(max(2*b.pause, firstPause), longestPause)
	return setback{err, pause, time.Now().Add(pause)}
}

func (b setback) holds() bool { return time.Now().Before(b.retryAt) }

func (b setback) isFirst() bool { return b.pause == firstPause }
