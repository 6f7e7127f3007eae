package journal

import (
	"cmp"
	"maps"
	"os"
	"slices"
	"sync"

	"bmpcollector/internal/files/disk"
	"bmpcollector/internal/pipeline/record"
	"bmpcollector/internal/wait"
)

const rosterSuffix = ".sessions"

// roster lists the sessions that a sink has seen begin and has not seen end.
// Whatever the journal loses, the sink can then still be told that they are over.
//
// Its file is a log of empty blocks, of which those that are Last take a session
// off the list. It is written at once. The sink has it synced when sessions
// begin, and upkeep does so when they end.
type roster struct {
	syncing sync.Mutex // Held by SyncSessions, which must not return during another's sync.

	mu       sync.Mutex
	sessions map[string]record.Session
	file     disk.File // Nil if it must be written afresh.
	frames   int       // In the file.
	dirty    bool      // The disk lacks a change.
}

func (c *Cursor) loadRoster() error {
	r := &c.roster
	data, err := c.j.readIfExists(c.name + rosterSuffix)
	if err != nil {
		return err
	}
	r.sessions = make(map[string]record.Session)
	for _, block := range c.j.blocks(data) {
		if head, _, err := record.ParseHead(block); err == nil && head.Last {
			delete(r.sessions, head.ID)
		} else if err == nil {
			r.sessions[head.ID] = head.Session
		}
	}
	r.dirty = len(data) > 0 // The last run may not have synced it.
	c.openRoster()
	return nil
}

// openRoster may fail, since the disk may be full. Upkeep then tries again.
func (c *Cursor) openRoster() {
	r := &c.roster
	if r.dirty {
		_ = c.rewriteRoster()
	} else {
		r.file, _ = c.j.fs.OpenFile(c.j.named(c.name+rosterSuffix), os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	}
}

// Sessions returns the sessions that are open as far as the sink knows, by ID.
func (c *Cursor) Sessions() []record.Session {
	c.roster.mu.Lock()
	defer c.roster.mu.Unlock()
	return c.roster.sorted()
}

func (r *roster) sorted() []record.Session {
	return slices.SortedFunc(maps.Values(r.sessions), func(a, b record.Session) int { return cmp.Compare(a.ID, b.ID) })
}

// Began adds to Sessions. Call it and SyncSessions before the sink gets their first events.
func (c *Cursor) Began(sessions []record.Session) { c.changeRoster(sessions, false) }

// Ended takes from Sessions. Call it when the sink has their last events for good.
func (c *Cursor) Ended(sessions []record.Session) { c.changeRoster(sessions, true) }

func (c *Cursor) changeRoster(sessions []record.Session, ended bool) {
	if len(sessions) == 0 {
		return
	}
	r := &c.roster
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, s := range sessions {
		if r.sessions[s.ID] = s; ended {
			delete(r.sessions, s.ID)
		}
	}
	r.frames += len(sessions)
	if r.file != nil {
		if _, err := r.file.Write(c.j.rosterFrames(sessions, ended)); err != nil {
			r.abandonFile()
		}
	}
	r.dirty = true
	wait.Wake(c.j.dirty)
}

func (j *Journal) rosterFrames(sessions []record.Session, ended bool) (frames []byte) {
	var w record.Writer
	for _, s := range sessions {
		w.Reset(s, 0)
		w.Last = ended
		frames = j.appendFrame(frames, &w)
	}
	return frames
}

func (r *roster) abandonFile() {
	if r.file != nil {
		_ = r.file.Close() // Its contents will be replaced.
	}
	r.file, r.dirty = nil, true
}

// SyncSessions returns once Sessions is on the disk. The list can change during
// an ordinary sync, so that upkeep does not hold up the sink.
func (c *Cursor) SyncSessions() error {
	const slack = 1024 // Ended sessions that the file may hold in any case.
	r := &c.roster
	r.syncing.Lock()
	defer r.syncing.Unlock()
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.dirty {
		return nil
	}
	if r.file == nil || r.frames > 2*len(r.sessions)+slack {
		return c.rewriteRoster()
	}
	file := r.file
	r.dirty = false
	r.mu.Unlock()
	err := c.j.syncFile(file)
	r.mu.Lock()
	if err != nil {
		r.abandonFile()
	}
	return err
}

func (c *Cursor) rewriteRoster() error {
	r, path := &c.roster, c.j.named(c.name+rosterSuffix)
	r.abandonFile()
	err := disk.Replace(c.j.fs, path, c.j.rosterFrames(r.sorted(), false))
	if err == nil {
		r.file, err = c.j.fs.OpenFile(path, os.O_WRONLY|os.O_APPEND, 0)
	}
	r.frames, r.dirty = len(r.sessions), err != nil
	return err
}
