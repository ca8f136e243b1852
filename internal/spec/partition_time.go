package spec

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/tamp-lake/tamp/internal/value"
	"github.com/tamp-lake/tamp/schema"
)

// PartitionExpiry says when partitions are dropped.
type PartitionExpiry struct {
	Age, CheckEvery time.Duration
	Strategy        string
	Max             int

	pattern, formatter string
}

func (o *PartitionExpiry) table() []Option {
	return []Option{
		{"partition.expiration-time", unset, Anytime, "Age at which expiry drops a partition.", duration(&o.Age)},
		{"partition.expiration-strategy", "values-time", Anytime, "Take the age from its values (`values-time`), or from its newest file (`update-time`).", lowered(&o.Strategy)},
		{"partition.timestamp-pattern", "(the first partition column)", Anytime, "Text in which each `$column` is replaced, to give a partition's time.", text(&o.pattern)},
		{"partition.timestamp-formatter", "(yyyy-MM-dd, then HH:mm:ss if any)", Anytime, "How that is spelled, in local time: `yyyy`, `MM`, `dd`, `HH`, `mm`, `ss` and punctuation. A partition that does not match is kept.", text(&o.formatter)},
		{"partition.expiration-check-interval", "1 h", Anytime, "How often a writer or the service looks.", duration(&o.CheckEvery)},
		{"partition.expiration-max-num", "100", Anytime, "Most partitions dropped at a time.", integer(&o.Max, 1, noLimit)},
	}
}

var (
	javaLayoutPart = regexp.MustCompile(`y+|M+|d+|H+|m+|s+|'T'|.`)
	goLayoutParts  = map[string]string{"yyyy": "2006", "MM": "01", "dd": "02", "HH": "15", "mm": "04", "ss": "05", "'T'": "T", "-": "-", "/": "/", ":": ":", " ": " ", ".": "."}
)

// layouts returns the formatter as Go spells it.
func (o *PartitionExpiry) layouts() ([]string, error) {
	if o.formatter == "" {
		return []string{"2006-1-2", "2006-1-2 15:4:5"}, nil
	}
	layout, known := "", true
	for _, part := range javaLayoutPart.FindAllString(o.formatter, -1) {
		layout, known = layout+goLayoutParts[part], known && goLayoutParts[part] != ""
	}
	if !known || !strings.Contains(o.formatter, "yyyy") || !strings.Contains(o.formatter, "MM") || !strings.Contains(o.formatter, "dd") {
		return nil, fmt.Errorf("option partition.timestamp-formatter=%s is %w: give yyyy, MM and dd, and perhaps HH, mm and ss", o.formatter, schema.ErrUnsupported)
	}
	return []string{layout}, nil
}

// PartitionTime returns the time that a partition's values spell, if they spell one.
func (t *Table) PartitionTime(partition []byte) (_ time.Time, ok bool) {
	values, err := value.DecodeRow(t.PartitionTypes, partition)
	if err != nil || slices.ContainsFunc(values, func(d value.Datum) bool { return d.Null }) {
		return time.Time{}, false
	}
	o, keys := t.PartitionExpiry, t.Schema.PartitionKeys
	var replacements []string
	// Longer names go first, so that $day does not match in $day2.
	for _, key := range slices.SortedFunc(slices.Values(keys), func(a, b string) int { return len(b) - len(a) }) {
		i := slices.Index(keys, key)
		replacements = append(replacements, "$"+key, value.Format(t.PartitionTypes[i], values[i]))
	}
	text := strings.NewReplacer(replacements...).Replace(cmp.Or(o.pattern, "$"+keys[0]))
	layouts, _ := o.layouts() // NewWritable has checked them.
	for _, layout := range layouts {
		if at, err := time.ParseInLocation(layout, text, time.Local); err == nil {
			return at, true
		}
	}
	return time.Time{}, false
}
