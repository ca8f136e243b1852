package snapshot

import (
	"context"
	"time"

	"github.com/tamp-lake/tamp/internal/base/wait"
)

// getOnceWritten is Get for a file that Java writes in place, as it does a consumer's position and a tag.
// On a disk such a file is empty for a moment, which for a consumer comes with every checkpoint.
// A file that stays empty for about five seconds is returned as it is.
func (l *Log) getOnceWritten(ctx context.Context, name string) ([]byte, error) {
	const attempts = 11
	backoff := wait.Backoff{First: 5 * time.Millisecond, Longest: 3 * time.Second}
	for attempt := 1; ; attempt++ {
		data, err := l.store.Get(ctx, name)
		if err != nil || len(data) > 0 || attempt == attempts {
			return data, err
		}
		if !wait.For(ctx, backoff.After(attempt)) {
			return nil, ctx.Err()
		}
	}
}
