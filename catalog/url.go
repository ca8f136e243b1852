package catalog

import (
	"errors"
	"fmt"
	"maps"
	"net/url"
	"regexp"
	"strings"

	"github.com/tamp-lake/tamp/schema"
)

// address is a JDBC URL, parsed. It keeps the password apart from all that may be shown.
type address struct {
	scheme, hosts, database string
	user, password          string
	properties              map[string]string
}

var (
	// No error quotes more of a URL than these patterns admit: a password with an odd character can end up in any part.
	jdbcURL      = regexp.MustCompile(`^(?:jdbc:)?([a-z0-9]+(?::[a-z]+)?):(.*)$`)
	serverPart   = regexp.MustCompile(`^//(?:([^:@/]*)(?::([^/]*))?@)?((?:(?:[\w.-]+|\[[0-9a-fA-F:.]+\])(?::\d{1,5})?,?)+)/([^/@&;=]+)$`)
	propertyName = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_.]*$`)

	errBadURL = errors.New("the catalog's URL is not of the form jdbc:postgresql://host:port/database?name=value, or the same with mysql; odd characters in it need %-escapes")
)

// parseURL lets the URL's properties win over the given ones, as PostgreSQL's JDBC driver does.
func parseURL(text string, properties map[string]string) (a address, err error) {
	base, query, _ := strings.Cut(text, "?")
	whole := jdbcURL.FindStringSubmatch(base)
	if whole == nil {
		return a, errBadURL
	}
	a.scheme = whole[1]
	if dialects[a.scheme] == nil {
		if !strings.HasPrefix(base, "jdbc:") && !strings.HasPrefix(whole[2], "//") {
			return a, errBadURL
		}
		return a, fmt.Errorf("a catalog in %s is %w: give a jdbc:postgresql:// or jdbc:mysql:// URL", a.scheme, schema.ErrUnsupported)
	}
	server := serverPart.FindStringSubmatch(whole[2])
	if server == nil {
		return a, errBadURL
	}
	unescape := func(text string, how func(string) (string, error)) string {
		plain, escapeErr := how(text)
		if escapeErr != nil {
			err = errBadURL
		}
		return plain
	}
	a.hosts = server[3]
	a.database = unescape(server[4], url.PathUnescape)
	a.properties = map[string]string{}
	maps.Copy(a.properties, properties)
	for name, value := range map[string]string{"user": server[1], "password": server[2]} {
		if value != "" {
			a.properties[name] = unescape(value, url.PathUnescape)
		}
	}
	for pair := range strings.FieldsFuncSeq(query, func(r rune) bool { return r == '&' }) {
		name, value, hasValue := strings.Cut(pair, "=")
		if name == "ssl" && !hasValue {
			value = "true"
		} else if !hasValue || !propertyName.MatchString(name) {
			return a, errBadURL
		}
		a.properties[name] = unescape(value, url.QueryUnescape)
	}
	a.user, a.password = a.properties["user"], a.properties["password"]
	delete(a.properties, "user")
	delete(a.properties, "password")
	return a, err
}

func (a address) String() string { return "jdbc:" + a.scheme + "://" + a.hosts + "/" + a.database }

func errProperty(name string) error {
	return fmt.Errorf("the JDBC property %s is %w", name, schema.ErrUnsupported)
}
