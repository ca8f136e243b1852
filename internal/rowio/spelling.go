package rowio

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/tamp-lake/tamp/internal/value"
	"github.com/tamp-lake/tamp/schema"
)

// speller reads values as people and spreadsheets write them. It never guesses between two readings.
type speller struct {
	Dialect
	// european is set if a point may separate thousands, as in a file of semicolons.
	european bool
}

var (
	errAmbiguousNumber = errors.New("its separator may mark thousands or the fraction; say which with --decimal point or --decimal comma")
	errAmbiguousDate   = errors.New("its day and month could be either way round; say which with --date-order dmy or --date-order mdy")
	errShortYear       = errors.New("its year has no century")

	oneSeparator = regexp.MustCompile(`^[-+]?[1-9]\d{0,2}[.,]\d{3}$`)
	groupedPoint = regexp.MustCompile(`^[-+]?[1-9]\d{0,2}((,\d{3})+|( \d{3})+|('\d{3})+)(\.\d*)?$`)
	groupedComma = regexp.MustCompile(`^[-+]?([1-9]\d{0,2}((\.\d{3})+|( \d{3})+|('\d{3})+)|\d*)(,\d*)?([eE][-+]?\d+)?$`)
	numberSigns  = strings.NewReplacer("\u2212", "-", "\u00A0", " ", "\u202F", " ", "\u2009", " ", "\u2019", "'")

	numericDate = regexp.MustCompile(`^(\d{1,4})([-/.]) ?(\d{1,2})[-/.] ?(\d{1,4})\b\.?`)
	compactDate = regexp.MustCompile(`^(\d{4})(\d\d)(\d\d)(?:T(\d\d)(\d\d)(\d\d))?\b`)
	namedDate   = regexp.MustCompile(`^(?:[A-Za-z]{3,9}, )?(?:(\d{1,2})[-. ]+([A-Za-z]{3,9})|([A-Za-z]{3,9})\.? (\d{1,2}))[-., ]+(\d{2,4})\b`)
	looseClock  = regexp.MustCompile(`^(\d{1,2})(:\d\d(?::\d\d(?:[.,]\d+)?)?) ?(?i:([ap])\.?m\.?)? ?(Z|UTC|GMT|[-+][\d:]+)?$`)
)

func (s *speller) parse(t schema.Type, text string) (value.Datum, error) {
	if t.Kind.IsText() {
		if !utf8.ValidString(text) {
			return value.Null, value.Misfit(text, t, errors.New(encodingHint))
		}
		return value.Parse(t, text)
	}
	standard, err := s.standardise(t.Kind, strings.TrimSpace(text))
	if err != nil {
		return value.Null, value.Misfit(text, t, err)
	}
	d, err := value.Parse(t, standard)
	if err != nil && standard != text {
		return d, value.Misfit(text, t, errors.Unwrap(err))
	}
	return d, err
}

// standardise respells text as value.Parse reads it. What it does not recognise, it leaves for that to refuse.
func (s *speller) standardise(kind schema.Kind, text string) (string, error) {
	switch {
	case kind == schema.Boolean && slices.Contains([]string{"t", "y", "yes", "1"}, strings.ToLower(text)):
		return "true", nil
	case kind == schema.Boolean && slices.Contains([]string{"f", "n", "no", "0"}, strings.ToLower(text)):
		return "false", nil
	case kind.IsInteger(), kind.IsFloat(), kind == schema.Decimal:
		return s.number(kind, text)
	case kind == schema.Time:
		return standardClock(text), nil
	case kind == schema.Date, kind.IsTimestamp():
		return s.dateTime(kind, text)
	}
	return text, nil
}

