package compactor

import "time"

// At returns options that plan as if it were another time.
func At(now time.Time) Options { return Options{now: now} }
