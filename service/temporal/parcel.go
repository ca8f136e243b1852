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
	"github.com/tamp-lake/tamp/internal/redact"
	"github.com/tamp-lake/tamp/internal/wait"
	"github.com/tamp-lake/tamp/store"
)

// A parcel is a plan or a result, in the table's store. Even small ones go that way, as they hold keys and
// statistics of rows. They lie among the manifests, where orphan cleanup finds those that a crash leaves.
const parcelPrefix = "manifest/tamp-parcel-"

var parcelName = regexp.MustCompile(`^` + parcelPrefix + `[0-9a-f-]{36}$`)

func putParcel(ctx context.Context, s store.Store, content any) (name string, err error) {
	data, err := json.Marshal(content)
	if err != nil {
		return "", err
	}
	name = parcelPrefix + uuid.NewString()
	if err = s.Put(ctx, name, data); err != nil {
		_ = removeParcels(ctx, s, name)
	}
	return name, err
}

func getParcel[T any](ctx context.Context, s store.Store, name string) (*T, error) {
	if !parcelName.MatchString(name) {
		return nil, fmt.Errorf("%q is not the name of a plan or a result", name)
	}
	data, err := s.Get(ctx, name)
	if err != nil {
		return nil, err
	}
	content, decoder := new(T), json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields() // To follow only a part of a newer release's plan could lose rows.
	if err := decoder.Decode(content); err != nil {
		return nil, fmt.Errorf("%s is damaged, or the service and the worker are of different releases: %w", name, err)
	}
	return content, nil
}

// removeParcels outlives ctx. What it fails to remove is an orphan.
func removeParcels(ctx context.Context, s store.Store, names ...string) error {
	ctx, stop := wait.Linger(ctx, requestTimeout)
	defer stop()
	var parcels []string
	for _, name := range names {
		if parcelName.MatchString(name) {
			parcels = append(parcels, name)
		}
	}
	return s.Delete(ctx, parcels...)
}

// withoutSecrets drops the options that hold credentials, which have no effect on a merge.
func withoutSecrets(p *compactor.Plan) *compactor.Plan {
	plan, schema := *p, *p.Schema
	plan.Schema = &schema
	plan.Postponed = nil
	schema.Options = maps.Clone(schema.Options)
	maps.DeleteFunc(schema.Options, func(key, _ string) bool { return redact.Text(key+"=x") != key+"=x" })
	return &plan
}
