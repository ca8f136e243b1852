package service

import (
	"errors"
	"fmt"
	"time"

	"github.com/tamp-lake/tamp/store"
)

// report logs and counts a failure.
//
// A missing file is passed over the first time. It is what work on a table meets while that is being
// deleted, and by the next try the keeper has found the table gone.
func (k *keeper) report(stage string, failure setback, details ...any) {
	details = append(details, "error", failure.err)
	if errors.Is(failure.err, store.ErrNotFound) && failure.isFirst() {
		k.log.Debug(stage+" missed a file", details...)
		k.reconsider()
		return
	}
	k.service.metrics.errors.WithLabelValues(stage).Inc()
	k.log.Error(stage+" failed", details...)
}

// schemaFiles describes the files of the table's schemas, so that a change to any of them shows. It is empty
// if they cannot be listed. If there are none, the table was dropped, and this ends the keeper.
func (k *keeper) schemaFiles() string {
	files, err := k.tableStore().List(k.ctx, "schema")
	if err != nil {
		return ""
	}
	if len(files) == 0 {
		k.cancel()
	}
	return fmt.Sprint(files)
}

// pauseAfterFailure returns when to take the next step, if the keeper must wait after a failed look. A
// schema that was altered or corrected ends the wait, since that is how most failures are mended.
func (k *keeper) pauseAfterFailure(failure setback) (next time.Time, waits bool) {
	if !failure.holds() {
		return next, false
	}
	if files := k.schemaFiles(); files != "" && files != k.schemasAtFailure {
		return next, false
	}
	return earliest(failure.retryAt, time.Now().Add(k.service.config.Scan)), true
}
