package fold

import (
	"strings"

	"github.com/tamp-lake/tamp/internal/data/value"
	"github.com/tamp-lake/tamp/internal/spec"
)

// joiner is listagg. Its value is the chosen row until a second one is joined to that.
type joiner struct {
	chooser
	column *spec.Column
	joined []byte
	tokens map[string]bool // of joined, if distinct
}

func (j *joiner) seed(row int32) { j.row, j.joined = row, j.joined[:0] }

func (j *joiner) isBlank(row int32) bool {
	return j.isNull(row) || spec.IsBlank(string(j.v.Bytes(int(row))))
}

func (j *joiner) split(text []byte) []string {
	if j.column.Delimiter == "" {
		return strings.Fields(string(text))
	}
	return strings.Split(string(text), j.column.Delimiter)
}

func (j *joiner) add(row int32) error {
	switch {
	case j.isBlank(row):
		return nil
	case len(j.joined) == 0 && j.isBlank(j.row):
		j.row = row
		return nil
	case len(j.joined) == 0:
		j.start()
	}
	if !j.column.Distinct {
		j.joined = append(append(j.joined, j.column.Delimiter...), j.v.Bytes(int(row))...)
		return nil
	}
	for _, token := range j.split(j.v.Bytes(int(row))) {
		if !j.tokens[token] && !spec.IsBlank(token) {
			j.tokens[token] = true
			j.joined = append(append(j.joined, j.column.Delimiter...), token...)
		}
	}
	return nil
}

func (j *joiner) start() {
	j.joined = append(j.joined, j.v.Bytes(int(j.row))...)
	if j.column.Distinct {
		j.tokens = map[string]bool{}
		for _, token := range j.split(j.joined) {
			j.tokens[token] = true
		}
	}
}

func (j *joiner) result() int32 {
	if len(j.joined) == 0 {
		return j.row
	}
	j.v.Append(value.Datum{Bytes: j.joined})
	return int32(j.v.Len - 1)
}
