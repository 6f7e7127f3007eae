package incidents

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"

	"bmpcollector/internal/files/disk"
	"bmpcollector/internal/files/sumline"
)

// format is the version of the file, which docs/data-directory.md describes.
const format = 1

// entry is one line of the file.
type entry struct {
	// Format is in the first line only.
	Format int `json:"format,omitempty"`
	// Incident replaces any earlier revision. Unless Raised, the journal has yet to get it.
	Incident *kept `json:"incident,omitempty"`
	Raised   bool  `json:"raised,omitempty"`
	// RaisedID says that the journal has the revisions of that incident up to RaisedRevision.
	RaisedID       string `json:"raised_id,omitempty"`
	RaisedRevision uint32 `json:"raised_revision,omitempty"`
	Held           *held  `json:"held,omitempty"`
}

func (s *Store) load() {
	o := &s.options
	if o.Path == "" {
		return
	}
	data, err := disk.ReadFile(o.FS, o.Path)
	if err == nil {
		err = s.restore(data)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		aside := o.Path + ".damaged"
		o.Log.Error("the incidents cannot all be read", "file", o.Path, "error", errors.Join(err, o.FS.Rename(o.Path, aside)), "read", len(s.byID), "kept_as", aside)
	}
}

// restore takes all lines that are sound, since each stands alone.
func (s *Store) restore(data []byte) (damage error) {
	count, unraised := 0, map[string][]*Incident{}
	for line := range bytes.Lines(data) {
		e, err := sumline.Parse[entry](line)
		switch count++; {
		case count == 1 && err != nil:
			return fmt.Errorf("line 1 is damaged: %w", err)
		case count == 1 && e.Format != format:
			return fmt.Errorf("it has format %d, and this release reads format %d", e.Format, format)
		case err != nil && bytes.HasSuffix(line, []byte("\n")): // Else a crash cut the last line short.
			damage = fmt.Errorf("line %d is damaged: %w", count, err)
		case err == nil && e.Incident != nil && e.Incident.Incident != nil:
			if s.byID[e.Incident.ID] = *e.Incident; !e.Raised {
				unraised[e.Incident.ID] = append(unraised[e.Incident.ID], e.Incident.Incident)
			}
		case err == nil && e.Held != nil:
			s.held = *e.Held
		case err == nil:
			unraised[e.RaisedID] = slices.DeleteFunc(unraised[e.RaisedID], func(i *Incident) bool { return i.Revision <= e.RaisedRevision })
		}
	}
	for _, k := range s.all() {
		s.unraised = append(s.unraised, unraised[k.ID]...)
	}
	return damage
}

// nextLines returns what the file lacks or, if it is to be written afresh, all of it. It needs the lock.
func (s *Store) nextLines() (lines []entry, afresh bool) {
	const slack = 4096
	if !s.stale && s.lines < slack+2*len(s.byID) {
		for _, i := range s.raised {
			lines = append(lines, entry{RaisedID: i.ID, RaisedRevision: i.Revision})
		}
		for i := range s.unsaved {
			lines = append(lines, entry{Incident: &s.unsaved[i]})
		}
		return lines, false
	}
	waiting := map[string]bool{}
	for _, i := range s.unraised {
		waiting[i.ID] = true
	}
	for _, k := range s.unsaved {
		waiting[k.ID] = true
	}
	lines = []entry{{Format: format}}
	for _, k := range s.all() {
		lines = append(lines, entry{Incident: &k, Raised: !waiting[k.ID]})
	}
	if len(s.held.Prefixes) > 0 {
		lines = append(lines, entry{Held: new(s.held)})
	}
	return lines, true
}

func (s *Store) write(lines []entry, afresh bool) (err error) {
	o := &s.options
	writeTo := func(file io.Writer) error {
		out := bufio.NewWriter(file)
		for _, e := range lines {
			_, _ = out.Write(sumline.Append(out.AvailableBuffer(), e)) // Flush returns any error.
		}
		return out.Flush()
	}
	switch {
	case o.Path == "" || len(lines) == 0:
		return nil
	case !afresh:
		s.lines += len(lines)
		return errors.Join(writeTo(s.file), s.file.Sync())
	case s.file != nil:
		_ = s.file.Close() // It is about to be replaced.
	}
	s.file, s.lines = nil, len(lines)
	if err = disk.ReplaceBy(o.FS, o.Path, writeTo); err == nil {
		s.file, err = o.FS.OpenFile(o.Path, os.O_WRONLY|os.O_APPEND, 0)
	}
	return err
}
