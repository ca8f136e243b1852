package jdbc

import (
	"database/sql/driver"
	"errors"
	"maps"
	"net/url"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"
)

// These are PostgreSQL's error codes. One of two characters stands for a whole class.
const (
	postgreSQLDataException    = "22"
	postgreSQLUniqueViolation  = "23505"
	postgreSQLBadAuthorization = "28"
	postgreSQLBadDatabaseName  = "3D"
	postgreSQLBadSchemaName    = "3F"
	postgreSQLSyntaxOrAccess   = "42"
	postgreSQLUndefinedTable   = "42P01"
)

var postgreSQL = &dialect{
	connector:         connectPostgreSQL,
	numbersParameters: true,
	now:               "NOW() AT TIME ZONE 'UTC'",
	locksInLocalTime:  true,
	isDuplicate:       isPostgreSQLError(postgreSQLUniqueViolation),
	isMissingTable:    isPostgreSQLError(postgreSQLUndefinedTable),
	mayBeMissingTable: isPostgreSQLError(postgreSQLUndefinedTable),
	isPermanent: isPostgreSQLError(postgreSQLDataException, postgreSQLBadAuthorization,
		postgreSQLBadDatabaseName, postgreSQLBadSchemaName, postgreSQLSyntaxOrAccess),
}

// isPostgreSQLError returns a test for errors that have one of the codes.
func isPostgreSQLError(codes ...string) func(error) bool {
	return func(err error) bool {
		failure, ok := errors.AsType[*pgconn.PgError](err)
		return ok && slices.ContainsFunc(codes, func(code string) bool { return strings.HasPrefix(failure.Code, code) })
	}
}

// postgreSQLProperties gives the JDBC driver's properties their names in libpq. Those without one only tune that driver.
var postgreSQLProperties = map[string]string{
	"sslmode": "sslmode", "sslrootcert": "sslrootcert", "sslcert": "sslcert", "sslkey": "sslkey",
	"currentSchema": "search_path", "ApplicationName": "application_name", "options": "options", "connectTimeout": "connect_timeout",

	"loginTimeout": "", "socketTimeout": "", "tcpKeepAlive": "", "prepareThreshold": "", "reWriteBatchedInserts": "", "stringtype": "",
	"defaultRowFetchSize": "", "loggerLevel": "", "targetServerType": "", "useUnicode": "", "characterEncoding": "",
}

func connectPostgreSQL(a address) (driver.Connector, error) {
	query := url.Values{"application_name": {"tamp"}}
	if strings.Contains(a.hosts, ",") { // A standby cannot take the lock.
		query.Set("target_session_attrs", "read-write")
	}
	for _, name := range slices.Sorted(maps.Keys(a.properties)) { // sslmode comes after ssl, and so wins.
		native, known := postgreSQLProperties[name]
		switch {
		case name == "ssl":
			if !strings.EqualFold(a.properties[name], "false") {
				query.Set("sslmode", "verify-full")
			}
		case !known:
			return nil, errProperty(name)
		case native != "":
			query.Set(native, a.properties[name])
		}
	}
	if a.user != "" {
		query.Set("user", a.user)
	}
	parameters := strings.ReplaceAll(query.Encode(), "+", "%20") // libpq does not read + as a space.
	config, err := pgx.ParseConfig("postgres://" + a.hosts + "/" + url.PathEscape(a.database) + "?" + parameters)
	if err != nil {
		return nil, err
	}
	if a.password != "" {
		config.Password = a.password
	}
	config.DefaultQueryExecMode = pgx.QueryExecModeExec // One round trip, and nothing for a connection pooler to lose.
	return stdlib.GetConnector(*config), nil
}
