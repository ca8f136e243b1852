package catalog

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

var mySQL = &dialect{
	connector:         connectMySQL,
	forLongKeys:       " CHARACTER SET utf8mb3", // With four bytes to a character, the key would pass InnoDB's limit.
	now:               "UTC_TIMESTAMP()",
	isDuplicate:       func(err error) bool { return mySQLNumber(err) == 1062 },
	isMissingTable:    func(err error) bool { return mySQLNumber(err) == 1146 },
	mayBeMissingTable: func(err error) bool { return mySQLNumber(err) == 1146 || mySQLNumber(err) == 1142 },
	isRefusal: func(err error) bool {
		return slices.Contains([]uint16{1044, 1045, 1049, 1142, 1146, 1406}, mySQLNumber(err))
	},
}

func mySQLNumber(err error) uint16 {
	if failure, ok := errors.AsType[*mysql.MySQLError](err); ok {
		return failure.Number
	}
	return 0
}

// mySQLProperties are those of Connector/J that choose TLS, and then those that only tune that driver.
var mySQLProperties = strings.Fields(`sslMode useSSL requireSSL verifyServerCertificate
	allowPublicKeyRetrieval serverTimezone connectionTimeZone useUnicode characterEncoding autoReconnect failOverReadOnly maxReconnects
	connectTimeout socketTimeout tcpKeepAlive rewriteBatchedStatements allowMultiQueries zeroDateTimeBehavior tinyInt1isBit
	cachePrepStmts useServerPrepStmts prepStmtCacheSize prepStmtCacheSqlLimit nullCatalogMeansCurrent nullDatabaseMeansCurrent useLegacyDatetimeCode`)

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
	if config.TLSConfig, err = mySQLTLS(a.properties); err != nil {
		return nil, err
	}
	return mysql.NewConnector(config)
}

// mySQLTLS never checks less than Connector/J would. Where that checks only the authority, it checks the host's name too.
func mySQLTLS(properties map[string]string) (string, error) {
	is := func(name, value string) bool { return strings.EqualFold(properties[name], value) }
	switch mode := strings.ToUpper(properties["sslMode"]); {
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
