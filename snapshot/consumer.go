package snapshot

import (
	"context"
	"encoding/json"
	"fmt"
	"math"
	"time"
)

type consumerPosition struct {
	NextSnapshot int64 `json:"nextSnapshot"`
}

// Consumer returns the next snapshot that a consumer needs, or zero if it has saved no position.
func (l *Log) Consumer(ctx context.Context, name string) (next int64, err error) {
	file, err := l.paths.checkedName(consumerFiles, name)
	if err != nil {
		return 0, err
	}
	return l.readConsumer(ctx, file)
}

func (l *Log) readConsumer(ctx context.Context, file string) (next int64, err error) {
	data, err := l.getOnceWritten(ctx, file)
	if isGone(err) {
		return 0, nil
	}
	if err != nil {
		return 0, err
	}
	var position consumerPosition
	if err := json.Unmarshal(data, &position); err != nil || position.NextSnapshot < 1 {
		return 0, fmt.Errorf("read %s: it does not hold a position", file)
	}
	return position.NextSnapshot, nil
}

// SaveConsumer stores a consumer's position. Expiry keeps the snapshots from there on.
func (l *Log) SaveConsumer(ctx context.Context, name string, next int64) error {
	file, err := l.paths.checkedName(consumerFiles, name)
	if err != nil {
		return err
	}
	data, err := json.Marshal(consumerPosition{next})
	if err != nil {
		return err
	}
	return l.store.Put(ctx, file, data)
}

// DeleteConsumer forgets a consumer, which then no longer holds back expiry.
func (l *Log) DeleteConsumer(ctx context.Context, name string) error {
	file, err := l.paths.checkedName(consumerFiles, name)
	if err != nil {
		return err
	}
	return l.store.Delete(ctx, file)
}

// slowestConsumer returns the lowest position. It leaves out consumers idle for
// longer than lifetime, if that is set, and returns their files.
func (l *Log) slowestConsumer(ctx context.Context, lifetime time.Duration) (lowest int64, idle []string, err error) {
	objects, err := l.store.List(ctx, l.paths.dir(consumerFiles))
	if err != nil {
		return 0, nil, err
	}
	lowest = math.MaxInt64
	for _, object := range objects {
		name, isConsumer := consumerFiles.nameOf(object)
		if !isConsumer {
			continue
		}
		file := l.paths.named(consumerFiles, name)
		if lifetime > 0 && time.Since(object.Modified) > lifetime {
			idle = append(idle, file)
			continue
		}
		next, err := l.readConsumer(ctx, file)
		if err != nil {
			return 0, nil, err
		}
		if next > 0 {
			lowest = min(lowest, next)
		}
	}
	return lowest, idle, nil
}

// FirstUnread returns the earliest snapshot that some consumer has yet to read, or math.MaxInt64 if there is no consumer.
func (l *Log) FirstUnread(ctx context.Context) (int64, error) {
	lowest, _, err := l.slowestConsumer(ctx, 0)
	return lowest, err
}
