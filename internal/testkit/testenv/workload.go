package testenv

import (
	"encoding/json"
	"os"
	"path/filepath"
)

// Workload is commits to load into a table; see bench/workloads.
type Workload struct {
	Schema     string `json:"schema"`
	PrimaryKey string `json:"primary_key"`
	Commits    []string
}

// LoadWorkload returns a workload, making its files on first use.
func LoadWorkload(name, scale string) (w Workload, err error) {
	dir, err := Prepare("workload", name, scale)
	if err != nil {
		return w, err
	}
	description, err := os.ReadFile(filepath.Join(dir, "table.json"))
	if err != nil {
		return w, err
	}
	if w.Commits, err = filepath.Glob(filepath.Join(dir, "*.parquet")); err != nil {
		return w, err
	}
	err = json.Unmarshal(description, &w)
	return w, err
}

// Create returns the command that creates the workload's table, with two buckets and no compaction by writers.
func (w Workload) Create(location string, options ...string) []string {
	args := []string{"create", location, "--schema", w.Schema, "--primary-key", w.PrimaryKey, "-o", "bucket=2", "-o", "write-only=true"}
	for _, option := range options {
		args = append(args, "-o", option)
	}
	return args
}
