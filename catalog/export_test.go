package catalog

import "github.com/tamp-lake/tamp/store"

// AsListed wraps a store as that of a catalog's table is wrapped.
func AsListed(s store.Store) store.Store { return listedStore{Store: s} }
