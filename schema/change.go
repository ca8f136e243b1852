package schema

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
)

// Change is one step from a schema to the next.
type Change struct {
	// apply changes next, which already has the earlier changes of the same call to Apply.
	// previous is the schema before any of them.
	apply func(next, previous *Schema) error
}

// Apply returns the next schema. Whether that suits the table's data is for table.Alter to check.
func (s *Schema) Apply(changes ...Change) (*Schema, error) {
	next := *s
	// The version stays: only under version 1 does Java open an append table that has a bucket but no bucket-key.
	next.ID = s.ID + 1
	next.TimeMillis = time.Now().UnixMilli()
	next.Fields = slices.Clone(s.Fields)
	next.PrimaryKeys = slices.Clone(s.PrimaryKeys)
	next.Options = map[string]string{}
	maps.Copy(next.Options, s.Options)
	for _, change := range changes {
		if err := change.apply(&next, s); err != nil {
			return nil, err
		}
	}
	next.addOldDefaults()
	return &next, next.validate()
}

// SetOption sets an option.
func SetOption(key, value string) Change {
	return Change{func(s, _ *Schema) error {
		s.Options[key] = value
		return nil
	}}
}

// RemoveOption returns an option to its default.
func RemoveOption(key string) Change {
	return Change{func(s, _ *Schema) error {
		delete(s.Options, key)
		return nil
	}}
}

// AddColumn adds a column at the end, or before the first partition column if the table
// already has the option add-column-before-partition. Existing rows have null in it.
func AddColumn(column Field) Change {
	return Change{func(s, previous *Schema) error {
		if column.Type.NotNull {
			return fmt.Errorf("the new column %s cannot be NOT NULL, since existing rows have no value for it", column.Name)
		}
		if err := s.checkNewName(column.Name); err != nil {
			return err
		}
		if err := validateFields([]Field{column}, 0); err != nil {
			return err
		}
		at := len(s.Fields)
		if strings.EqualFold(previous.Options["add-column-before-partition"], "true") && len(s.PartitionKeys) > 0 {
			at = slices.Min(s.Partition())
		}
		s.Fields = slices.Insert(s.Fields, at, s.assignIDs(Type{Kind: Row, Fields: []Field{column}}).Fields...)
		return checkWidth(s.Fields)
	}}
}

func (s *Schema) checkNewName(name string) error {
	if s.Index(name) >= 0 {
		return fmt.Errorf("there is a column %s already", name)
	}
	return checkName(name)
}

// onColumn returns a change to one column. The change fails if the column does not exist, or if fixed names it.
func onColumn(verb, name string, fixed func(*Schema) []string, change func(s *Schema, i int) error) Change {
	return Change{func(s, _ *Schema) error {
		i := s.Index(name)
		if i < 0 {
			return fmt.Errorf("there is no column %s to %s", name, verb)
		}
		if slices.Contains(fixed(s), name) {
			return fmt.Errorf("cannot %s the column %s, since it is part of a key", verb, name)
		}
		return change(s, i)
	}}
}

func partitionKeys(s *Schema) []string { return s.PartitionKeys }

func allKeys(s *Schema) []string {
	return slices.Concat(s.PartitionKeys, s.PrimaryKeys, splitList(s.Options["bucket-key"]))
}

// DropColumn removes a column, and the options that concern only that column. A column
// added later under the same name starts empty.
func DropColumn(name string) Change {
	return onColumn("drop", name, allKeys, func(s *Schema, i int) error {
		s.Fields = slices.Delete(s.Fields, i, i+1)
		maps.DeleteFunc(s.Options, func(key, _ string) bool {
			return strings.HasPrefix(key, "fields."+name+".") && !strings.HasSuffix(key, sequenceGroupSuffix)
		})
		return nil
	})
}

// RetypeColumn changes a column's type. Stored values are cast as they are read.
func RetypeColumn(name string, to Type) Change {
	return onColumn("retype", name, allKeys, func(s *Schema, i int) error {
		from := s.Fields[i].Type
		switch {
		case from.Kind.IsNested() || to.Kind.IsNested():
			return fmt.Errorf("retyping the column %s from or to a nested type is %w", name, ErrUnsupported)
		case to.NotNull && !from.NotNull:
			return fmt.Errorf("the column %s cannot become NOT NULL, since it may hold nulls", name)
		}
		s.Fields[i].Type = to
		return nil
	})
}

const sequenceGroupSuffix = ".sequence-group"

// columnListOptions hold names of columns.
var columnListOptions = []string{
	"bucket-key", "sequence.field", "rowkind.field", "record-level.time-field",
	"partial-update.remove-record-on-sequence-group", "changelog-producer.row-deduplicate-ignore-fields",
	"clustering.columns", "sink.clustering.by-columns",
}

// RenameColumn renames a column, in the primary key and the options too.
func RenameColumn(name, to string) Change {
	return onColumn("rename", name, partitionKeys, func(s *Schema, i int) error {
		if err := s.checkNewName(to); err != nil {
			return err
		}
		rename := func(names []string) []string {
			if at := slices.Index(names, name); at >= 0 {
				names[at] = to
			}
			return names
		}
		s.Fields[i].Name = to
		s.PrimaryKeys = rename(s.PrimaryKeys)
		options := map[string]string{}
		for key, value := range s.Options {
			if slices.Contains(columnListOptions, key) || strings.HasSuffix(key, sequenceGroupSuffix) {
				value = strings.Join(rename(splitList(value)), ",")
			}
			parts := strings.SplitN(key, ".", 3) // such as fields.a,b.sequence-group
			if len(parts) == 3 && parts[0] == "fields" {
				key = "fields." + strings.Join(rename(splitList(parts[1])), ",") + "." + parts[2]
			}
			options[key] = value
		}
		s.Options = options
		return nil
	})
}

func splitList(list string) []string {
	names := strings.Split(list, ",")
	for i := range names {
		names[i] = strings.TrimSpace(names[i])
	}
	return names
}
