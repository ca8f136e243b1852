package main

import (
	"fmt"
	"strings"
	"testing"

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
