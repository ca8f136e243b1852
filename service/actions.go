package service

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/schema"
)

// errRefused is a request that cannot be met as it stands.
var errRefused = errors.New("refused")

// act carries out what a user asks for a table. What must outlast the process is stored in the table.
func (k *keeper) act(ctx context.Context, action string) (err error) {
	defer k.reconsider()
	var held bool
	k.locked(func() {
		held = k.status.Paused || time.Now().Before(k.rivalUntil)
		k.failure.retryAt = time.Time{}
		clear(k.failures)
	})
	switch {
	case held && (action == "compact" || action == "rewrite"):
		return fmt.Errorf("%w: the table is paused, or another engine compacts it", errRefused)
	case action == "compact":
		return k.requestFull(ctx)
	case action == "rewrite":
		return k.setOption(ctx, spec.RewriteBeforeKey, time.Now().UTC().Format(time.RFC3339Nano))
	case action == "pause":
		return k.setOption(ctx, spec.PausedKey, "true")
	case action == "resume":
		return k.setOption(ctx, spec.PausedKey, "")
	case action == "abort":
		err = errors.Join(k.setOption(ctx, spec.RewriteBeforeKey, ""), k.cancelRequest(ctx))
		k.locked(func() {
			k.queue = nil
			k.abortTasks()
		})
	default:
		return fmt.Errorf("%w: the actions are compact, rewrite, pause, resume and abort", errRefused)
	}
	return err
}

// setOption removes the option if the value is empty.
func (k *keeper) setOption(ctx context.Context, key, value string) error {
	t, err := k.open(ctx)
	if err != nil {
		return err
	}
	stored, err := t.Log().LatestSchema(ctx)
	if err != nil || stored.Options[key] == value {
		return err
	}
	change := schema.SetOption(key, value)
	if value == "" {
		change = schema.RemoveOption(key)
	}
	_, err = t.Alter(ctx, change)
	return err
}
