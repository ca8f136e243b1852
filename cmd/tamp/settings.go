package main

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"go.yaml.in/yaml/v3"

	"github.com/tamp-lake/tamp/internal/spec"
)

// quotedYAML matches where the parser's errors quote the file, which may hold the token.
var quotedYAML = regexp.MustCompile("!!\\w+ `(?s:.*)`|anchor '.*'")

// daemonFlags adds the flags that serve and worker share. What it returns makes their log.
func daemonFlags(command *cobra.Command, memory, bytesPerSecond *int64) func() *slog.Logger {
	var level slog.Level
	flags := command.Flags()
	logFormat := "text"
	memoryFlag(command, memory, "the budget for the whole process (default 512mb)")
	valueFlag(command, bytesPerSecond, "rate", "SIZE", "the most data to read and write in a second", spec.ParseSize)
	choiceFlag(command, &logFormat, "log-format", "the format of the log (default text)", "text", "json")
	flags.Var(parsedFlag{"debug|info|warn|error", func(text string) error { return level.UnmarshalText([]byte(text)) }}, "log-level", "the least that is logged (default info)")
	flags.String("config", "", "a YAML `file` of settings")
	return func() *slog.Logger {
		if logFormat == "json" {
			return slog.New(slog.NewJSONHandler(command.ErrOrStderr(), &slog.HandlerOptions{Level: level}))
		}
		return slog.New(slog.NewTextHandler(command.ErrOrStderr(), &slog.HandlerOptions{Level: level}))
	}
}

// applySettings gives each flag that is not set its value from the environment, or
// else from the --config file. It returns the locations, found in the same order.
func applySettings(command *cobra.Command, locations []string) (_ []string, err error) {
	flags := command.Flags()
	flags.VisitAll(func(f *pflag.Flag) {
		variable := "TAMP_" + strings.ToUpper(strings.ReplaceAll(f.Name, "-", "_"))
		if text := os.Getenv(variable); text != "" && !f.Changed {
			if setErr := flags.Set(f.Name, text); setErr != nil {
				err = cmp.Or(err, fmt.Errorf("%s: %w", variable, setErr))
			}
		}
	})
	if len(locations) == 0 {
		locations = strings.Fields(os.Getenv("TAMP_LOCATIONS"))
	}
	file, _ := flags.GetString("config")
	if file == "" || err != nil {
		return locations, err
	}
	text, err := os.ReadFile(file)
	if err != nil {
		return nil, err
	}
	var settings map[string]yaml.Node
	if err := yaml.Unmarshal(text, &settings); err != nil {
		return nil, fmt.Errorf("%s: %s", file, quotedYAML.ReplaceAllString(err.Error(), "a value"))
	}
	for _, name := range slices.Sorted(maps.Keys(settings)) {
		values := valuesOf(settings[name])
		f := flags.Lookup(name)
		switch {
		case name == "locations" && len(locations) == 0:
			locations = values
		case name == "locations":
		case f == nil:
			err = errors.New("there is no such flag")
		case !f.Changed:
			for _, value := range values {
				err = cmp.Or(err, f.Value.Set(value))
			}
			f.Changed = true
		}
		if err != nil {
			return nil, fmt.Errorf("%s:%d: %s: %w", file, settings[name].Line, name, err)
		}
	}
	return locations, nil
}

// valuesOf spells a scalar, a list or a mapping as the values of a repeated flag.
func valuesOf(node yaml.Node) (values []string) {
	if node.Kind == yaml.ScalarNode {
		return []string{node.Value}
	}
	for i, item := range node.Content {
		if node.Kind == yaml.SequenceNode {
			values = append(values, item.Value)
		} else if i%2 == 1 {
			values = append(values, node.Content[i-1].Value+"="+item.Value)
		}
	}
	return values
}
