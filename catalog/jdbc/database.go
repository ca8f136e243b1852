package jdbc

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/tamp-lake/tamp/internal/base/redact"
	"github.com/tamp-lake/tamp/schema"
)

// statementTimeout ends the wait on a connection that has died silently.
const statementTimeout = 15 * time.Second

// dialect is what differs between the kinds of server.
type dialect struct {
	connector func(address) (driver.Connector, error)
	// numbersParameters says that parameters are written $1, $2, and not as question marks.
	numbersParameters bool
	// longKeySuffix ends the definition of a table whose key is four names.
	longKeySuffix string
	// now is the SQL for the server's time in UTC, as precise as a lock's timestamp.
	now string
	// locksInLocalTime says that a lock's timestamp is the wall time of its holder's zone, and does not name the zone.
	locksInLocalTime bool

	isDuplicate, isMissingTable func(error) bool
	// mayBeMissingTable also accepts "permission denied", if the server says that whether or not the table exists.
	mayBeMissingTable func(error) bool
	// isPermanent reports an answer that another attempt would get too, such as a wrong password or a missing right.
	isPermanent func(error) bool
}

var dialects = map[string]*dialect{"postgresql": postgreSQL, "postgres": postgreSQL, "mysql": mySQL}

// database runs single statements, with ? for each parameter. It has no transactions:
// one that a paused process left open would block Java for longer than any lock lasts.
type database struct {
	*dialect
	address address
	pool    *sql.DB
}

func openDatabase(a address, poolSize int) (*database, error) {
	d := &database{dialect: dialects[a.scheme], address: a}
	connector, err := d.connector(a)
	if err != nil {
		return nil, d.explain(err)
	}
	d.pool = sql.OpenDB(connector)
	d.pool.SetMaxOpenConns(poolSize)
	d.pool.SetMaxIdleConns(poolSize)
	d.pool.SetConnMaxIdleTime(time.Minute)
	return d, nil
}

// databaseError has a message that is safe to show. It hides its cause from errors.Is and
// errors.As, since a client library's error can hold the password, or match store.ErrNotFound.
type databaseError struct {
	text  string
	cause error
}

func (e *databaseError) Error() string { return e.text }

func (e *databaseError) Is(target error) bool {
	return (target == context.Canceled || target == schema.ErrUnsupported) && errors.Is(e.cause, target)
}

// explain makes a databaseError, whose message is one line without secrets.
func (d *database) explain(err error) error {
	if err == nil {
		return nil
	}
	message := strings.Join(strings.Fields(redact.Text(err.Error())), " ")
	return &databaseError{text: fmt.Sprintf("the catalog %s: %s", d.address, message), cause: err}
}

// failedWith reports whether an error is the database's, and of the kind that a function of the dialect accepts.
func failedWith(err error, kind func(error) bool) bool {
	failure, ok := errors.AsType[*databaseError](err)
	return ok && kind(failure.cause)
}

// isTransient reports a failure of the database that may not last, and that may have come after a statement took effect.
func (d *database) isTransient(err error) bool {
	return failedWith(err, func(cause error) bool { return !d.isPermanent(cause) })
}

// withParameters writes a statement's question marks as the server wants them.
func (d *database) withParameters(statement string) string {
	if !d.numbersParameters {
		return statement
	}
	for i := 1; strings.Contains(statement, "?"); i++ {
		statement = strings.Replace(statement, "?", "$"+strconv.Itoa(i), 1)
	}
	return statement
}

// exec returns the number of rows that a statement changed.
func (d *database) exec(ctx context.Context, statement string, args ...any) (int64, error) {
	ctx, cancel := context.WithTimeout(ctx, statementTimeout)
	defer cancel()
	result, err := d.pool.ExecContext(ctx, d.withParameters(statement), args...)
	if err != nil {
		return 0, d.explain(err)
	}
	changed, err := result.RowsAffected()
	return changed, d.explain(err)
}

// query calls scan for each row. Connections that lay idle may all have
// died, so after a failure it tries once for each of them, and once more.
func (d *database) query(ctx context.Context, scan func(*sql.Rows) error, statement string, args ...any) error {
	ctx, cancel := context.WithTimeout(ctx, statementTimeout)
	defer cancel()
	rows, err := d.pool.QueryContext(ctx, d.withParameters(statement), args...)
	for range d.pool.Stats().Idle + 1 {
		if err == nil || d.isPermanent(err) || ctx.Err() != nil {
			break
		}
		rows, err = d.pool.QueryContext(ctx, d.withParameters(statement), args...)
	}
	if err != nil {
		return d.explain(err)
	}
	defer rows.Close()
	for rows.Next() {
		if err := scan(rows); err != nil {
			return d.explain(err)
		}
	}
	return d.explain(rows.Err())
}

// queryColumn returns the values of a query that has one column.
func (d *database) queryColumn(ctx context.Context, statement string, args ...any) ([]string, error) {
	var values []string
	scan := func(rows *sql.Rows) error {
		var value string
		err := rows.Scan(&value)
		values = append(values, value)
		return err
	}
	err := d.query(ctx, scan, statement, args...)
	return values, err
}

// ensureTable creates a table unless it exists. It asks first, so that a user without the right to create can go on.
func (d *database) ensureTable(ctx context.Context, table, definition string) error {
	probe := func() error {
		_, err := d.queryColumn(ctx, "SELECT 1 FROM "+table+" WHERE 1 = 0")
		return err
	}
	if err := probe(); !failedWith(err, d.isMissingTable) {
		return err
	}
	_, err := d.exec(ctx, "CREATE TABLE "+table+" "+definition)
	if err != nil && probe() == nil { // Another process was quicker.
		return nil
	}
	return err
}
