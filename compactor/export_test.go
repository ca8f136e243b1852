package compactor

import (
	"context"
	"time"

	"github.com/tamp-lake/tamp/table"
)

// CompactAt is Compact as if it were another time.
var CompactAt = compactAt

// SurveyAt is TakeSurvey as if it were another time.
func SurveyAt(ctx context.Context, t *table.Table, options Options, now time.Time) (*Survey, error) {
	return takeSurvey(ctx, t, options, func() time.Time { return now })
}
