package catalog

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/schema"
)

// settings are a catalog's options, parsed.
type settings struct {
	key                       string
	locks, syncsProperties    bool
	lockTimeout, longestSleep time.Duration
	lockKeyLength, poolSize   int
	// zone is the one in which Java stamps its locks on PostgreSQL.
	zone *time.Location
	// properties are the JDBC driver's.
	properties, tableDefaults map[string]string
}

const zoneKey = "tamp.time-zone"

// parseOptions has Java's names and defaults.
func parseOptions(options map[string]string, isObjectStore bool) (settings, error) {
	s := settings{
		key: "jdbc", locks: isObjectStore, syncsProperties: true, lockTimeout: 8 * time.Minute, longestSleep: 8 * time.Second,
		lockKeyLength: 255, poolSize: 2, zone: time.Local, properties: map[string]string{}, tableDefaults: map[string]string{},
	}
	for _, key := range slices.Sorted(maps.Keys(options)) {
		if err := s.set(key, options[key]); err != nil {
			return s, fmt.Errorf("catalog option %s: %w", key, err)
		}
	}
	return s, nil
}

// set never quotes a value, which may be a password under the wrong key.
func (s *settings) set(key, value string) (err error) {
	if property, ok := strings.CutPrefix(key, "jdbc."); ok {
		s.properties[property] = value
		return nil
	}
	if option, ok := strings.CutPrefix(key, "table-default."); ok {
		s.tableDefaults[option] = value
		return nil
	}
	switch key {
	case "catalog-key":
		s.key = value
	case "lock.enabled":
		s.locks, err = parseBool(value)
	case "sync-all-properties":
		s.syncsProperties, err = parseBool(value)
	case "lock-acquire-timeout":
		s.lockTimeout, err = parseDuration(value, time.Second)
	case "lock-check-max-sleep":
		s.longestSleep, err = parseDuration(value, time.Millisecond)
	case "lock-key-max-length":
		s.lockKeyLength, err = parsePositive(value)
	case "client-pool-size":
		s.poolSize, err = parsePositive(value)
	case zoneKey:
		if s.zone, err = time.LoadLocation(value); err != nil {
			err = errors.New("expected a time zone such as UTC or Asia/Shanghai")
		}
	case "metastore", "lock.type":
		if value != "jdbc" {
			err = fmt.Errorf("any but jdbc is %w", schema.ErrUnsupported)
		}
	case "user", "password":
		err = fmt.Errorf("its name is jdbc.%s", key)
	default:
		err = fmt.Errorf("it is %w", schema.ErrUnsupported)
	}
	return err
}

func parseBool(text string) (bool, error) {
	if text = strings.ToLower(text); text != "true" && text != "false" {
		return false, errors.New("expected true or false")
	}
	return text == "true", nil
}

func parseDuration(text string, least time.Duration) (time.Duration, error) {
	d, err := spec.ParseDuration(text)
	if err != nil || d < least {
		return 0, fmt.Errorf("expected a duration such as 8min, of at least %s", least)
	}
	return d, nil
}

func parsePositive(text string) (int, error) {
	n, err := strconv.Atoi(text)
	if err != nil || n < 1 {
		return 0, errors.New("expected a whole number above zero")
	}
	return n, nil
}
