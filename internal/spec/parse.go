package spec

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/tamp-lake/tamp/manifest"
)

const (
	keyedFileSize  = 128 << 20
	appendFileSize = 256 << 20
)

// parseOptions reads the options that tamp knows; other engines keep theirs in the same map.
// An option with a bad value gets its default.
func parseOptions(raw map[string]string, keyed bool) (_ Options, problems []Problem) {
	for {
		o, key, problem := parseUpToProblem(raw, keyed)
		if problem.Err == nil {
			return o, problems
		}
		problems = append(problems, problem)
		raw = maps.Clone(raw)
		delete(raw, key)
	}
}

// parseUpToProblem stops at the first bad value, and returns the key that it is stored under.
func parseUpToProblem(raw map[string]string, keyed bool) (_ Options, key string, _ Problem) {
	o := Options{CommitRetries: noLimit, LastSafeSnapshot: -1, ScanTimeMillis: -1, PollInterval: time.Second}
	o.TargetFileSize = appendFileSize
	o.TargetFileRows = math.MaxInt64
	o.Changelogs.Age = -1
	if keyed {
		o.TargetFileSize = keyedFileSize
	}
	for _, section := range o.table() {
		for _, option := range section.Options {
			key, set := storedKey(raw, option.Key)
			if !set && strings.HasPrefix(option.Default, "(") {
				continue
			}
			value := option.Default
			if set {
				value = raw[key]
			}
			if err := option.parse(value); err != nil && set {
				return o, key, Problem{Bars: section.bearsOn(option), Err: fmt.Errorf("option %s=%s: %w", key, value, err)}
			}
		}
	}
	o.deriveDefaults()
	return o, "", Problem{}
}

// storedKey returns the name, current or older, under which an option is set.
func storedKey(raw map[string]string, key string) (_ string, set bool) {
	for _, name := range append([]string{key}, olderKeys[key]...) {
		if _, set := raw[name]; set {
			return name, true
		}
	}
	return key, false
}

// deriveDefaults fills in the defaults that depend on other options.
func (o *Options) deriveDefaults() {
	orElse := func(field *int, fallback int) {
		if *field == 0 {
			*field = fallback
		}
	}
	trigger := o.CompactionTrigger
	o.Strategy.Leveled.Tiers = o.Strategy.SizeTiered
	orElse(&o.StopTrigger, trigger+3)
	orElse(&o.Levels, min(trigger+1, noLimit))
	orElse(&o.LookupInterval, 2*trigger)
	orElse(&o.Changelogs.Min, o.Snapshots.Min)
	orElse(&o.Changelogs.Max, o.Snapshots.Max)
	o.StopTrigger = max(o.StopTrigger, trigger)
	o.LookupInterval = max(o.LookupInterval, trigger)
	if o.Changelogs.Age < 0 {
		o.Changelogs.Age = o.Snapshots.Age
	}
	if o.DynamicBucketLimit < 0 {
		o.DynamicBucketLimit = math.MaxInt16
	}
}

// Find returns the definition of an option that tamp acts on.
func Find(key string) (Option, bool) {
	if option, found := optionsByKey()[generalKey(key)]; found {
		return option, true
	}
	if _, name, perColumn := CutColumnOption(key); perColumn {
		for _, option := range ColumnOptions() {
			if option.Key == name {
				return option, true
			}
		}
	}
	return Option{}, false
}

var optionsByKey = sync.OnceValue(func() map[string]Option {
	options := map[string]Option{}
	for _, section := range Reference() {
		for _, option := range section.Options {
			for _, key := range append([]string{option.Key}, olderKeys[option.Key]...) {
				options[key] = option
			}
		}
	}
	return options
})

// The functions below each return the parser of an option: a function that
// checks the option's text, and stores its value in the given field.

func text(field *string) func(string) error {
	return func(value string) error {
		*field = value
		return nil
	}
}

// lowered takes any text, in lower case. It is for a choice whose unsupported values are
// dealt with in UnsupportedOptions, so that they bar only some uses.
func lowered(field *string) func(string) error {
	return func(value string) error { return text(field)(strings.ToLower(value)) }
}

func list(field *[]string) func(string) error {
	return func(value string) error {
		*field = splitNames(value)
		return nil
	}
}

func splitNames(value string) (names []string) {
	for name := range strings.SplitSeq(value, ",") {
		if name = strings.TrimSpace(name); name != "" {
			names = append(names, name)
		}
	}
	return names
}

func choice(field *string, choices ...string) func(string) error {
	return func(value string) error {
		*field = strings.ToLower(value)
		if !slices.Contains(choices, *field) {
			return fmt.Errorf("tamp supports only %s", strings.Join(choices, ", "))
		}
		return nil
	}
}

