package merge

import "context"

// rowsInFlight is about how many copies of a row a rewrite holds: as pages, staged, encoded and compressed.
const rowsInFlight = 8

// wideSlot lets only one rewrite in the process at a time work on rows that are too wide for its memory.
// Memory is shared out by the sizes in manifests. Those do not show the wide rows of a file that compresses
// well, so a rewrite learns of such rows only when it opens the file.
var wideSlot = make(chan struct{}, 1)

// awaitWideSlot takes wideSlot, if an input needs it. closeAll gives the slot back.
func (o *openFiles) awaitWideSlot(in *input) error {
	if o.hasWideSlot || !o.options.usesWideSlot || rowsInFlight*in.reader.RowSize() <= float64(o.options.Memory) {
		return nil
	}
	select {
	case wideSlot <- struct{}{}:
		o.hasWideSlot = true
		return nil
	case <-o.ctx.Done():
		return context.Cause(o.ctx)
	}
}

func (o *openFiles) releaseWideSlot() {
	if o.hasWideSlot {
		o.hasWideSlot = false
		<-wideSlot
	}
}
