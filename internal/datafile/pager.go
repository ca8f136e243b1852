package datafile

import (
	"github.com/tamp-lake/tamp/internal/column"
	"github.com/tamp-lake/tamp/internal/parquet"
	"github.com/tamp-lake/tamp/internal/value"
)

// A page is worth writing once it reaches one of these.
const pageRows, pageBytes = 8192, 128 << 10

// pager joins small writes into one page. A merge of many versions yields few
// rows at a time, and small pages compress badly.
type pager struct {
	*parquet.Writer
	waiting []*column.Vector // by column; nil if none
}

func (p *pager) Write(i int, v *column.Vector) error {
	if fillsPage(v) {
		if err := p.flush(i); err != nil {
			return err
		}
		return p.Writer.Write(i, v)
	}
	if p.waiting[i] == nil {
		p.waiting[i] = column.New(v.Type)
	}
	if p.waiting[i].AppendRange(v, 0, v.Len); fillsPage(p.waiting[i]) {
		return p.flush(i)
	}
	return nil
}

func fillsPage(v *column.Vector) bool {
	if v.Len >= pageRows || v.Size() >= pageBytes {
		return true
	}
	var copied int64 // Strings that share their bytes here would not in a copy.
	for i := 0; v.Layout == value.Bytes && i < v.Len; i++ {
		copied += int64(v.Spans[i].Len)
	}
	return copied >= pageBytes
}

func (p *pager) flush(i int) error {
	v := p.waiting[i]
	if p.waiting[i] = nil; v == nil {
		return nil
	}
	return p.Writer.Write(i, v)
}

func (p *pager) EndColumn(i int) error {
	if err := p.flush(i); err != nil {
		return err
	}
	return p.Writer.EndColumn(i)
}

func (p *pager) EndGroup() error {
	for i := range p.waiting {
		if err := p.flush(i); err != nil {
			return err
		}
	}
	return p.Writer.EndGroup()
}

func (p *pager) Close() error {
	if err := p.EndGroup(); err != nil {
		return err
	}
	return p.Writer.Close()
}
