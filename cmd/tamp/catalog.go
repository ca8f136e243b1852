package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tamp-lake/tamp/catalog"
	"github.com/tamp-lake/tamp/schema"
	"github.com/tamp-lake/tamp/store"
	"github.com/tamp-lake/tamp/table"
)

const catalogVariable = "TAMP_CATALOG"

// source is where a command finds its tables: in the catalog that its flags name, or else at their locations.
type source struct {
	command        *cobra.Command
	url, warehouse string
	options        map[string]string
	catalog        *catalog.Catalog // nil until connect, and without one
}

// catalogFlags leaves the environment to connect, so that --help shows no password as a default.
func catalogFlags(command *cobra.Command) *source {
	s := &source{command: command, options: map[string]string{}}
	flags := command.Flags()
	flags.StringVar(&s.url, "catalog", "", "the `URL` of a JDBC catalog, whose lock commits then take; or TAMP_CATALOG, with TAMP_CATALOG_PASSWORD")
	flags.StringVar(&s.warehouse, "warehouse", "", "the `location` of the catalog's tables; or TAMP_WAREHOUSE")
	flags.Var(parsedFlag{"key=value", func(text string) error { return addPair(s.options, text) }},
		"catalog-option", "an option of the catalog, such as catalog-key or jdbc.user; or several in TAMP_CATALOG_OPTIONS")
	return s
}

// connect opens the catalog, if one is named. An empty --catalog sets the environment's aside.
func (s *source) connect(ctx context.Context) (err error) {
	if !s.command.Flags().Changed("catalog") {
		s.url = cmp.Or(s.url, os.Getenv(catalogVariable))
	}
	if s.url == "" && (s.warehouse != "" && s.warehouse != os.Getenv("TAMP_WAREHOUSE") || len(s.options) > 0) {
		return usagef("--warehouse and --catalog-option need --catalog")
	} else if s.url == "" {
		return nil
	}
	s.warehouse = cmp.Or(s.warehouse, os.Getenv("TAMP_WAREHOUSE"))
	if s.warehouse == "" {
		return usagef("a catalog needs --warehouse")
	}
	options := map[string]string{}
	for pair := range strings.FieldsSeq(os.Getenv("TAMP_CATALOG_OPTIONS")) {
		if err := addPair(options, pair); err != nil {
			return usagef("TAMP_CATALOG_OPTIONS: %w, with spaces between", err)
		}
	}
	if password := os.Getenv("TAMP_CATALOG_PASSWORD"); password != "" {
		options["jdbc.password"] = password
	}
	maps.Copy(options, s.options)
	s.catalog, err = catalog.Open(ctx, s.url, s.warehouse, options)
	return err
}

func (s *source) close() {
	if s.catalog != nil {
		_ = s.catalog.Close()
	}
}

// open needs a call to close, whatever it returns. So does create.
func (s *source) open(ctx context.Context, name string) (*table.Table, error) {
	if err := s.connect(ctx); err != nil {
		return nil, err
	} else if s.catalog == nil {
		return openLocation(ctx, name)
	}
	return s.catalog.Table(ctx, name)
}

// openLocation points the way if it is given a warehouse or a database.
func openLocation(ctx context.Context, location string) (*table.Table, error) {
	s, err := store.Open(ctx, location)
	if err != nil {
		return nil, err
	}
	t, err := table.OpenIn(ctx, s)
	if errors.Is(err, store.ErrNotFound) {
		if objects, _ := s.List(ctx, ""); slices.ContainsFunc(objects, func(o store.Object) bool { return o.IsDir && o.Name != "schema" && o.Name != "snapshot" }) {
			err = fmt.Errorf("%w; name the table's own directory, as only tamp serve takes a warehouse", err)
		}
	}
	return t, err
}

func (s *source) create(ctx context.Context, name string, d schema.Definition) (*table.Table, error) {
	if err := s.connect(ctx); err != nil {
		return nil, err
	} else if s.catalog == nil {
		return table.Create(ctx, name, d)
	}
	return s.catalog.Create(ctx, name, d)
}

// onTable makes a command work on the table that its first argument names, with -o for that command alone.
func onTable(command *cobra.Command, work func(t *table.Table, rest []string) error) (overrides map[string]string) {
	overrides = optionFlag(command, "override a table option for this command")
	if command.Args == nil {
		command.Args = operands("TABLE")
	}
	source := catalogFlags(command)
	command.RunE = func(command *cobra.Command, args []string) error {
		defer source.close()
		t, err := source.open(command.Context(), args[0])
		if err != nil {
			return err
		}
		return work(t.WithOptions(overrides), args[1:])
	}
	return overrides
}
