package service

import (
	"context"
	"path"
	"path/filepath"
	"strings"

	"github.com/tamp-lake/tamp/snapshot"
	"github.com/tamp-lake/tamp/store"
)

// meteredStore is a directory of a store. It counts requests, and holds data to the service's limit.
type meteredStore struct {
	store.Store
	service *Service
	prefix  string // empty, or ends in a slash
	// catalog is set on its warehouse, and entry on each of its tables.
	catalog Catalog
	entry   snapshot.CatalogEntry
}

func (m *meteredStore) within(dir string) *meteredStore {
	if dir == "" {
		return m
	}
	// On disk, that lets a table or a database be a symbolic link.
	if disk, ok := m.Store.(interface{ Sub(string) store.Store }); ok {
		return &meteredStore{Store: disk.Sub(dir), service: m.service, entry: entryOf(m.catalog, dir)}
	}
	return &meteredStore{Store: m.Store, service: m.service, prefix: m.prefix + dir + "/", entry: entryOf(m.catalog, dir)}
}

// request counts a request, and returns its name in the store. That is not cleaned, so the store still refuses "..".
func (m *meteredStore) request(op, name string) string {
	m.service.metrics.requests.WithLabelValues(op).Inc()
	return m.prefix + name
}

func (m *meteredStore) Unwrap() store.Store { return m.Store }

func (m *meteredStore) String() string {
	return strings.TrimSuffix(m.Store.String()+"/"+m.prefix, "/")
}

func (m *meteredStore) Get(ctx context.Context, name string) ([]byte, error) {
	return m.Store.Get(ctx, m.request("get", name))
}

func (m *meteredStore) Put(ctx context.Context, name string, data []byte) error {
	return m.Store.Put(ctx, m.request("put", name), data)
}

func (m *meteredStore) Create(ctx context.Context, name string, data []byte) error {
	return m.Store.Create(ctx, m.request("put", name), data)
}

func (m *meteredStore) List(ctx context.Context, dir string) ([]store.Object, error) {
	return m.Store.List(ctx, strings.TrimSuffix(m.request("list", dir), "/"))
}

func (m *meteredStore) Delete(ctx context.Context, names ...string) error {
	if len(names) == 0 {
		return nil
	}
	prefix := m.request("delete", "")
	full := make([]string, len(names))
	for i, name := range names {
		// The store refuses an empty name. Behind the prefix it would pass, as the name of the table's directory.
		if name != "" {
			full[i] = prefix + name
		}
	}
	return m.Store.Delete(ctx, full...)
}

func (m *meteredStore) ReadAt(ctx context.Context, name string, p []byte, offset int64) error {
	return m.service.limit.Apply(m.Store).ReadAt(ctx, m.request("get", name), p, offset)
}

func (m *meteredStore) Upload(ctx context.Context, name string) (store.Upload, error) {
	return m.service.limit.Apply(m.Store).Upload(ctx, m.request("put", name))
}

// relative returns the name of a location within the store, if it lies there.
func (m *meteredStore) relative(location string) (string, bool) {
	if location == m.String() {
		return "", true
	}
	name, inside := strings.CutPrefix(filepath.ToSlash(location), filepath.ToSlash(m.String())+"/")
	return path.Clean(name), inside
}

// CatalogEntry has the table's log take the catalog's lock.
func (m *meteredStore) CatalogEntry() snapshot.CatalogEntry { return m.entry }
