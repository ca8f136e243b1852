package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"

	"github.com/tamp-lake/tamp/internal/data/column"
	"github.com/tamp-lake/tamp/internal/private"
	"github.com/tamp-lake/tamp/internal/rowio"
	"github.com/tamp-lake/tamp/table"
	"github.com/tamp-lake/tamp/writer"
)

// loader writes files to a table.
type loader struct {
	command *cobra.Command
	options writer.Options
	dialect rowio.Dialect
	// A commit comes at the end of each file, and after everyRows or everyTime if set.
	everyRows int64
	everyTime time.Duration

	writer     *writer.Writer
	identifier int64 // of the next commit
	// committing is the result of a commit that runs while the next is read, and committingRows its rows.
	committing     <-chan error
	committingRows int64
	// firstNew is the least identifier that is no replay.
	firstNew int64
	progress *progressbar.ProgressBar
	// pending rows await the next commit; the other counts are of commits so far.
	pending, rows, commits, replays int64
}

func writeCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "write TABLE FILE...",
		Short: "Write Parquet, JSON lines or CSV, one commit for each file",
		Long: `Write rows from Parquet, JSON lines or CSV; - is standard input.

Each file is one commit. Rows of one key merge by the table's merge-engine, so by
default the last wins. In a column _op, -D and -U retract, and +I and +U add. A
missing column is null. A bad row stops the command, and nothing of its commit is written.

Unless the table is write-only, write also compacts and expires snapshots.`,
		Example: `  tamp write orders monday.csv tuesday.parquet
  tail -f events.jsonl | tamp write orders - --commit-every 5s
  tamp write orders part-*.parquet --commit-user nightly --commit-id 100   # safe to run again`,
		Args: operands("TABLE", "FILE..."),
	}
	l := &loader{command: command, identifier: -1}
	command.Flags().Var(parsedFlag{"ROWS|DURATION", l.setCommitEvery}, "commit-every", "also commit after so many rows, or so much time")
	command.Flags().StringVar(&l.options.CommitUser, "commit-user", "", "a `name` under which identifiers that were committed before are skipped")
	valueFlag(command, &l.identifier, "commit-id", "N", "the first commit's identifier (default: the user's next)", parseWhole)
	command.Flags().BoolVar(&l.options.Overwrite, "overwrite", false, "replace the partitions that the files have rows for, in one commit")
	command.MarkFlagsMutuallyExclusive("overwrite", "commit-every")
	command.Flags().StringVar(&l.options.Notify, "notify", "", "wake the tamp service at this `URL` after each commit; its token comes from "+tokenVariable)
	l.options.NotifyToken = os.Getenv(tokenVariable)
	dialectFlags(command, &l.dialect)
	onTable(command, func(t *table.Table, files []string) error { return l.run(command.Context(), t, files) })
	return command
}

func (l *loader) setCommitEvery(text string) (err error) {
	if l.everyRows, err = strconv.ParseInt(text, 10, 64); err != nil {
		l.everyTime, _ = parseDuration(text)
	}
	if l.everyRows <= 0 && l.everyTime <= 0 {
		return errors.New("expected a number of rows, or a duration such as 5s")
	}
	return nil
}

func (l *loader) run(ctx context.Context, t *table.Table, files []string) (err error) {
	switch {
	case l.identifier >= 0 && l.options.CommitUser == "":
		return usagef("--commit-id needs --commit-user")
	case l.identifier >= 0 && l.everyTime > 0:
		return usagef("--commit-id needs the same rows in each commit when it is replayed, so give --commit-every a number of rows")
	case slices.Contains(files[slices.Index(files, rowio.Stdin)+1:], rowio.Stdin):
		return usagef("standard input can be read only once")
	}
	size, err := totalSize(files)
	if err != nil {
		return err
	}
	if l.writer, err = writer.New(ctx, t, l.options); err != nil {
		return err
	}
	if l.identifier < 0 {
		last, _ := l.writer.LastCommitted()
		l.identifier = last + 1
	}
	l.noteReplays()
	expectWriteBuffer()
	l.progress = newProgress("writing", size, true)
	for i := 0; i < len(files) && err == nil; i++ {
		if err = l.load(ctx, files[i]); err == nil && (!l.options.Overwrite || i == len(files)-1) {
			err = l.commit(ctx)
		}
	}
	if errors.Is(err, context.Canceled) && l.everyTime > 0 { // A stream ends by a signal, and its rows cannot be read again.
		ctx = context.WithoutCancel(ctx)
		err = l.commit(ctx)
	}
	err = cmp.Or(l.awaitCommit(), err)
	closeErr := l.writer.Close(ctx)
	_ = l.progress.Finish()
	l.summarize(err == nil)
	if err != nil {
		return err
	}
	return closeErr
}

// totalSize also finds a missing file before anything is committed. It returns -1 if a size is unknown.
func totalSize(files []string) (total int64, err error) {
	known := true
	for _, name := range files {
		if name == rowio.Stdin {
			known = false
			continue
		}
		info, err := os.Stat(name)
		if err != nil {
			return 0, fmt.Errorf("%s: %w", name, errors.Unwrap(err))
		}
		if info.IsDir() {
			return 0, fmt.Errorf("%s is a directory; name the files in it", name)
		}
		total += info.Size()
		known = known && info.Mode().IsRegular()
	}
	if !known || total == 0 {
		return -1, nil
	}
	return total, nil
}

