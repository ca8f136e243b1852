package throttle_test

import (
	"testing"

	"github.com/tamp-lake/tamp/internal/throttle"
	"github.com/tamp-lake/tamp/store/storetest"
)

func TestALimitedStoreKeepsTheContract(t *testing.T) {
	storetest.RunWrapper(t, throttle.New(1<<40).Apply)
}
