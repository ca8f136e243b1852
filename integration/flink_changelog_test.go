package integration_test

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/tamp-lake/tamp/internal/testkit/tabletest"
)

func TestRealFlinkJoinsChangelogsBeforeItCommits(t *testing.T) {
	t.Parallel()
	flink, warehouse := sharedTool(t, "flink-ref"), t.TempDir()
	catalog := fmt.Sprint("joined", locations.Add(1))
	querySQL(t, flink, "CREATE CATALOG %s WITH ('type'='paimon', 'warehouse'='%s')", catalog, warehouse)
	querySQL(t, flink, "CREATE TABLE %s.`default`.t (k INT, p INT, v INT, PRIMARY KEY (k, p) NOT ENFORCED) PARTITIONED BY (p) WITH (%s)",
		catalog, sqlOptions([]string{"bucket=3", "changelog-producer=input", "precommit-compact=true", "write-only=true"}))
	const commits, partitions = 2, 2
	var changes []row
	for v := range commits {
		values := Each(30, func(k int) string {
			changes = append(changes, row{"k": k, "p": k % partitions, "v": v})
			return fmt.Sprintf("(%d, %d, %d)", k, k%partitions, v)
		})
		querySQL(t, flink, "INSERT INTO %s.`default`.t VALUES %s", catalog, strings.Join(values, ", "))
	}

	location := filepath.Join(warehouse, "default.db", "t")
	expectChanges := func(from string, files int, want []row) {
		t.Helper()
		stored, err := filepath.Glob(filepath.Join(location, "*", "*", "*changelog*"))
		OK(t, err)
		if len(stored) != files {
			t.Errorf("the changelogs are in %v, want %d files", stored, files)
		}
		Same(t, sortedLines(parseRows(t, tamp.run(t, "changelog", location, "--from", from))), sortedLines(want))
		tamp.run(t, "check", location, "--deep")
	}
	tamp.run(t, "orphans", location, "--older-than", "0s")
	expectChanges("1", commits*partitions, changes)
	tamp.run(t, "expire", location, "--retain-max", "1")
	expectChanges("2", partitions, changes[len(changes)/commits:])
}