func avroCodec(field *manifest.Codec) func(string) error {
	return func(value string) error {
		var name string
		err := choice(&name, "zstd", "zstandard", "snappy", "deflate", "null")(value)
		if name == "zstd" {
			name = "zstandard"
		}
		*field = manifest.Codec(name)
		return err
	}
}

func boolean(field *bool) func(string) error {
	return func(value string) error {
		*field = strings.EqualFold(value, "true")
		if !*field && !strings.EqualFold(value, "false") {
			return errors.New("expected true or false")
		}
		return nil
	}
}

func integer[T int | int64](field *T, least, most T) func(string) error {
	return func(value string) error {
		n, err := strconv.ParseInt(value, 10, 64)
		if err != nil || n < int64(least) || n > int64(most) {
			return fmt.Errorf("expected a whole number from %d to %d", least, most)
		}
		*field = T(n)
		return nil
	}
}

// raisedTo takes any whole number, as Java does for these counts, and raises a lower one to least.
func raisedTo(field *int, least int) func(string) error {
	return func(value string) error {
		if integer(field, math.MinInt32, noLimit)(value) != nil {
			return fmt.Errorf("expected a whole number up to %d", noLimit)
		}
		*field = max(*field, least)
		return nil
	}
}

func fraction(field *float64) func(string) error {
	return func(value string) (err error) {
		*field, err = strconv.ParseFloat(value, 64)
		if err != nil || !(0 <= *field && *field <= 1) {
			return errors.New("expected a number from 0 to 1")
		}
		return nil
	}
}

func number(field *float64, least float64) func(string) error {
	return func(value string) (err error) {
		*field, err = strconv.ParseFloat(value, 64)
		if err != nil || !(least <= *field && *field <= noLimit) {
			return fmt.Errorf("expected a number of at least %g", least)
		}
		return nil
	}
}

func positiveSize(field *int64) func(string) error {
	return func(value string) error {
		if err := size(field)(value); err != nil {
			return err
		}
		if *field <= 0 {
			return errors.New("expected a size above zero")
		}
		return nil
	}
}

func size(field *int64) func(string) error {
	return func(value string) (err error) {
		*field, err = ParseSize(value)
		return err
	}
}

func duration(field *time.Duration) func(string) error {
	return func(value string) (err error) {
		*field, err = ParseDuration(value)
		return err
	}
}

type unit struct {
	names string // separated by commas; an empty name is the unit of a bare number
	worth int64
}

var sizeUnits = []unit{
	{",b,bytes", 1}, {"k,kb,kibibytes", 1 << 10}, {"m,mb,mebibytes", 1 << 20},
	{"g,gb,gibibytes", 1 << 30}, {"t,tb,tebibytes", 1 << 40},
}

var durationUnits = []unit{
	{"d,day,days", int64(24 * time.Hour)}, {"h,hour,hours", int64(time.Hour)}, {"m,min,minute,minutes", int64(time.Minute)},
	{"s,sec,secs,second,seconds", int64(time.Second)}, {",ms,milli,millis,millisecond,milliseconds", int64(time.Millisecond)},
	{"µs,micro,micros,microsecond,microseconds", int64(time.Microsecond)}, {"ns,nano,nanos,nanosecond,nanoseconds", 1},
}

// ParseSize reads a size as Paimon spells it, such as "128 mb". Units are powers of 1024.
func ParseSize(value string) (int64, error) {
	if n, ok := parseAmount(value, sizeUnits); ok {
		return n, nil
	}
	return 0, errors.New("expected a size such as 64kb, 128mb or 1gb")
}

// ParseDuration reads a duration as Paimon spells it, such as "1 h". A bare number is milliseconds.
func ParseDuration(value string) (time.Duration, error) {
	if n, ok := parseAmount(value, durationUnits); ok {
		return time.Duration(n), nil
	}
	return 0, errors.New("expected a duration such as 500ms, 30s, 10min, 1h or 7d")
}

// parseAmount reads a number and its unit. An amount that would overflow becomes the
// largest that fits, since "100000 d" is a common way to say forever.
func parseAmount(value string, units []unit) (int64, bool) {
	value = strings.TrimSpace(value)
	name := strings.TrimLeft(value, "0123456789")
	n, err := strconv.ParseInt(value[:len(value)-len(name)], 10, 64)
	if err != nil {
		return 0, false
	}
	name = strings.ToLower(strings.TrimSpace(name))
	for _, u := range units {
		if slices.Contains(strings.Split(u.names, ","), name) {
			return min(n, math.MaxInt64/u.worth) * u.worth, true
		}
	}
	return 0, false
}
