package spec

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/tamp-lake/tamp/schema"
)

// NoTags is the tag.automatic-creation that makes none.
const NoTags = "none"

// TagOptions say when tags are made and deleted. Their times are wall clocks, held as UTC.
type TagOptions struct {
	Clock           string
	Delay, Lifetime time.Duration
	Max             int
	Complete        bool

	period, style              string
	customPeriod               time.Duration
	processZone, watermarkZone *time.Location
	// zoneErr matters only to those who make tags.
	zoneErr error
}

func (o *TagOptions) table() []Option {
	return []Option{
		{"tag.automatic-creation", NoTags, Anytime, "Tag the first snapshot after each period, by `process-time` or `watermark`. Expiry does it.", lowered(&o.Clock)},
		{"tag.creation-period", "daily", Anytime, "`daily`, `hourly` or `two-hours`.", choice(&o.period, "daily", "hourly", "two-hours")},
		{"tag.creation-period-duration", unset, Anytime, "Any other period.", duration(&o.customPeriod)},
		{"tag.creation-delay", "0 ms", Anytime, "How long after a period to wait for late rows.", duration(&o.Delay)},
		{"tag.period-formatter", "with_dashes", Anytime, "`with_dashes`, `without_dashes` or `without_dashes_and_spaces`.", choice(&o.style, "with_dashes", "without_dashes", "without_dashes_and_spaces")},
		{"tag.automatic-completion", "false", Anytime, "Name each tag for the next period that has none.", boolean(&o.Complete)},
		{"tag.num-retained-max", "2147483647", Anytime, "Most automatic tags kept.", integer(&o.Max, 1, noLimit)},
		{"tag.default-time-retained", unset, Anytime, "How long a new tag is kept.", duration(&o.Lifetime)},
		{"sink.process-time-zone", "(the process's)", Anytime, "The time zone of periods by `process-time`.", o.zone(&o.processZone)},
		{"sink.watermark-time-zone", "UTC", Anytime, "The same by `watermark`.", o.zone(&o.watermarkZone)},
	}
}

func (o *TagOptions) zone(field **time.Location) func(string) error {
	return func(value string) (err error) {
		if *field, err = time.LoadLocation(value); err != nil {
			o.zoneErr = fmt.Errorf("the time zone %q of automatic tags is %w: give a name such as Asia/Tokyo", value, schema.ErrUnsupported)
		}
		return nil
	}
}

// Period is the time from one automatic tag to the next.
func (o *TagOptions) Period() time.Duration {
	return cmp.Or(o.customPeriod, map[string]time.Duration{"daily": 24 * time.Hour, "hourly": time.Hour, "two-hours": 2 * time.Hour}[o.period])
}

// Time returns a snapshot's time less the delay, if it has one.
func (o *TagOptions) Time(commitMillis int64, watermark *int64) (_ time.Time, known bool) {
	at := time.UnixMilli(commitMillis).In(cmp.Or(o.processZone, time.Local))
	if o.Clock == "watermark" {
		if watermark == nil || *watermark < 0 {
			return at, false
		}
		at = time.UnixMilli(*watermark).In(o.watermarkZone)
	}
	_, offset := at.Zone()
	return at.UTC().Add(time.Duration(offset)*time.Second - o.Delay), true
}

func (o *TagOptions) layout() string {
	layout := "2006-01-02 15"
	switch {
	case o.customPeriod > 0:
		return "200601021504"
	case o.period == "two-hours":
		return layout
	case o.period == "daily":
		layout = time.DateOnly
	}
	if o.style != "with_dashes" {
		layout = strings.ReplaceAll(layout, "-", "")
	}
	if o.style == "without_dashes_and_spaces" {
		layout = strings.ReplaceAll(layout, " ", "")
	}
	return layout
}

// Name returns the tag of the period that starts at a time.
func (o *TagOptions) Name(start time.Time) string { return start.Format(o.layout()) }

// Parse is the reverse of Name.
func (o *TagOptions) Parse(name string) (start time.Time, automatic bool) {
	start, err := time.Parse(o.layout(), name)
	return start, err == nil
}
