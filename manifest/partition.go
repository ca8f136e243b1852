package manifest

import "encoding/base64"

// Partition is the bytes of a partition's row, as a string so that it can key a map.
type Partition string

// MarshalJSON uses base64, since the bytes are not text.
func (p Partition) MarshalJSON() ([]byte, error) {
	return []byte(`"` + base64.StdEncoding.EncodeToString([]byte(p)) + `"`), nil
}

// UnmarshalText reads what MarshalJSON wrote.
func (p *Partition) UnmarshalText(text []byte) error {
	row, err := base64.StdEncoding.AppendDecode(nil, text)
	*p = Partition(row)
	return err
}
