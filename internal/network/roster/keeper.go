package roster

import (
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"sync"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/files/disk"
	"bmpcollector/internal/text/ratelog"
)

// Keeper shares a roster among goroutines, and can keep it in a file.
type Keeper struct {
	mu        sync.Mutex
	roster    *Roster
	listeners []func(*Notice)
	// pending holds the lines that the file lacks. stale says that it must be written afresh instead.
	pending []entry
	stale   bool
	wake    chan struct{}

	// The rest belongs to Run. Without a file, fs is nil.
	fs   disk.FS
	path string
	log  *slog.Logger
	file disk.File
	// room is how many more lines may be appended before the file is written afresh.
	room int
}

// The file may grow by minRoom lines, and by its own length, before it is written afresh.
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
		if k.stale {
			continue
		}
		if e, needed := entryOf(&notices[i]); needed {
			if k.pending = append(k.pending, e); len(k.pending) > minRoom+k.roster.size.Peers { // The disk may hang.
				k.pending, k.stale = nil, true
			}
			select {
			case k.wake <- struct{}{}:
			default:
			}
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
	k.room = -1
	if k.save(true); k.file != nil {
		_ = k.file.Close() // It has just been synced.
	}
}

// save logs a failure, and the next tick tries again. Collecting goes on meanwhile.
func (k *Keeper) save(ticked bool) {
	if k.fs == nil || k.file == nil && !ticked {
		return
	}
	var entries []entry
	var afresh bool
	k.Use(func(r *Roster) {
		if afresh = k.stale || len(k.pending) > k.room; afresh {
			entries = r.snapshot()
		} else if entries = k.pending; len(entries) > 0 || r.size.Sessions > 0 {
			entries = append([]entry{{Alive: r.now}}, entries...)
		}
		k.pending, k.stale = nil, false
	})
	var err error
	if afresh {
		err = k.rewrite(entries)
	} else {
		k.room -= len(entries)
		if _, err = k.file.Write(appendLines(nil, entries)); err == nil && ticked {
			err = k.file.Sync()
		}
	}
	if err != nil {
		k.log.Warn("cannot save the roster; retrying", "file", k.path, "error", err)
		k.Use(func(*Roster) { k.pending, k.stale = nil, true })
	}
}

func (k *Keeper) rewrite(entries []entry) (err error) {
	if k.file != nil {
		_ = k.file.Close() // It is about to be replaced.
	}
	k.file, k.room = nil, minRoom+len(entries)
	if err = disk.Replace(k.fs, k.path, appendLines(nil, entries)); err == nil {
		k.file, err = k.fs.OpenFile(k.path, os.O_WRONLY|os.O_APPEND, 0)
	}
	return err
}
