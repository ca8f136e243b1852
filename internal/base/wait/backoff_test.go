package wait_test

import (
	"math"
	"testing"
	"time"

	"github.com/tamp-lake/tamp/internal/base/wait"
)

func TestBackoffDoublesUpToItsLongest(t *testing.T) {
	for _, c := range []struct {
		backoff wait.Backoff
		attempt int
		want    time.Duration
	}{
		{wait.Backoff{First: 10, Longest: 50}, 1, 10},
		{wait.Backoff{First: 10, Longest: 50}, 3, 40},
		{wait.Backoff{First: 10, Longest: 50}, 4, 50},
		{wait.Backoff{First: 10, Longest: 5}, 1, 5},
		{wait.Backoff{First: 10, Longest: math.MaxInt64}, math.MaxInt, math.MaxInt64},
		{wait.Backoff{Longest: 50, Jitter: 1}, math.MaxInt, 0},
	} {
		if got := c.backoff.After(c.attempt); got != c.want {
			t.Errorf("%+v pauses %d after attempt %d, want %d", c.backoff, got, c.attempt, c.want)
		}
	}
}

func TestJitterCutsOffAtMostItsShare(t *testing.T) {
	backoff := wait.Backoff{First: time.Second, Longest: time.Minute, Jitter: 0.5}
	seen := map[time.Duration]bool{}
	for range 100 {
		pause := backoff.After(3)
		if pause < 2*time.Second || pause > 4*time.Second {
			t.Fatalf("it pauses %s", pause)
		}
		seen[pause] = true
	}
	if len(seen) == 1 {
		t.Error("all pauses are the same")
	}
}
