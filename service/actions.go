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
func (k *keeper) act(ctx context.Context, action string) error {
	defer k.planAgain()
	var mayCompact bool
	k.locked(func() {
		mayCompact = !k.view.status.Paused && !k.view.isStandingBack()
		// Any action has what failed tried again at once.
		k.view.failure.retryAt = time.Time{}
		clear(k.work.failures)
	})
	if !mayCompact && (action == "compact" || action == "rewrite") {
		return fmt.Errorf("%w: the table is paused, or another engine compacts it", errRefused)
	}
	switch action {
	case "compact":
		return k.requestFull(ctx)
	case "rewrite":
		return k.setOption(ctx, spec.RewriteBeforeKey, time.Now().UTC().Format(time.RFC3339Nano))
	case "pause":
		return k.setOption(ctx, spec.PausedKey, "true")
	case "resume":
		return k.setOption(ctx, spec.PausedKey, "")
	case "abort":
		err := errors.Join(k.setOption(ctx, spec.RewriteBeforeKey, ""), k.cancelRequest(ctx))
		k.locked(k.work.abortAll)
		return err
	}
	return fmt.Errorf("%w: the actions are compact, rewrite, pause, resume and abort", errRefused)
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
