package history

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"bmpcollector/internal/files/disk"
	"bmpcollector/internal/network/roster"
)

// format is the version of what is stored.
const format = 1

// The files beside Pebble's directory.
const (
	formatFile  = "format"
	damagedFile = "damaged"
)

// ErrNewerFormat is returned for a history that a later release wrote.
var ErrNewerFormat = errors.New("a later release wrote it")

// Open opens the history in a directory, or begins one. A damaged one is set aside.
func Open(options Options) (*History, error) {
	options.FS = cmp.Or(options.FS, vfs.Default)
	h, err := open(options)
	if err != nil && isDamage(err) {
		aside := options.Dir + ".damaged-" + time.Now().UTC().Format("20060102-150405.000")
		if err := options.FS.Rename(options.Dir, aside); err != nil {
			return nil, fmt.Errorf("the history in %s is damaged, and cannot be set aside: %w", options.Dir, err)
		}
		options.Log.Error("the history is damaged, so it was set aside and a new one begins; delete the old one when you no longer need it", "moved_to", aside, "error", err)
		h, err = open(options)
	}
	if err != nil {
		return nil, fmt.Errorf("the history in %s cannot be opened: %w", options.Dir, err)
	}
	return h, nil
}

// isDamage tells a fault of the files from one of the machine, which may pass.
func isDamage(err error) bool {
	for _, passing := range []error{ErrNewerFormat, fs.ErrPermission, syscall.EROFS, syscall.EMFILE, syscall.ENFILE, syscall.ENOMEM, syscall.EAGAIN} {
		if errors.Is(err, passing) {
			return false
		}
	}
	return !disk.IsFull(err)
}

func open(options Options) (_ *History, err error) {
	h := &History{options: options, disk: &patientFS{FS: options.FS, log: options.Log}, flushes: make(chan chan struct{})}
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%v", cause)
		}
		if err != nil && h.db != nil {
			_ = h.db.Close() // The first error says more.
		}
	}()
	exists, err := h.checkFormat()
	if err != nil {
		return nil, err
	}
	if h.db, err = pebble.Open(h.path("store"), h.storeOptions(exists)); err != nil {
		return nil, err
	}
	if !exists {
		err = h.writeFile(formatFile, fmt.Sprintln(format))
	}
	if err = cmp.Or(err, h.load(h.db)); err != nil {
		return nil, err
	}
	if !options.Recorded {
		h.interrupt(roster.Disconnected)
		h.openedAt = h.Alive + 1
	}
	h.stored.Store(int64(h.Alive))
	h.measure()
	h.disk.opened.Store(true)
	return h, nil
}

func (h *History) path(name string) string { return h.options.FS.PathJoin(h.options.Dir, name) }

func (h *History) checkFormat() (exists bool, _ error) {
	text, err := h.readFile(formatFile)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	switch version, _ := strconv.Atoi(text); {
	case version > format:
		return true, fmt.Errorf("%w, in format %d, and this one reads format %d; upgrade, or move it away", ErrNewerFormat, version, format)
	case version != format:
		return true, fmt.Errorf("the file %q holds no version", formatFile)
	}
	if cause, err := h.readFile(damagedFile); err == nil {
		return true, errors.New(cause)
	}
	return true, nil
}

func (h *History) storeOptions(exists bool) *pebble.Options {
	// The log and the files being merged count toward the limit, so they shrink with it.
	unit := min(max(cmp.Or(h.options.Limit, 1<<40)/64, 256<<10), 16<<20)
	o := &pebble.Options{
		FS: h.disk, Logger: logger{h.disk}, ErrorIfNotExists: exists, Merger: &pebble.Merger{Name: "bmpcollector.append", Merge: newAppender}, FormatMajorVersion: pebble.FormatWALSyncChunks,
		CacheSize: 16 << 20, MemTableSize: uint64(unit), MemTableStopWritesThreshold: 3, MaxOpenFiles: 256, MaxManifestFileSize: unit,
		// Each batch touches most buckets. Merging many at once rewrites them less often.
		L0CompactionThreshold: 16, L0StopWritesThreshold: 64, LBaseMaxBytes: 32 * unit,
		EventListener: &pebble.EventListener{DataCorruption: func(info pebble.DataCorruptionInfo) {
			h.noteDamage(fmt.Errorf("%s cannot be read", info.Path))
		}},
	}
	o.TargetFileSizes[0], o.Levels[0].BlockSize = unit/2, 8<<10
	return o
}

// appender joins the parts of a value, oldest first. Pebble's own copies the whole for each part.
type appender struct{ parts [][]byte }

func newAppender(_, value []byte) (pebble.ValueMerger, error) {
	return &appender{[][]byte{slices.Clone(value)}}, nil
}

// MergeOlder is called as an iterator goes forward, and MergeNewer as it goes back.
func (a *appender) MergeOlder(value []byte) error {
	a.parts = append(a.parts, slices.Clone(value))
	return nil
}

func (a *appender) MergeNewer(value []byte) error {
	a.parts[0] = append(a.parts[0], value...)
	return nil
}

func (a *appender) Finish(bool) ([]byte, io.Closer, error) {
	if len(a.parts) == 1 {
		return a.parts[0], nil, nil
	}
	slices.Reverse(a.parts)
	return slices.Concat(a.parts...), nil, nil
}

// noteDamage stops the recording, and has the next start set the history aside. Until
// then it answers what it still can.
func (h *History) noteDamage(cause error) {
	if h.disk.broken.Load() == nil && h.disk.opened.Load() {
		_ = h.writeFile(damagedFile, cause.Error()) // If this fails, the damage will be found again.
		h.disk.fail(fmt.Errorf("the history is damaged, and will be set aside at the next start: %w", cause))
	}
}

func (h *History) readFile(name string) (string, error) {
	file, err := h.options.FS.Open(h.path(name))
	if err != nil {
		return "", err
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(file, 4096))
	return strings.TrimSpace(string(text)), err
}

// writeFile makes the file appear whole or not at all.
func (h *History) writeFile(name, text string) error {
	fsys, path := h.options.FS, h.path(name)
	file, err := fsys.Create(path+".new", vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	_, err = file.Write([]byte(text))
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	dir, err := fsys.OpenDir(h.options.Dir)
	if err != nil {
		return err
	}
	return errors.Join(fsys.Rename(path+".new", path), dir.Sync(), dir.Close())
}
