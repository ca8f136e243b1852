package main

import (
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tamp-lake/tamp/compactor"
	"github.com/tamp-lake/tamp/internal/base/redact"
	"github.com/tamp-lake/tamp/table"
)

func adviseCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "advise TABLE",
		Short: "Estimate what each compaction strategy would cost",
		Long: `Replay a table's retained commits under each strategy, compacting after each one.
It reads metadata and keys, and changes nothing. Two strategies are also tried with
a variant: a parameter by which they read less and write more.

write_amplification is the bytes stored for each that writers added. read_amplification
is the most files that hold one key in their ranges, and space_amplification the live
files' size over that of a full compaction; both are averages over time. requests is
what the compactor sends to the store for each commit to a bucket. The best strategy
writes least, among those that read no more than universal.

-o tries other parameters without storing them.`,
		Example: `  tamp advise orders
  tamp advise readings -o tamp.time-window.size=6h`,
	}
	var options compactor.AdviceOptions
	positiveFlag(command, &options.Snapshots, "snapshots", "how many of the latest snapshots to replay (default 2000)")
	positiveFlag(command, &options.Buckets, "buckets", "how many of the most written buckets to replay (default 4)")
	format := formatFlag(command)

	var settings map[string]string
	settings = onTable(command, func(t *table.Table, _ []string) error {
		advice, err := compactor.Advise(command.Context(), t, options)
		if err != nil {
			return err
		}
		r := newReport("strategy STRING, variant STRING, write_amplification DOUBLE, read_amplification DOUBLE, space_amplification DOUBLE, requests DOUBLE, best BOOLEAN")
		for i, o := range advice.Outcomes {
			r.add(o.Strategy, o.Variant, hundredths(o.WriteAmplification), hundredths(o.ReadAmplification), hundredths(o.SpaceAmplification),
				math.Round(10*o.Requests)/10, i == advice.Best)
		}
		if err := r.print(command, *format); err != nil {
			return err
		}
		best := advice.Outcomes[advice.Best]
		maps.Copy(settings, best.Options)
		alter := "tamp alter " + shellWord(command.Flags().Arg(0))
		for _, key := range slices.Sorted(maps.Keys(settings)) {
			alter += " -o " + shellWord(redact.Text(key+"="+settings[key]))
		}
		note(command, "By %s to %s, %s is best. To use it:\n  %s", count(advice.Commits, "commit"), count(advice.Buckets, "bucket"), best.Label(), alter)
		return nil
	})
	return command
}

func shellWord(text string) string {
	if text != "" && strings.Trim(strings.ToLower(text), "abcdefghijklmnopqrstuvwxyz0123456789_-+=.,:/@") == "" {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
