package jdbc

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
	"github.com/tamp-lake/tamp/store"
)

// settings are a catalog's options, parsed.
type settings struct {
	key             string        // catalog-key
	lockEnabled     bool          // lock.enabled
	lockTimeout     time.Duration // lock-acquire-timeout
	longestSleep    time.Duration // lock-check-max-sleep
	lockKeyLength   int           // lock-key-max-length
	syncsProperties bool          // sync-all-properties
	poolSize        int           // client-pool-size
	// zone is the time zone in which Java writes the timestamps of its locks on PostgreSQL.
	zone *time.Location
	// properties are the options jdbc.*, and tableDefaults the options table-default.*, without those prefixes.
	properties, tableDefaults map[string]string
}

const zoneKey = "tamp.time-zone"

// parseOptions has Java's names and defaults.
func parseOptions(options map[string]string, warehouse store.Traits) (settings, error) {
	s := settings{
		key:             "jdbc",
		lockEnabled:     warehouse.ObjectStore,
		lockTimeout:     8 * time.Minute,
		longestSleep:    8 * time.Second,
		lockKeyLength:   255,
		syncsProperties: true,
		poolSize:        2,
		zone:            time.Local,
		properties:      map[string]string{},
		tableDefaults:   map[string]string{},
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
		s.lockEnabled, err = parseBool(value)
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
		s.zone, err = time.LoadLocation(value)
		if err != nil {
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
	switch strings.ToLower(text) {
	case "true":
		return true, nil
	case "false":
		return false, nil
	}
	return false, errors.New("expected true or false")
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
