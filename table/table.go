package table

import (
	"context"
	"errors"
	"maps"

	"github.com/tamp-lake/tamp/internal/base/sentinel"
	"github.com/tamp-lake/tamp/internal/spec"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/store"
)

// Table is a handle on a table. It is safe for concurrent use. Reads, new
// writers and compactions always start from the table as it then is.
type Table struct {
	store     store.Store
	log       *snapshot.Log
	overrides map[string]string
	checks    *checks
}

// Create makes a table at a location: a directory, or s3://bucket/path.
func Create(ctx context.Context, location string, d schema.Definition) (*Table, error) {
	s, err := store.Open(ctx, location)
	if err != nil {
		return nil, err
	}
	return CreateIn(ctx, s, d)
}

// CreateIn makes a table at the root of a store. It fails with store.ErrExists if there is one.
func CreateIn(ctx context.Context, s store.Store, d schema.Definition) (*Table, error) {
	first, err := schema.New(d)
	if err != nil {
		return nil, err
	}
	if err := spec.CheckNew(first); err != nil {
		return nil, err
	}
	t := &Table{store: s, log: snapshot.NewLog(s), checks: new(checks)}
	if _, err = t.log.LatestSchema(ctx); err == nil {
		err = store.ErrExists
	} else if errors.Is(err, store.ErrNotFound) {
		err = t.log.PublishSchema(ctx, first)
	}
	if errors.Is(err, store.ErrExists) {
		return nil, sentinel.Errorf(store.ErrExists, "a table already exists at %s", s)
	} else if err != nil {
		return nil, err
	}
	return t, nil
}

// Open returns the table at a location. It fails with store.ErrNotFound if there is none.
func Open(ctx context.Context, location string) (*Table, error) {
	s, err := store.Open(ctx, location)
	if err != nil {
		return nil, err
	}
	return OpenIn(ctx, s)
}

// OpenIn returns the table at the root of a store.
func OpenIn(ctx context.Context, s store.Store) (*Table, error) {
	return OpenSource(ctx, snapshot.Source{Store: s})
}

// OpenSource returns a table as a catalog gives it: a store, and the committer that decides its commits.
func OpenSource(ctx context.Context, source snapshot.Source) (*Table, error) {
	t := &Table{store: source.Store, log: source.NewLog(), checks: new(checks)}
	if _, err := t.log.LatestSchema(ctx); err != nil {
		return nil, err
	}
	return t, nil
}

// WithOptions returns a handle on which options are overridden, without being
// stored. Those that all clients must agree on are refused when it is used.
func (t *Table) WithOptions(options map[string]string) *Table {
	other := *t
	other.overrides = map[string]string{}
	maps.Copy(other.overrides, t.overrides)
	maps.Copy(other.overrides, options)
	return &other
}

// Store returns the table's storage. To use the table through a wrapper of its store, take Log().Source(),
// replace the store in it, and call [OpenSource]. That keeps a catalog's lock, whatever the wrapper does.
func (t *Table) Store() store.Store { return t.store }

// Log returns the table's history: its snapshots, live files, tags and consumers.
func (t *Table) Log() *snapshot.Log { return t.log }

// Schema returns the current schema, with the handle's options in place.
func (t *Table) Schema(ctx context.Context) (*schema.Schema, error) {
	stored, err := t.log.LatestSchema(ctx)
	if err != nil || len(t.overrides) == 0 {
		return stored, err
	}
	if err := spec.CheckOverrides(stored, t.overrides); err != nil {
		return nil, err
	}
	return spec.Override(stored, t.overrides), nil
}

// specFor returns the table as it is now, or says why it cannot be used in those ways.
func (t *Table) specFor(ctx context.Context, uses spec.Use) (*spec.Table, error) {
	s, err := t.Schema(ctx)
	if err != nil {
		return nil, err
	}
	return spec.For(s, uses)
}

// specAt returns the table as a snapshot knew it. Its rows may be unreadable.
func (t *Table) specAt(ctx context.Context, s *snapshot.Snapshot) (*spec.Table, error) {
	old, err := t.log.Schema(ctx, s.SchemaID)
	if err != nil {
		return nil, err
	}
	anytime := maps.Clone(t.overrides)
	maps.DeleteFunc(anytime, func(key, _ string) bool {
		option, _ := spec.Find(key)
		return option.Scope != spec.Anytime
	})
	return spec.Inspect(spec.Override(old, anytime)), nil
}
