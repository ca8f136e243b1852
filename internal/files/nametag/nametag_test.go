package nametag_test

import (
	"testing"
	"time"

	"github.com/tamp-lake/tamp/internal/files/nametag"
	"github.com/tamp-lake/tamp/manifest"
)

func TestATagSurvivesInAName(t *testing.T) {
	tag := nametag.Tag{Written: time.UnixMilli(7), Milestone: time.UnixMilli(5), YoungFrom: 3, Slice: true, Kept: true}
	const stored = "tamp_w7_m5_y3_slice_retracts-"
	if tag.String() != stored {
		t.Errorf("it is written as %s, and stored tables have %s", tag, stored)
	}
	if got := nametag.Of(&manifest.File{Name: "data-" + stored + "0f-1.parquet"}); got != tag {
		t.Errorf("got %#v, want %#v", got, tag)
	}
}

func TestAPrefixThatLooksLikeATagIsNone(t *testing.T) {
	f := &manifest.File{Name: "tamp_warehouse-0f-1.parquet"}
	f.SetCreated(time.UnixMilli(9))
	if got := nametag.Of(f).Written; !got.Equal(f.Created()) {
		t.Errorf("its rows count as written at %v", got)
	}
}
