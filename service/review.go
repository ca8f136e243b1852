package service

import "github.com/tamp-lake/tamp/compactor"

// startReview reviews the strategy auto in the background, if one of the plans calls for that. It takes
// the call off the plan. Otherwise the commit of that plan would run the review, and the keeper would wait for it.
func (k *keeper) startReview(plans []*compactor.Plan) {
	isDue := false
	for _, p := range plans {
		isDue = isDue || p.Review
		p.Review = false
	}
	mayCommit := false
	k.locked(func() { mayCommit = !k.view.status.Paused && !k.view.isStandingBack() })
	if !isDue || !mayCommit || !k.reviewing.CompareAndSwap(false, true) {
		return
	}
	t := k.loaded.table
	k.working.Go(func() {
		defer k.reviewing.Store(false)
		err := limited(k.ctx, k.service.upkeeps, func() error {
			_, err := compactor.Review(k.ctx, t, k.service.user)
			return err
		})
		if err == nil {
			k.notify() // of the snapshot that holds the choice
		} else if k.ctx.Err() == nil {
			k.log.Warn("cannot review the strategy; the next compaction will try again", "error", err)
		}
	})
}
