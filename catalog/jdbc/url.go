package jdbc

import (
	"cmp"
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

// No error quotes more of a URL than these patterns admit: a password with an odd character can end up in any part.
var (
	// jdbcURL captures the scheme, such as mysql or mysql:replication, and the rest.
	jdbcURL = regexp.MustCompile(`^(?:jdbc:)?([a-z0-9]+(?::[a-z]+)?):(.*)$`)
	// serverPart captures the four parts of //user:password@host:port,host:port/database.
	serverPart = regexp.MustCompile(`^//` +
		`(?:([^:@/]*)(?::([^/]*))?@)?` + // the user and the password, if any
		`((?:(?:[\w.-]+|\[[0-9a-fA-F:.]+\])(?::\d{1,5})?,?)+)` + // the hosts: names or [IPv6], each with or without a port
		`/([^/@&;=]+)$`) // the database
	propertyName = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_.]*$`)
)

var errBadURL = errors.New("the catalog's URL is not of the form jdbc:postgresql://host:port/database?name=value, " +
	"or the same with mysql; odd characters in it need %-escapes")

// parseURL lets the URL's properties win over the given ones, as PostgreSQL's JDBC driver does.
func parseURL(text string, given map[string]string) (address, error) {
	base, query, _ := strings.Cut(text, "?")
	scheme, rest, err := cutScheme(base)
	if err != nil {
		return address{}, err
	}
	server := serverPart.FindStringSubmatch(rest)
	if server == nil {
		return address{}, errBadURL
	}
	user, userErr := url.PathUnescape(server[1])
	password, passwordErr := url.PathUnescape(server[2])
	hosts := server[3]
	database, databaseErr := url.PathUnescape(server[4])
	if errors.Join(userErr, passwordErr, databaseErr) != nil {
		return address{}, errBadURL
	}

	properties := map[string]string{}
	maps.Copy(properties, given)
	properties["user"] = cmp.Or(user, given["user"])
	properties["password"] = cmp.Or(password, given["password"])
	if err := addQuery(properties, query); err != nil {
		return address{}, err
	}
	a := address{
		scheme: scheme, hosts: hosts, database: database,
		user: properties["user"], password: properties["password"], properties: properties,
	}
	delete(a.properties, "user")
	delete(a.properties, "password")
	return a, nil
}

// cutScheme splits jdbc:mysql://host/database into mysql and //host/database. It refuses a scheme without a dialect.
func cutScheme(text string) (scheme, rest string, err error) {
	parts := jdbcURL.FindStringSubmatch(text)
	if parts == nil {
		return "", "", errBadURL
	}
	scheme = parts[1]
	rest = parts[2]
	switch {
	case dialects[scheme] != nil:
		return scheme, rest, nil
	case strings.HasPrefix(text, "jdbc:"), strings.HasPrefix(rest, "//"):
		return "", "", fmt.Errorf("a catalog in %s is %w: give a jdbc:postgresql:// or jdbc:mysql:// URL", scheme, schema.ErrUnsupported)
	}
	return "", "", errBadURL // What looks like a scheme may be a user and a password.
}

// addQuery adds the pairs of name=value&name=value to the properties. Only ssl may come without a value.
func addQuery(properties map[string]string, query string) error {
	for pair := range strings.SplitSeq(query, "&") {
		switch pair {
		case "":
			continue
		case "ssl":
			pair = "ssl=true"
		}
		name, escaped, hasValue := strings.Cut(pair, "=")
		value, err := url.QueryUnescape(escaped)
		if err != nil || !hasValue || !propertyName.MatchString(name) {
			return errBadURL
		}
		properties[name] = value
	}
	return nil
}

func (a address) String() string { return "jdbc:" + a.scheme + "://" + a.hosts + "/" + a.database }

func errProperty(name string) error {
	return fmt.Errorf("the JDBC property %s is %w", name, schema.ErrUnsupported)
}
