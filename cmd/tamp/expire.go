package main

import (
	"fmt"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/table"
)

func expireCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "expire TABLE",
		Short: "Remove old snapshots, and the files that only they need",
		Long: `Remove old snapshots, and the files that only they need.

The table's snapshot.* options say what is kept, unless flags override them.
--retain-max alone keeps just that many. Whatever a tag, a consumer or a branch
needs is always kept. Where the options ask, it first makes automatic tags, and
removes old tags and partitions.`,
		Example: `  tamp expire orders --dry-run
  tamp expire orders --retain-max 1
  tamp expire orders --older-than 7d --retain-min 10`,
	}
	var options table.ExpireOptions
	var least, most int
	age := time.Duration(-1)
	positiveFlag(command, &most, "retain-max", "keep at most so many snapshots")
	positiveFlag(command, &least, "retain-min", "keep at least so many, whatever their age")
	valueFlag(command, &age, "older-than", "DURATION", "remove those that were replaced longer ago than this", parseDuration)
	command.Flags().BoolVar(&options.DryRun, "dry-run", false, "count what would be removed, and change nothing")
	format := formatFlag(command)

	onTable(command, func(t *table.Table, _ []string) error {
		s, err := t.Schema(command.Context())
		if err != nil {
			return err
		}
		current := spec.Inspect(s)
		if most > 0 && least > most {
			return usagef("--retain-min is above --retain-max")
		}
		removed, err := t.WithOptions(retention(current.Snapshots, least, most, age)).Expire(command.Context(), options)
		if err != nil {
			return err
		}
		r := newReport("snapshots INT, changelogs INT, files INT, bytes BIGINT, partitions INT, tags INT, created_tags INT")
		r.add(removed.Snapshots, removed.Changelogs, removed.Files, removed.Bytes, removed.Partitions, removed.Tags, removed.CreatedTags)
		return r.printOutcome(command, *format, options.DryRun)
	})
	return command
}

// retention turns flags into options. A count that is not given yields to the one that is.
func retention(r spec.Retention, least, most int, age time.Duration) map[string]string {
	if most > 0 {
		r.Max = most
		r.Min = min(r.Min, most)
		if age < 0 {
			r.Min = most
		}
	}
	if least > 0 {
		r.Min = least
		r.Max = max(r.Max, least)
	}
	options := map[string]string{"snapshot.num-retained.min": strconv.Itoa(r.Min), "snapshot.num-retained.max": strconv.Itoa(r.Max)}
	if age >= 0 {
		options["snapshot.time-retained"] = fmt.Sprint(age.Milliseconds(), " ms")
	}
	return options
}
