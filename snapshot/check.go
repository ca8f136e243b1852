package snapshot

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tamp-lake/tamp/manifest"
)

// Fault is something that is wrong with a file of a table.
type Fault struct {
	// File is its name within the table.
	File string
	Err  error
}

func (f Fault) Error() string { return f.File + ": " + f.Err.Error() }

// Checked is what [Log.Check] found.
type Checked struct {
	Faults []Fault
	// State is nil if nothing has been committed, or the faults leave the live files unknown.
	State *State
	// Changelog is the changelog files of the state's snapshot.
	Changelog []manifest.Entry
}

// Check verifies that the whole history can be read: schemas, snapshots, saved changelogs, tags, consumers, hints
// and manifests. Of one snapshot it also verifies that the manifests agree with it and with each other. That is the
// tag's, or else the one with the id, or else the latest. It fails with ErrExpired if that goes meanwhile.
func (l *Log) Check(ctx context.Context, id int64, tag string) (Checked, error) {
	c := &checker{log: l, seen: map[string]bool{}}
	for _, step := range []func(context.Context) error{c.checkSnapshots, c.checkSchemas, c.checkChangelogs, c.checkTags, c.checkConsumers} {
		if err := step(ctx); err != nil {
			return Checked{}, err
		}
	}
	chosen, err := c.choose(ctx, id, tag)
	if err != nil {
		return Checked{}, err
	}
	if chosen.Snapshot != nil {
		c.checkState(ctx, chosen)
		if c.isGone(ctx, chosen) {
			return Checked{}, fmt.Errorf("snapshot %d has %w during the check; run it again", chosen.ID, ErrExpired)
		}
	}
	for _, other := range c.history {
		before := len(c.Faults)
		c.checkReadable(ctx, other)
		if len(c.Faults) > before && c.isGone(ctx, other) {
			c.Faults = c.Faults[:before]
		}
	}
	return c.Checked, nil
}

type checker struct {
	Checked
	log *Log
	// history is the snapshots and tags that could be read, and latest the highest snapshot's id.
	history []storedSnapshot
	latest  int64
	// seen has the files of the manifest directory that have been read.
	seen map[string]bool
}

// storedSnapshot is a snapshot, and the file that it came from.
type storedSnapshot struct {
	*Snapshot
	path string
	// lacksChangelog is true for a tag, which does not keep it, and for a snapshot that a rollback made of one.
	lacksChangelog bool
}

func (s storedSnapshot) keptChangelog() listName {
	if s.lacksChangelog {
		return listName{}
	}
	return listName{s.ChangelogList, s.ChangelogListSize}
}

// report notes an error, if there is one and it is the file's first.
func (c *checker) report(file string, err error) (isFault bool) {
	if err != nil && !slices.ContainsFunc(c.Faults, func(f Fault) bool { return f.File == file }) {
		c.Faults = append(c.Faults, Fault{file, err})
	}
	return err != nil
}

// hasExpired reports a snapshot that expiry has removed, or begun to.
func (c *checker) hasExpired(ctx context.Context, id int64) bool {
	err := c.log.Explain(ctx, id, missing(""))
	if !isGone(err) && !errors.Is(err, ErrExpired) {
		c.report(string(snapshots), err) // It casts doubt on the fault that follows.
	}
	return errors.Is(err, ErrExpired)
}

// isGone reports that a snapshot's files may be missing by rights.
func (c *checker) isGone(ctx context.Context, s storedSnapshot) bool {
	if !slices.ContainsFunc(c.Faults, func(f Fault) bool { return isGone(f.Err) }) {
		return false
	}
	still, err := c.log.read(ctx, s.path)
	return err == nil && !still.is(s.Snapshot) || s.path == snapshots.file(s.ID) && c.hasExpired(ctx, s.ID)
}

// readAll reads files that hold snapshots, and returns those that are there and sound.
func (c *checker) readAll(ctx context.Context, paths []string, read func(context.Context, string) (*Snapshot, error)) (sound []storedSnapshot) {
	type result struct {
		snapshot *Snapshot
		err      error
	}
	results, _ := inParallel(ctx, paths, func(ctx context.Context, path string) (r result, _ error) {
		r.snapshot, r.err = read(ctx, path)
		return r, nil
	})
	for i, r := range results {
		if !c.report(paths[i], r.err) && r.snapshot != nil {
			sound = append(sound, storedSnapshot{r.snapshot, paths[i], strings.HasPrefix(paths[i], "tag/")})
		}
	}
	return sound
}

func (c *checker) readSeries(ctx context.Context, s series, ids []int64) []storedSnapshot {
	var paths []string
	for _, id := range ids {
		paths = append(paths, s.file(id))
	}
	return c.readAll(ctx, paths, c.log.read)
}

