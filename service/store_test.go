package service

import (
	"strings"
	"testing"

	"github.com/tamp-lake/tamp/store"
	"github.com/tamp-lake/tamp/store/storetest"
)

func TestAMeteredStoreKeepsTheContract(t *testing.T) {
	for name, dir := range map[string]string{"root": "", "table": "shop.db/orders"} {
		t.Run(name, func(t *testing.T) {
			storetest.RunWrapper(t, func(inner store.Store) store.Store {
				s, err := New(Config{Stores: []store.Store{inner}})
				if err != nil {
					panic(err)
				}
				return s.roots[0].store.within(dir)
			})
		})
	}
}

type noWarehouse struct{ Catalog }

func (noWarehouse) Warehouse() store.Store { return nil }

func TestACatalogWithoutAWarehouseIsRefused(t *testing.T) {
	_, err := New(Config{Catalog: noWarehouse{}})
	if err == nil || !strings.Contains(err.Error(), "no warehouse") {
		t.Errorf("got %v", err)
	}
}
