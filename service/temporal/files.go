package temporal

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"regexp"

	"github.com/google/uuid"

	"github.com/tamp-lake/tamp/compactor"
	"github.com/tamp-lake/tamp/internal/base/redact"
	"github.com/tamp-lake/tamp/internal/base/wait"
	"github.com/tamp-lake/tamp/store"
)

// Plans and results travel as JSON files in the table's store. Even small ones stay out of Temporal, since they hold
// keys and statistics of rows. The files lie among the manifests, where orphan cleanup finds those that a crash leaves.
const filePrefix = "manifest/tamp-parcel-"

var fileName = regexp.MustCompile(`^` + filePrefix + `[0-9a-f-]{36}$`)

// putJSON stores a plan or a result under a new name.
func putJSON(ctx context.Context, s store.Store, content any) (name string, err error) {
	data, err := json.Marshal(content)
	if err != nil {
		return "", err
	}
	name = filePrefix + uuid.NewString()
	err = s.Put(ctx, name, data)
	if err != nil {
		_ = removeFiles(ctx, s, name)
	}
	return name, err
}

// getJSON reads a plan or a result. The name has come through Temporal, so it is checked.
func getJSON[T any](ctx context.Context, s store.Store, name string) (*T, error) {
	if !fileName.MatchString(name) {
		return nil, fmt.Errorf("%q is not the name of a plan or a result", name)
	}
	data, err := s.Get(ctx, name)
	if err != nil {
		return nil, err
	}
	content := new(T)
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields() // To follow only a part of a newer release's plan could lose rows.
	if err := decoder.Decode(content); err != nil {
		return nil, fmt.Errorf("%s is damaged, or the service and the worker are of different releases: %w", name, err)
	}
	return content, nil
}

// removeFiles deletes plans and results, and passes over any other name. It outlives ctx. What it fails to delete is an orphan.
func removeFiles(ctx context.Context, s store.Store, names ...string) error {
	ctx, stop := wait.Linger(ctx, requestTimeout)
	defer stop()
	var ours []string
	for _, name := range names {
		if fileName.MatchString(name) {
			ours = append(ours, name)
		}
	}
	return s.Delete(ctx, ours...)
}

// withoutSecrets returns a copy of a plan without the options that hold credentials, which have no effect on a merge.
func withoutSecrets(p *compactor.Plan) *compactor.Plan {
	schema := *p.Schema
	schema.Options = maps.Clone(schema.Options)
	maps.DeleteFunc(schema.Options, func(key, _ string) bool { return redact.IsSecretOption(key) })
	plan := *p
	plan.Schema = &schema
	plan.Postponed = nil
	return &plan
}