func (c *checker) checkSnapshots(ctx context.Context) error {
	hint := c.checkHint(ctx, snapshots.hint(latestHint)) // first, as it follows the snapshots
	c.checkHint(ctx, snapshots.hint(earliestHint))
	c.Faults = append(c.Faults, c.log.checkMarks(ctx)...)
	ids, floorErr := c.log.realIDs(ctx)
	if floorErr != nil { // The mark or its snapshot may be damaged, which the rest will show.
		var err error
		if ids, err = c.log.ids(ctx, "", snapshots); err != nil {
			return err
		}
	}
	c.latest = slices.Max(append(ids, 0))
	if hint > c.latest && !c.hasExpired(ctx, hint) && c.isMissing(ctx, hint) {
		c.report(snapshots.hint(latestHint), fmt.Errorf("it names snapshot %d, but the latest is %d", hint, c.latest))
	}
	for i := 1; i < len(ids); i++ {
		// A listing may miss what is committed or removed while it is made.
		if next := ids[i-1] + 1; ids[i] != next && c.isMissing(ctx, next) && !c.hasExpired(ctx, next) {
			c.report(snapshots.file(next), fmt.Errorf("it is missing, between snapshots %d and %d", ids[i-1], ids[i]))
		}
	}
	c.history = c.readSeries(ctx, snapshots, ids)
	if len(c.history) > 0 && c.history[0].ChangelogList != "" {
		_, err := c.log.store.Get(ctx, manifestPath(c.history[0].ChangelogList))
		c.history[0].lacksChangelog = isGone(err)
	}
	if len(c.Faults) == 0 {
		return floorErr
	}
	return nil
}

func (c *checker) isMissing(ctx context.Context, id int64) bool {
	s, err := c.log.find(ctx, id)
	return s == nil && err == nil
}

// checkHint lets a hint be empty, as it is while Java writes it.
func (c *checker) checkHint(ctx context.Context, name string) int64 {
	data, err := c.log.store.Get(ctx, name)
	if !isGone(err) && !c.report(name, err) && len(data) > 0 && parseHint(data) == 0 {
		c.report(name, errors.New("it does not hold a snapshot's id; remove it, as it is only a hint"))
	}
	return parseHint(data)
}

func (c *checker) checkSchemas(ctx context.Context) error {
	ids, err := c.log.ids(ctx, "", schemas)
	for _, id := range ids {
		_, err := c.log.readSchema(ctx, id)
		c.report(schemas.file(id), err)
	}
	return err
}

// checkChangelogs leaves out their manifests, of which a saved changelog keeps only some.
func (c *checker) checkChangelogs(ctx context.Context) error {
	ids, err := c.log.ids(ctx, "", changelogs)
	c.readSeries(ctx, changelogs, ids)
	return err
}

// named lists the files of the tags or the consumers.
func (c *checker) named(ctx context.Context, kind string) (paths []string, err error) {
	objects, err := c.log.store.List(ctx, kind)
	for _, object := range objects {
		if strings.HasPrefix(object.Name, kind+"-") && !object.IsDir {
			paths = append(paths, kind+"/"+object.Name)
		}
	}
	return paths, err
}

func (c *checker) checkTags(ctx context.Context) error {
	paths, err := c.named(ctx, "tag")
	c.history = append(c.history, c.readAll(ctx, paths, func(ctx context.Context, path string) (*Snapshot, error) {
		s, err := c.log.read(ctx, path)
		if s != nil {
			if err = c.log.confirmTag(ctx, path, s); !errors.Is(err, errNotAsTagged) {
				err = nil // The snapshot's fault is its own.
			}
		}
		return s, err
	})...)
	return err
}

func (c *checker) checkConsumers(ctx context.Context) error {
	paths, err := c.named(ctx, "consumer")
	for _, path := range paths {
		_, err := c.log.readConsumer(ctx, path)
		c.report(path, err)
	}
	return err
}

// choose returns no snapshot if there is none yet, or its file is at fault.
func (c *checker) choose(ctx context.Context, id int64, tag string) (chosen storedSnapshot, err error) {
	id = cmp.Or(id, c.latest)
	if tag == "" {
		chosen.path = snapshots.file(id)
	} else if chosen.path, err = namedFile("tag", tag); err != nil {
		return chosen, err
	}
	switch at := slices.IndexFunc(c.history, func(s storedSnapshot) bool { return s.path == chosen.path }); {
	case at >= 0:
		chosen = c.history[at]
	case slices.ContainsFunc(c.Faults, func(f Fault) bool { return f.File == chosen.path }):
	case tag != "":
		chosen.Snapshot, err = c.log.Tag(ctx, tag)
		chosen.lacksChangelog = true
	case id != 0:
		chosen.Snapshot, err = c.log.Get(ctx, id)
	}
	return chosen, err
}
