package spec

import (
	"fmt"
	"maps"
	"slices"
	"strconv"

	"github.com/tamp-lake/tamp/schema"
)

// Override returns a schema with options that hold for one client only.
func Override(s *schema.Schema, options map[string]string) *schema.Schema {
	copied := *s
	copied.Options = map[string]string{}
	maps.Copy(copied.Options, s.Options)
	for key, value := range options {
		copied.Options[overrideKey(key)] = value
	}
	if _, moves := options["num-sorted-run.compaction-trigger"]; moves {
		// The top level follows the trigger by default, and all clients must agree on it.
		stored, _ := parseOptions(s.Options, true)
		copied.Options["num-levels"] = strconv.Itoa(stored.Levels)
	}
	return &copied
}

// overrideKey returns the key under which an override takes effect. An older name would lose to a
// stored newer one, and one client's ignore-delete must not revive rows that others deleted.
func overrideKey(key string) string {
	option, _ := Find(key)
	switch {
	case option.Key == "ignore-delete":
		return discardRetractsKey
	case slices.Contains(olderKeys[option.Key], key):
		return option.Key
	}
	return key
}

// CheckOverrides refuses an option that is wrong or unsupported, or on which all clients must agree.
func CheckOverrides(stored *schema.Schema, options map[string]string) error {
	before := Inspect(stored)
	after := Inspect(Override(stored, options))
	// These options bar uses in order to protect the table's files or its other clients, so one client cannot override them.
	binding := before.unsupportedOptions(func(r UnsupportedOption) bool { return r.Bars&^returningRows&^ChangingColumns != 0 })
	for _, key := range slices.Sorted(maps.Keys(options)) {
		current, set := stored.Options[key]
		option, known := Find(overrideKey(key))
		if !set {
			current = option.Default
		}
		_, binds := binding[key]
		mustAgree := binds || known && option.Scope != Anytime
		if mustAgree && options[key] != current {
			return fmt.Errorf("option %s cannot be overridden, since all clients must agree on it: alter the table instead", key)
		}
	}
	return firstNew(before.Problems, after.Problems)
}
