package sentinel_test

import (
	"errors"
	"io"
	"io/fs"
	"testing"

	"github.com/tamp-lake/tamp/internal/base/sentinel"
)

func TestErrorfMatchesTheSentinelAndTheCause(t *testing.T) {
	err := sentinel.Errorf(fs.ErrExist, "write %s: %w", "a", io.EOF)
	if err.Error() != "write a: EOF" {
		t.Errorf("it reads %q", err)
	}
	if !errors.Is(err, fs.ErrExist) || !errors.Is(err, io.EOF) || errors.Is(err, fs.ErrNotExist) {
		t.Error("it must match the sentinel and the cause, and nothing else")
	}
}
