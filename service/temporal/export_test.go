package temporal

import (
	"context"
	"sync"

	"github.com/tamp-lake/tamp/store"
)

// StandIns holds, by location, stores that workers take in place of the real ones.
var StandIns sync.Map

func init() {
	openStore = func(ctx context.Context, location string) (store.Store, error) {
		if s, ok := StandIns.Load(location); ok {
			return s.(store.Store), nil
		}
		return store.Open(ctx, location)
	}
}
