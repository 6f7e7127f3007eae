package roster

import (
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"sync"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/files/disk"
	"bmpcollector/internal/files/sumline"
	"bmpcollector/internal/text/ratelog"
	"bmpcollector/internal/wait"
)

// Keeper shares a roster among goroutines, and can keep it in a file.
type Keeper struct {
	mu        sync.Mutex
	roster    *Roster
	listeners []func(*Notice)
	// pending holds what the file lacks. stale says that it must be written afresh instead.
	pending []change
	stale   bool
	wake    chan struct{}

	// The rest belongs to Run. Without a file, fs is nil.
	fs    disk.FS
	path  string
	log   *slog.Logger
	file  disk.File
	lines int // In the file.
}

// The file is written afresh when it has minRoom lines more than twice what it needs.
const minRoom = 4096

// NewKeeper returns a keeper of an empty roster, in memory alone.
func NewKeeper(options Options) *Keeper {
	return &Keeper{roster: New(options), stale: true, wake: make(chan struct{}, 1)}
}

// OpenKeeper returns a keeper of the roster in a file. If the file cannot be read, it
// logs why, sets the file aside and starts empty.
func OpenKeeper(options Options, fsys disk.FS, path string, log *slog.Logger) *Keeper {
	k := NewKeeper(options)
	k.fs, k.path, k.log = fsys, path, ratelog.New(log, 3, time.Minute)
	data, err := disk.ReadFile(fsys, path)
	if err == nil {
		var restored *Roster
		if restored, err = restore(options, data); err == nil {
			k.roster = restored
		}
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		aside := path + ".damaged"
		log.Error("the roster cannot be read, so the collector starts without its memory of routers and peers",
			"file", path, "error", errors.Join(err, fsys.Rename(path, aside)), "kept_as", aside)
	}
	return k
}

// Listen has each later notice passed to listener, which runs under the keeper's lock.
func (k *Keeper) Listen(listener func(*Notice)) {
	k.Use(func(*Roster) { k.listeners = append(k.listeners, listener) })
}

// Use lends the roster to one goroutine at a time, to read or to change.
func (k *Keeper) Use(use func(*Roster)) {
	k.mu.Lock()
	defer k.mu.Unlock()
	use(k.roster)
	notices := k.roster.Notices()
	for i := range notices {
		for _, listener := range k.listeners {
			listener(&notices[i])
		}
		if n := &notices[i]; !k.stale && n.Router != nil {
			c := change{n.Router, n.Peer, n.Kind == RouterDropped || n.Kind == PeerDropped}
			if len(k.pending) == 0 || k.pending[len(k.pending)-1] != c {
				k.pending = append(k.pending, c)
			}
			if len(k.pending) > minRoom+2*k.roster.size.Peers { // The disk may hang.
				k.pending, k.stale = nil, true
			}
			wait.Wake(k.wake)
		}
	}
}

// Run moves the roster's clock on and saves its changes, until ctx ends. Each change is
// written at once, so that it survives the process, and synced within a second.
func (k *Keeper) Run(ctx context.Context) {
	tick := time.NewTicker(time.Second)
	defer tick.Stop()
	for ticked := true; ctx.Err() == nil; {
		if ticked {
			k.Use(func(r *Roster) { r.Advance(event.TimeOf(time.Now())) })
		}
		k.save(ticked)
		select {
		case <-tick.C:
			ticked = true
		case <-k.wake:
			ticked = false
		case <-ctx.Done():
		}
	}
	k.Use(func(*Roster) { k.stale = true })
	if k.save(true); k.file != nil {
		_ = k.file.Close() // It has just been synced.
	}
}

// SaveAs writes the roster to a file once, in place of Run.
func (k *Keeper) SaveAs(fsys disk.FS, path string) error {
	var changes []change
	var now event.Time
	k.Use(func(r *Roster) { changes, now = r.everything(), r.now })
	k.fs, k.path = fsys, path
	if err := k.rewrite(now, changes); err != nil {
		return err
	}
	return k.file.Close()
}

// save logs a failure, and the next tick tries again. Collecting goes on meanwhile.
func (k *Keeper) save(ticked bool) {
	if k.fs == nil || k.file == nil && !ticked {
		return
	}
	var changes []change
	var afresh, idle bool
	var now event.Time
	k.Use(func(r *Roster) {
		if changes, afresh = k.pending, k.stale || k.lines+len(k.pending) > minRoom+2*(len(r.routers)+r.size.Peers); afresh {
			changes = r.everything()
		}
		k.pending, k.stale, now, idle = nil, false, r.now, len(changes) == 0 && r.size.Sessions == 0
	})
	var err error
	if afresh {
		err = k.rewrite(now, changes)
	} else if !idle {
		err = k.write(k.file, entry{Alive: now}, changes)
	}
	if err == nil && ticked {
		err = k.file.Sync()
	}
	if err != nil {
		k.log.Warn("cannot save the roster; retrying", "file", k.path, "error", err)
		k.Use(func(*Roster) { k.pending, k.stale = nil, true })
	}
}

// write takes the changes a few at a time, which bounds its memory and its hold on the
// lock. What changes meanwhile is pending, and so is written again afterwards.
func (k *Keeper) write(out io.Writer, first entry, changes []change) (err error) {
	k.lines += 1 + len(changes)
	for entries := []entry{first}; err == nil && len(entries)+len(changes) > 0; entries = entries[:0] {
		part := changes[:min(len(changes), 256)]
		changes = changes[len(part):]
		k.Use(func(*Roster) {
			for _, c := range part {
				entries = append(entries, c.entry())
			}
		})
		_, err = out.Write(sumline.Append(nil, entries...))
	}
	return err
}

func (k *Keeper) rewrite(now event.Time, changes []change) error {
	if k.file != nil {
		_ = k.file.Close() // It is about to be replaced.
	}
	k.file, k.lines = nil, 0
	err := disk.ReplaceBy(k.fs, k.path, func(out io.Writer) error {
		return cmp.Or(k.write(out, entry{Format: format, Alive: now}, changes), k.write(out, entry{Whole: true}, nil))
	})
	if err == nil {
		k.file, err = k.fs.OpenFile(k.path, os.O_WRONLY|os.O_APPEND, 0)
	}
	return err
}