func (l *loader) summarize(succeeded bool) {
	if succeeded || l.commits > 0 {
		note(l.command, "Wrote %s in %s", count(l.rows, "row"), count(l.commits, "commit"))
	}
	if l.replays > 0 {
		note(l.command, "Skipped %s that %s had made already", count(l.replays, "commit"), l.options.CommitUser)
	}
}

const batchesAhead = 8

// parsed is a batch from the goroutine that reads, or its failure.
type parsed struct {
	input *rowio.Input
	batch *rowio.Batch
	err   error
}

// load reads ahead in a goroutine, which also lets the clock and signals act while a pipe is silent.
func (l *loader) load(ctx context.Context, name string) error {
	reading, stop := context.WithCancel(ctx)
	defer stop()
	batches := make(chan parsed, batchesAhead)
	go l.read(reading, name, batches)

	var due <-chan time.Time
	if l.everyTime > 0 {
		due = time.Tick(l.everyTime + rand.N(l.everyTime/10+1)) // Writers that started together drift apart.
	}
	for shown := int64(0); ; {
		var err error
		select {
		case <-ctx.Done():
			return ctx.Err()
		case result := <-l.committing:
			err = l.settle(result)
		case <-due:
			err = l.commit(ctx)
		case p, more := <-batches:
			if !more || p.err != nil {
				return errors.Join(p.err, ctx.Err())
			}
			if err = l.write(l.uninterrupted(ctx), p); err == nil && l.pending == l.everyRows {
				err = l.commit(ctx)
			}
			read := p.input.Progress()
			_ = l.progress.Add64(read - shown)
			shown = read
		}
		if err != nil {
			return err
		}
	}
}

// uninterrupted keeps a signal from spoiling the writer of a stream, which is to commit once more.
func (l *loader) uninterrupted(ctx context.Context) context.Context {
	if l.everyTime > 0 {
		return context.WithoutCancel(ctx)
	}
	return ctx
}

// read may outlive ctx while it waits on a pipe.
func (l *loader) read(ctx context.Context, name string, batches chan<- parsed) {
	defer close(batches)
	in, err := rowio.Open(name, l.dialect)
	if err == nil {
		defer in.Close()
		err = l.start(in)
	}
	for rows := int64(0); ; {
		p := parsed{input: in, err: err}
		limit := int64(math.MaxInt32)
		if l.everyRows > 0 {
			limit = min(limit, l.everyRows-rows%l.everyRows)
		}
		if err == nil {
			p.batch, p.err = in.Next(int(limit))
			if p.batch == nil && p.err == nil {
				return
			}
		}
		select {
		case batches <- p:
		case <-ctx.Done():
			return
		}
		if p.err != nil {
			return
		}
		rows += int64(p.batch.Len)
	}
}

func (l *loader) start(in *rowio.Input) error {
	if in.Empty && l.options.Overwrite {
		return fmt.Errorf("%s is empty, as a failed export is; to overwrite with no rows, give a header alone, or []", in.Name)
	}
	defer noteTitle(l.command, in)
	s := l.writer.Schema()
	return in.Start(s.Fields, s.PrimaryKeys...)
}

func (l *loader) write(ctx context.Context, p parsed) error {
	l.pending += int64(p.batch.Len)
	if l.isReplay() {
		return nil
	}
	defer p.input.Reuse(p.batch)
	err := private.WriteVectors(ctx, l.writer, column.Batch{Fields: p.batch.Fields, Columns: p.batch.Columns, Len: p.batch.Len})
	if bad, ok := errors.AsType[*writer.RowError](err); ok {
		return p.input.RowError(p.batch, bad.Row, bad.Column, bad.Err)
	} else if err != nil {
		return fmt.Errorf("%s: %w", p.input.Name, err)
	}
	return nil
}

func (l *loader) isReplay() bool { return l.identifier < l.firstNew }

func (l *loader) noteReplays() {
	if last, committed := l.writer.LastCommitted(); committed && l.options.CommitUser != "" {
		l.firstNew = last + 1
	}
}

// commit starts a commit, once the one before it has ended.
func (l *loader) commit(ctx context.Context) error {
	if err := l.awaitCommit(); err != nil || l.pending == 0 && (l.everyRows > 0 || l.everyTime > 0) {
		return err
	}
	if l.isReplay() {
		l.replays++
		// A twin may have overtaken us since these rows were written, and the writer then drops them.
		if err := l.writer.Commit(ctx, l.identifier); err != nil {
			return err
		}
	} else {
		l.committing = l.writer.StartCommit(l.uninterrupted(ctx), l.identifier)
		l.committingRows = l.pending
	}
	l.identifier++
	l.pending = 0
	return nil
}

func (l *loader) awaitCommit() error {
	if l.committing == nil {
		return nil
	}
	return l.settle(<-l.committing)
}

func (l *loader) settle(result error) error {
	l.committing = nil
	if result == nil && (l.committingRows > 0 || l.options.Overwrite) {
		l.rows += l.committingRows
		l.commits++
	}
	l.noteReplays()
	return result
}
