package main

import (
	"errors"

	"github.com/tamp-lake/tamp/internal/base/remedy"
	"github.com/tamp-lake/tamp/internal/engine/fold"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/snapshot"
)

// hintFor returns what to add to an error of the SDK, which names no flags, or "".
func hintFor(err error) string {
	if _, ok := errors.AsType[*snapshot.UnlockedError](err); ok {
		return " (give the catalog with --catalog, and the option with -o " + spec.AllowUnlockedKey + "=true)"
	}
	if errors.Is(err, fold.ErrOverflow) {
		return " (with alter --retype-column)"
	}
	if compaction, ok := errors.AsType[remedy.Compaction](err); ok {
		return " (run " + commandFor(compaction) + ")"
	}
	if option, ok := errors.AsType[*spec.UnsupportedOptionError](err); ok {
		switch option.Key {
		case "primary-key":
			return " (with create --primary-key)"
		case "partition":
			return " (with create --partition-by)"
		}
	}
	return ""
}

func commandFor(c remedy.Compaction) string {
	command := "tamp compact --full"
	if c.Force {
		command = "tamp compact --force"
	}
	for _, option := range c.Options {
		command += " -o " + option
	}
	return command
}
