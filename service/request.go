package service

import (
	"context"
	"errors"
	"sync"

	"github.com/tamp-lake/tamp/store"
)

// requestFile is in a table from the request for a full compaction until that is done, so that it outlasts a restart.
// It is no option, as pausing is, because a new schema makes the running merges conflict.
const requestFile = "tamp/full-compaction-requested"

// storedRequest keeps requestFile in step with a keeper's requests.
type storedRequest struct {
	// mu is held during each request to the store, so that the end of one compaction cannot remove the request for the next.
	mu sync.Mutex
	// loaded is set once the table has been asked whether the file exists.
	loaded, exists bool
}

func (k *keeper) tableStore() store.Store { return k.root.store.within(k.dir) }

// requestFull has every bucket compacted fully.
func (k *keeper) requestFull(ctx context.Context) error {
	r := &k.request
	r.mu.Lock()
	defer r.mu.Unlock()
	if err := k.tableStore().Put(ctx, requestFile, nil); err != nil {
		return err
	}
	r.exists = true
	k.locked(func() { k.requestAll = true })
	return nil
}

// cancelRequest withdraws the request for a full compaction, if there is one.
func (k *keeper) cancelRequest(ctx context.Context) error {
	r := &k.request
	r.mu.Lock()
	defer r.mu.Unlock()
	k.locked(func() {
		k.requestAll = false
		clear(k.requested)
	})
	return k.tableStore().Delete(ctx, requestFile)
}

// loadRequest takes up a request that an earlier process left unfinished.
func (k *keeper) loadRequest() error {
	r := &k.request
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.loaded {
		return nil
	}
	_, err := k.tableStore().Get(k.ctx, requestFile)
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return err
	}
	r.loaded = true
	if err == nil {
		r.exists = true
		k.locked(func() { k.requestAll = true })
	}
	return nil
}

// removeRequestIfDone removes the file once no bucket is left to compact.
func (k *keeper) removeRequestIfDone() error {
	r := &k.request
	r.mu.Lock()
	defer r.mu.Unlock()
	var done bool
	k.locked(func() { done = !k.requestAll && len(k.requested) == 0 })
	if !r.exists || !done {
		return nil
	}
	if err := k.tableStore().Delete(k.ctx, requestFile); err != nil {
		return err
	}
	r.exists = false
	return nil
}
