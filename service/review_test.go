package service_test

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/tamp-lake/tamp/compactor"
	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
	"github.com/tamp-lake/tamp/service"
)

func TestRowsShowWhileAutoIsBeingReviewed(t *testing.T) {
	w := newWarehouse(t)
	x := backlog(w.create("t", vectors, "tamp.strategy=auto"), 9)
	replaced := x.Files()[0].Name // After the compaction, only a review reads it.
	x.Compact(compactor.Options{})
	for v := range 20 {
		x.Commit(fmt.Sprint("1,", v))
	}
	var isReviewing atomic.Bool
	open := gate(w, func(call Call) bool {
		if !strings.HasSuffix(call.Name, replaced) {
			return false
		}
		isReviewing.Store(true)
		return true
	})
	defer open()

	s := serve(t, service.Config{NoWatch: true}, w.faults)
	s.await("the review has begun", isReviewing.Load)
	s.awaitIdle("t", x)
	x.Commit("1,100")
	s.act("notify", "t")
	s.awaitIdle("t", x)
	x.ExpectWhere("k = 1", "1,100")

	open()
	s.await("auto has chosen", func() bool { return strings.Contains(s.table("t").Strategy.Why, "over the last") })
}
