package catalog

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/tamp-lake/tamp/internal/redact"
	"github.com/tamp-lake/tamp/schema"
)

// statementTimeout ends the wait on a connection that has died silently.
const statementTimeout = 15 * time.Second

// dialect is what differs between the kinds of server.
type dialect struct {
	connector         func(address) (driver.Connector, error)
	numbersParameters bool
	// forLongKeys ends the definition of a table whose key is four names.
	forLongKeys string
	// now is the server's time in UTC, as precise as a lock's stamp.
	now string
	// stampsLocalTime says that a lock's stamp is the wall time of its holder's zone, and does not name the zone.
	stampsLocalTime             bool
	isDuplicate, isMissingTable func(error) bool
	// mayBeMissingTable is isMissingTable, and also what a server says that hides from this user whether the table exists.
	mayBeMissingTable func(error) bool
	// isRefusal tells an answer that another try would get too, such as a wrong password or a missing right.
	isRefusal func(error) bool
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

// databaseError has words that are safe to show. It hides its cause from errors.Is and
// errors.As, since a driver's error can hold the password, or match store.ErrNotFound.
type databaseError struct {
	text  string
	cause error
}

func (e *databaseError) Error() string { return e.text }

func (e *databaseError) Is(target error) bool {
	return (target == context.Canceled || target == schema.ErrUnsupported) && errors.Is(e.cause, target)
}

func (d *database) explain(err error) error {
	if err == nil {
		return nil
	}
	return &databaseError{fmt.Sprintf("the catalog %s: %s", d.address, strings.Join(strings.Fields(redact.Text(err.Error())), " ")), err}
}

// failedWith reports whether an error is the database's, and of a kind.
func failedWith(err error, kind func(error) bool) bool {
	failure, ok := errors.AsType[*databaseError](err)
	return ok && kind(failure.cause)
}

// mayPass reports a failure of the database that may not last, and that may have come after a statement took effect.
func (d *database) mayPass(err error) bool {
	return failedWith(err, func(cause error) bool { return !d.isRefusal(cause) })
}

func (d *database) spell(statement string) string {
	for i := 1; d.numbersParameters && strings.Contains(statement, "?"); i++ {
		statement = strings.Replace(statement, "?", "$"+strconv.Itoa(i), 1)
	}
	return statement
}

// exec returns the number of rows that a statement changed.
func (d *database) exec(ctx context.Context, statement string, args ...any) (int64, error) {
	ctx, cancel := context.WithTimeout(ctx, statementTimeout)
	defer cancel()
	result, err := d.pool.ExecContext(ctx, d.spell(statement), args...)
	if err != nil {
		return 0, d.explain(err)
	}
	changed, err := result.RowsAffected()
	return changed, d.explain(err)
}

// query calls scan for each row. It tries again on another connection, as one that lay idle may have died.
func (d *database) query(ctx context.Context, scan func(*sql.Rows) error, statement string, args ...any) error {
	ctx, cancel := context.WithTimeout(ctx, statementTimeout)
	defer cancel()
	rows, err := d.pool.QueryContext(ctx, d.spell(statement), args...)
	for idle := d.pool.Stats().Idle; err != nil && !d.isRefusal(err) && idle >= 0 && ctx.Err() == nil; idle-- {
		rows, err = d.pool.QueryContext(ctx, d.spell(statement), args...)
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

// texts returns a query's one column.
func (d *database) texts(ctx context.Context, statement string, args ...any) (texts []string, err error) {
	err = d.query(ctx, func(rows *sql.Rows) error {
		texts = append(texts, "")
		return rows.Scan(&texts[len(texts)-1])
	}, statement, args...)
	return texts, err
}

// ensure creates a table unless it exists. It asks first, so that a user without the right to create can go on.
func (d *database) ensure(ctx context.Context, table, definition string) error {
	look := func() error {
		_, err := d.texts(ctx, "SELECT 1 FROM "+table+" WHERE 1 = 0")
		return err
	}
	if err := look(); !failedWith(err, d.isMissingTable) {
		return err
	}
	if _, err := d.exec(ctx, "CREATE TABLE "+table+" "+definition); err != nil && look() != nil { // Another may have been quicker.
		return err
	}
	return nil
}
