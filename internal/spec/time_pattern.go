package spec

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/tamp-lake/tamp/schema"
)

// timePattern reads local times as a pattern of Java's DateTimeFormatter does. Go's layouts cannot
// stand in for it: they take text that Java rejects, such as "7" for HH, and reject some that it takes.
type timePattern struct {
	// text has a group for each field, named by the field's letter.
	text *regexp.Regexp
	// lenient lets a field overflow into the next, so that month 13 is next January.
	lenient bool
}

var (
	// defaultTimePattern is what Paimon uses without partition.timestamp-formatter.
	defaultTimePattern = timePattern{
		text:    regexp.MustCompile(`^(?P<y>\d{1,10})-(?P<M>\d\d?)-(?P<d>\d\d?)(?: (?P<H>\d\d?):(?P<m>\d\d?):(?P<s>\d\d?)(?:\.\d{1,9})?)?$`),
		lenient: true,
	}

	patternPart   = regexp.MustCompile(`(?s)y+|u+|M+|d+|H+|m+|s+|S+|'[^']+'|.`)
	patternFields = map[string]string{
		"yyyy": `(?P<y>\d{4})`, "uuuu": `(?P<y>\d{4})`, "yy": `(?P<yy>\d\d)`, "uu": `(?P<yy>\d\d)`,
		"MM": `(?P<M>\d\d)`, "M": `(?P<M>\d\d?)`, "dd": `(?P<d>\d\d)`, "d": `(?P<d>\d\d?)`,
		"HH": `(?P<H>\d\d)`, "H": `(?P<H>\d\d?)`, "mm": `(?P<m>\d\d)`, "m": `(?P<m>\d\d?)`,
		"ss": `(?P<s>\d\d)`, "s": `(?P<s>\d\d?)`, "SSS": `\d{3}`, "SSSSSS": `\d{6}`, "SSSSSSSSS": `\d{9}`,
		"[": `(?:`, "]": `)?`,
	}
	reservedInPattern = regexp.MustCompile(`^[A-Za-z'{}#]`)
)

func compileTimePattern(formatter string) (timePattern, error) {
	if formatter == "" {
		return defaultTimePattern, nil
	}
	unsupported := fmt.Errorf("option partition.timestamp-formatter=%s is %w: give yyyy, MM and dd, and perhaps HH, mm and ss",
		formatter, schema.ErrUnsupported)
	var expression strings.Builder
	for _, part := range patternPart.FindAllString(formatter, -1) {
		switch {
		case patternFields[part] != "":
			expression.WriteString(patternFields[part])
		case len(part) > 2 && part[0] == '\'':
			expression.WriteString(regexp.QuoteMeta(part[1 : len(part)-1]))
		case reservedInPattern.MatchString(part):
			return timePattern{}, unsupported
		default:
			expression.WriteString(regexp.QuoteMeta(part))
		}
	}
	text, err := regexp.Compile("^" + expression.String() + "$")
	if err != nil {
		return timePattern{}, unsupported
	}
	return timePattern{text: text}, nil
}

// namesDay reports whether the pattern has a whole date. Without one it matches nothing, in Java too.
func (p timePattern) namesDay() bool {
	has := func(field string) bool { return p.text.SubexpIndex(field) >= 0 }
	return (has("y") || has("yy")) && has("M") && has("d")
}

func (p timePattern) parse(text string) (_ time.Time, ok bool) {
	match := p.text.FindStringSubmatch(text)
	fields := map[string]int{}
	for i, digits := range match {
		if name := p.text.SubexpNames()[i]; name != "" && digits != "" {
			fields[name], _ = strconv.Atoi(digits)
		}
	}
	year, hasYear := fields["y"]
	if ofCentury, has := fields["yy"]; has {
		year = 2000 + ofCentury
		hasYear = true
	}
	if !hasYear {
		return time.Time{}, false
	}
	month := time.Month(fields["M"])
	day := fields["d"]
	hour := fields["H"]
	minute := fields["m"]
	second := fields["s"]
	if !p.lenient {
		endOfDay := hour == 24 && minute == 0 && second == 0
		if year < 1 || month < 1 || month > 12 || day < 1 || day > 31 || hour > 23 && !endOfDay || minute > 59 || second > 59 {
			return time.Time{}, false
		}
		daysInMonth := time.Date(year, month+1, 0, 0, 0, 0, 0, time.UTC).Day()
		day = min(day, daysInMonth) // Java takes 30 February for the month's last day.
	}
	return time.Date(year, month, day, hour, minute, second, 0, time.Local), true
}