func (s *speller) number(kind schema.Kind, text string) (string, error) {
	plain := !strings.ContainsFunc(text, func(r rune) bool { return r == ',' || r == ' ' || r == '\'' || r >= utf8.RuneSelf })
	if pointIsSure := s.Decimal == "point" || s.Decimal == "" && !s.european && !kind.IsInteger(); plain && (pointIsSure || !strings.Contains(text, ".")) {
		return text, nil
	}
	switch text = numberSigns.Replace(text); {
	case s.Decimal == "" && oneSeparator.MatchString(text) && (s.european || kind.IsInteger() || strings.Contains(text, ",")):
		return "", errAmbiguousNumber
	case s.Decimal != "comma" && groupedPoint.MatchString(text):
		return strings.NewReplacer(",", "", " ", "", "'", "").Replace(text), nil
	case s.Decimal != "point" && groupedComma.MatchString(text):
		return strings.NewReplacer(".", "", " ", "", "'", "", ",", ".").Replace(text), nil
	case s.Decimal == "comma" && strings.Contains(text, "."):
		return "", errors.New("it has a point, and --decimal is comma")
	}
	return text, nil
}

func (s *speller) dateTime(kind schema.Kind, text string) (string, error) {
	const dateLength = len(time.DateOnly)
	if len(text) >= dateLength && text[4] == '-' && text[7] == '-' && (len(text) == dateLength || kind != schema.Date && text[dateLength] == 'T') {
		return text, nil
	}
	date, rest, err := s.cutDate(text)
	if date == "" {
		return text, err
	}
	clock := standardClock(strings.TrimLeft(rest, "T, "))
	if clock == "" || kind == schema.Date && strings.Trim(clock, "0:.") == "" { // Spreadsheets add midnight to dates.
		return date, nil
	}
	return date + "T" + clock, nil
}

// cutDate returns "" if the text does not start with a date that it knows.
func (s *speller) cutDate(text string) (date, rest string, err error) {
	var year, month, day string
	var m []string
	if m = compactDate.FindStringSubmatch(text); m != nil {
		if year, month, day = m[1], m[2], m[3]; m[4] != "" {
			rest = m[4] + ":" + m[5] + ":" + m[6]
		}
	} else if m = namedDate.FindStringSubmatch(text); m != nil {
		year, month, day = m[5], monthNumber(m[2]+m[3]), m[1]+m[4]
	} else if m = numericDate.FindStringSubmatch(text); m == nil {
		return "", "", nil
	} else if len(m[1]) == 4 {
		year, month, day = m[1], m[3], m[4]
	} else if year = m[4]; len(year) == 4 {
		if day, month, err = s.dayAndMonth(m[1], m[3], m[2]); err != nil {
			return "", "", err
		}
	}
	if len(year) != 4 {
		return "", "", errShortYear
	}
	return fmt.Sprintf("%s-%02s-%02s", year, month, day), rest + text[len(m[0]):], nil
}

func (s *speller) dayAndMonth(first, second, separator string) (day, month string, err error) {
	a, _ := strconv.Atoi(first)
	b, _ := strconv.Atoi(second)
	switch {
	case s.DateOrder == "mdy", s.DateOrder == "" && b > 12:
		return second, first, nil
	case s.DateOrder == "dmy", a > 12, a == b, separator == ".": // Nobody puts the month first with points.
		return first, second, nil
	}
	return "", "", errAmbiguousDate
}

func monthNumber(name string) string {
	for month := time.January; month <= time.December; month++ {
		if strings.HasPrefix(strings.ToLower(month.String()), strings.ToLower(name)) {
			return strconv.Itoa(int(month))
		}
	}
	return name
}

func standardClock(text string) string {
	m := looseClock.FindStringSubmatch(numberSigns.Replace(text))
	if m == nil {
		return text
	}
	hour, _ := strconv.Atoi(m[1])
	if half := strings.ToLower(m[3]); half != "" && (hour < 1 || hour > 12) {
		return text
	} else if half != "" {
		hour = hour%12 + 12*strings.Count(half, "p")
	}
	if m[4] == "UTC" || m[4] == "GMT" {
		m[4] = "Z"
	}
	return fmt.Sprintf("%02d%s%s", hour, strings.Replace(m[2], ",", ".", 1), m[4])
}
