package value

import "github.com/tamp-lake/tamp/schema"

// CastRule says whether Paimon lets a column change its type. An implicit cast is always
// allowed, and an explicit one unless the table disables explicit casts.
func CastRule(from, to schema.Type) (implicit, explicit bool) {
	if Cast(from, to) == nil || from.Kind == schema.Time && to.Kind == schema.Time {
		return false, false
	}
	f, t := from.Kind, to.Kind
	isNumber := isExactNumber(f) || f.IsFloat()
	implicit = f == t ||
		isWiderInteger(f, t) ||
		isNumber && (t == schema.Double || t == schema.Decimal) ||
		isExactNumber(f) && t == schema.Float ||
		f == schema.Char && t == schema.VarChar ||
		f == schema.Binary && t == schema.VarBinary ||
		f.IsTimestamp() && (t.IsTimestamp() || t == schema.Date || t == schema.Time)
	return implicit, true
}

// isWiderInteger relies on the integer kinds being declared from the narrowest to the widest.
func isWiderInteger(from, to schema.Kind) bool {
	return from.IsInteger() && to.IsInteger() && from < to
}

// AlwaysFits reports a cast that can neither fail nor overflow, though it may round.
func AlwaysFits(from, to schema.Type) bool {
	f, t := from.Kind, to.Kind
	switch {
	case Cast(from, to) == nil:
		return false
	case LayoutOf(to) == Bytes:
		return IsUnbounded(to) || LayoutOf(from) == Bytes && f.IsText() == t.IsText() && to.Precision >= from.Precision
	case f == schema.Decimal && t == schema.Decimal:
		return to.Scale >= from.Scale && to.Precision-to.Scale >= from.Precision-from.Scale
	default:
		return f == t || isWiderInteger(f, t) || !f.IsText() && t == schema.Double
	}
}

// Widens reports a cast that keeps every value as it is, and so their order and sums.
func Widens(from, to schema.Type) bool {
	f, t := from.Kind, to.Kind
	return isWiderInteger(f, t) ||
		f == t && f != schema.Char && f != schema.Binary && from.Scale == to.Scale && from.Precision <= to.Precision
}

// IsUnbounded reports STRING and BYTES.
func IsUnbounded(t schema.Type) bool {
	return (t.Kind == schema.VarChar || t.Kind == schema.VarBinary) && t.Precision == schema.Unbounded
}
