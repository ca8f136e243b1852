package main

import (
	"fmt"
	"strings"
	"testing"

	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/snapshot"
)

func TestOnlyTheCommandNamesTheFlagsForAnUnlockedTable(t *testing.T) {
	err := fmt.Errorf("commit: %w", new(snapshot.UnlockedError))
	for _, flag := range []string{"--catalog", "-o tamp.commit.allow-unlocked=true"} {
		if strings.Contains(err.Error(), flag) || !strings.Contains(hintFor(err), flag) {
			t.Errorf("%s should be in the hint %q, and not in the error %q", flag, hintFor(err), err)
		}
	}
}

func TestOnlyTheCommandNamesTheFlagsForKeysGivenAsOptions(t *testing.T) {
	for option, flag := range map[string]string{"primary-key": "--primary-key", "partition": "--partition-by"} {
		err := spec.CheckNew(&schema.Schema{
			Fields:  []schema.Field{{Name: "k", Type: schema.Type{Kind: schema.Int}}},
			Options: map[string]string{option: "k"},
		})
		if err == nil || strings.Contains(err.Error(), flag) || !strings.Contains(hintFor(err), flag) {
			t.Errorf("%s should be in the hint %q, and not in the error %q", flag, hintFor(err), err)
		}
	}
}
