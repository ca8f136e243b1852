package jdbc

import (
	"database/sql/driver"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/go-sql-driver/mysql"

	"github.com/tamp-lake/tamp/schema"
)

// These are MySQL's error numbers.
const (
	mySQLDatabaseAccessDenied = 1044
	mySQLAccessDenied         = 1045
	mySQLUnknownDatabase      = 1049
	mySQLDuplicateEntry       = 1062
	mySQLTableAccessDenied    = 1142
	mySQLNoSuchTable          = 1146
	mySQLDataTooLong          = 1406
)

var mySQL = &dialect{
	connector:         connectMySQL,
	longKeySuffix:     " CHARACTER SET utf8mb3", // With four bytes to a character, the key would pass InnoDB's limit.
	now:               "UTC_TIMESTAMP()",
	isDuplicate:       isMySQLError(mySQLDuplicateEntry),
	isMissingTable:    isMySQLError(mySQLNoSuchTable),
	mayBeMissingTable: isMySQLError(mySQLNoSuchTable, mySQLTableAccessDenied),
	isPermanent: isMySQLError(mySQLDatabaseAccessDenied, mySQLAccessDenied, mySQLUnknownDatabase,
		mySQLTableAccessDenied, mySQLNoSuchTable, mySQLDataTooLong),
}

// isMySQLError returns a test for errors that have one of the numbers.
func isMySQLError(numbers ...uint16) func(error) bool {
	return func(err error) bool {
		failure, ok := errors.AsType[*mysql.MySQLError](err)
		return ok && slices.Contains(numbers, failure.Number)
	}
}

// mySQLProperties are the properties of Connector/J that we accept. The first line chooses TLS, and the others only tune that driver.
var mySQLProperties = strings.Fields(`sslMode useSSL requireSSL verifyServerCertificate
	allowPublicKeyRetrieval serverTimezone connectionTimeZone useUnicode characterEncoding autoReconnect failOverReadOnly maxReconnects
	connectTimeout socketTimeout tcpKeepAlive rewriteBatchedStatements allowMultiQueries zeroDateTimeBehavior tinyInt1isBit
	cachePrepStmts useServerPrepStmts prepStmtCacheSize prepStmtCacheSqlLimit
	nullCatalogMeansCurrent nullDatabaseMeansCurrent useLegacyDatetimeCode`)

func connectMySQL(a address) (_ driver.Connector, err error) {
	for _, name := range slices.Sorted(maps.Keys(a.properties)) {
		if !slices.Contains(mySQLProperties, name) {
			return nil, errProperty(name)
		}
	}
	if strings.Contains(a.hosts, ",") {
		return nil, fmt.Errorf("a list of MySQL hosts is %w: name the primary", schema.ErrUnsupported)
	}
	config := mysql.NewConfig()
	config.Net = "tcp"
	config.Addr = a.hosts
	config.DBName = a.database
	config.User = a.user
	config.Passwd = a.password
	config.ParseTime = true
	config.InterpolateParams = true
	config.Logger = &mysql.NopLogger{}
	config.Params = map[string]string{"time_zone": "'+00:00'", "autocommit": "1"}
	config.TLSConfig, err = mySQLTLS(a.properties)
	if err != nil {
		return nil, err
	}
	return mysql.NewConnector(config)
}

// mySQLTLS returns the client library's name for a mode of TLS. The mode never checks less than
// Connector/J would: where Connector/J checks only the authority, it checks the host's name too.
func mySQLTLS(properties map[string]string) (string, error) {
	is := func(name, value string) bool { return strings.EqualFold(properties[name], value) }
	mode := strings.ToUpper(properties["sslMode"])
	switch {
	case mode == "DISABLED", mode == "" && is("useSSL", "false"):
		return "false", nil
	case mode == "VERIFY_CA", mode == "VERIFY_IDENTITY", mode == "" && is("verifyServerCertificate", "true"):
		return "true", nil
	case mode == "REQUIRED", mode == "" && is("requireSSL", "true"):
		return "skip-verify", nil
	case mode == "PREFERRED", mode == "":
		return "preferred", nil
	}
	return "", errors.New("the JDBC property sslMode: expected DISABLED, PREFERRED, REQUIRED, VERIFY_CA or VERIFY_IDENTITY")
}
