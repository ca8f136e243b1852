package main

import (
	"github.com/spf13/cobra"

	"github.com/tamp-lake/tamp/table"
)

func rollbackCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "rollback TABLE",
		Short: "Return to an earlier snapshot, and remove the later ones",
		Long: `Return to an earlier snapshot, and remove the later snapshots, changelogs and tags
for good. The schema stays as it is. Their data files stay until tamp orphans.

Snapshot ids are then used again, so stop the writers and pause compaction first.`,
		Example: `  tamp rollback orders --snapshot 41 --dry-run
  tamp rollback orders --tag close-2026-01`,
	}
	var options table.RollbackOptions
	positiveFlag(command, &options.Snapshot, "snapshot", "the snapshot to return to")
	command.Flags().StringVar(&options.Tag, "tag", "", "the `name` of a tag to return to, even if its snapshot has expired")
	command.MarkFlagsOneRequired("snapshot", "tag")
	command.MarkFlagsMutuallyExclusive("snapshot", "tag")
	command.Flags().BoolVar(&options.DryRun, "dry-run", false, "count what would be removed, and change nothing")
	format := formatFlag(command)

	onTable(command, func(t *table.Table, _ []string) error {
		removed, err := t.Rollback(command.Context(), options)
		if err != nil {
			return err
		}
		r := newReport("snapshots INT, changelogs INT, tags INT")
		r.add(removed.Snapshots, removed.Changelogs, removed.Tags)
		return r.printOutcome(command, *format, options.DryRun)
	})
	return command
}
