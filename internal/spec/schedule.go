package spec

import (
	"errors"
	"strings"
	"time"

	"github.com/robfig/cron/v3"
)

// Options that the service sets on request.
const (
	PausedKey        = "tamp.compaction.paused"
	RewriteBeforeKey = "tamp.forced-compaction.before"
)

// Schedule is the work that time makes due.
type Schedule struct {
	Paused bool
	// Cron and QuietFor call for full compactions.
	Cron     cron.Schedule
	QuietFor time.Duration
	// Files are rewritten once they are Period old, or if they are from before RewriteBefore.
	Period        time.Duration
	Splay         float64
	PeriodicMode  string
	RewriteBefore time.Time

	OrphansEvery, OrphanAge time.Duration
}

func (o *Schedule) table() []Option {
	return []Option{
		{"tamp.full-compaction.cron", unset, Anytime, "Compact fully at these times, such as `0 3 * * *`; local unless it starts with `CRON_TZ=`.", func(value string) (err error) {
			if strings.Contains(value, "TZ=") && !strings.Contains(value, " ") { // The library would panic.
				return errors.New("expected a schedule after the time zone, such as CRON_TZ=UTC 0 3 * * *")
			}
			o.Cron, err = cron.ParseStandard(value)
			return err
		}},
		{"tamp.full-compaction.idle-time", unset, Anytime, "Compact a partition fully once it has had no rows for this long.", duration(&o.QuietFor)},
		{"tamp.auto-compaction.period", unset, Anytime, "Rewrite files of this age, which applies record expiry and deletion vectors to them.", duration(&o.Period)},
		{"tamp.auto-compaction.splay-ratio", "0.3", Anytime, "Each file waits up to this share of the period longer.", fraction(&o.Splay)},
		{"tamp.auto-compaction.mode", "store", Anytime, "`store` rewrites each old file alone. `partition` rewrites its whole bucket, which also clears deletes.", choice(&o.PeriodicMode, "store", "partition")},
		{RewriteBeforeKey, unset, Anytime, "Rewrite the files from before this time, a few at once. Remove it to abort.", func(value string) (err error) {
			if o.RewriteBefore, err = time.Parse(time.RFC3339, value); err != nil {
				return errors.New("expected a time such as 2026-01-31T13:45:00Z")
			}
			return nil
		}},
		{PausedKey, "false", Anytime, "The service does not compact the table. It still expires it.", boolean(&o.Paused)},
		{"tamp.orphans.interval", unset, Anytime, "How often the service removes orphan files.", duration(&o.OrphansEvery)},
		{"tamp.orphans.older-than", "1 d", Anytime, "The age at which a file that nothing names is an orphan. Keep it above your longest commit or compaction.", duration(&o.OrphanAge)},
	}
}
