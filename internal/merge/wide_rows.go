package merge

import "context"

// rowsInFlight is about how many copies of a row a rewrite holds: as pages, staged, encoded and compressed.
const rowsInFlight = 8

// wideTurn is held by the one rewrite of the process whose rows are too wide for its memory. A manifest
// cannot tell that of a file that compresses well, so the budget was shared out before anyone knew.
var wideTurn = make(chan struct{}, 1)

// awaitTurnFor waits for wideTurn, if an input needs it. closeAll gives it back.
func (o *openFiles) awaitTurnFor(in *input) error {
	if o.hasTurn || !o.options.takesTurns || rowsInFlight*in.reader.RowSize() <= float64(o.options.Memory) {
		return nil
	}
	select {
	case wideTurn <- struct{}{}:
		o.hasTurn = true
		return nil
	case <-o.ctx.Done():
		return context.Cause(o.ctx)
	}
}

func (o *openFiles) endTurn() {
	if o.hasTurn {
		o.hasTurn = false
		<-wideTurn
	}
}
