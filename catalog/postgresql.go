package catalog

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

var postgreSQL = &dialect{
	connector:         connectPostgreSQL,
	numbersParameters: true,
	now:               "NOW() AT TIME ZONE 'UTC'",
	stampsLocalTime:   true,
	isDuplicate:       func(err error) bool { return postgreSQLState(err) == "23505" },
	isMissingTable:    func(err error) bool { return postgreSQLState(err) == "42P01" },
	mayBeMissingTable: func(err error) bool { return postgreSQLState(err) == "42P01" },
	isRefusal: func(err error) bool {
		state := postgreSQLState(err)
		return state != "" && slices.Contains([]string{"22", "28", "3D", "3F", "42"}, state[:min(len(state), 2)])
	},
}

func postgreSQLState(err error) string {
	if failure, ok := errors.AsType[*pgconn.PgError](err); ok {
		return failure.Code
	}
	return ""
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
		switch native, known := postgreSQLProperties[name]; {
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
	config, err := pgx.ParseConfig("postgres://" + a.hosts + "/" + url.PathEscape(a.database) + "?" + strings.ReplaceAll(query.Encode(), "+", "%20"))
	if err != nil {
		return nil, err
	}
	if a.password != "" {
		config.Password = a.password
	}
	config.DefaultQueryExecMode = pgx.QueryExecModeExec // One round trip, and nothing for a connection pooler to lose.
	return stdlib.GetConnector(*config), nil
}
