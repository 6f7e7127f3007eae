// Package simdisk is a file system in memory that fails as real ones do. Any call
// can fail, the disk can fill, a process can die between any two calls, and a
// power cut drops or tears whatever was not synced.
//
// It promises no more than Linux does. A sector is written whole or not at all.
// Sectors, sizes and names that were not synced reach the disk in any order. A
// failed sync leaves the data in the cache, marked as clean, so that it can still
// be read and is never stored.
package simdisk

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"sync"
)

const sector = 512

// Faults says what goes wrong.
type Faults struct {
	// Rate is the share of calls that fail. Syncs are few, and fail about four times as often.
	Rate float64
	// Capacity, unless 0, is the room in bytes for the files under Volume.
	Capacity int
	Volume   string
	// LyingSync makes a sync succeed and do nothing. No program can cope with that.
	LyingSync bool
}

// Disk is safe for concurrent use.
type Disk struct {
	mu     sync.Mutex
	rng    *rand.Rand
	faults Faults
	boot   int
	// names is what programs see, and stored what a power cut leaves for certain.
	names, stored map[string]*inode
	changes       []change // From stored to names.
	injected      map[string]int
}

// change gives one name to an inode and takes another away. Either may be empty.
type change struct {
	add, remove string
	inode       *inode
}

func (c change) apply(names map[string]*inode) {
	if names[c.remove] == c.inode {
		delete(names, c.remove)
	}
	if c.add != "" {
		names[c.add] = c.inode
	}
}

func (c change) dir() string { return filepath.Dir(max(c.add, c.remove)) }

type inode struct {
	cached, stored []byte
	dirty          map[int]bool // By sector.
}

// New returns an empty disk. All directories exist.
func New(seed uint64) *Disk {
	return &Disk{
		rng: rand.New(rand.NewPCG(seed, 2)), names: make(map[string]*inode), stored: make(map[string]*inode), injected: make(map[string]int),
	}
}

// SetFaults holds from the next call on.
func (d *Disk) SetFaults(f Faults) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.faults = f
}

// Injected counts the faults so far, by kind.
func (d *Disk) Injected() map[string]int {
	d.mu.Lock()
	defer d.mu.Unlock()
	return maps.Clone(d.injected)
}

func (d *Disk) rename(c change) {
	c.apply(d.names)
	d.changes = append(d.changes, c)
}

func resize(data []byte, size int) []byte {
	if size <= len(data) {
		return data[:size]
	}
	return append(data, make([]byte, size-len(data))...)
}

func (n *inode) touch(from, to int) {
	for i := from / sector; i*sector < to; i++ {
		n.dirty[i] = true
	}
}

// writeBack stores the dirty sectors that keep chooses, and marks all as clean.
func (n *inode) writeBack(size int, keep func() bool) {
	n.stored = resize(n.stored, size)
	for _, i := range slices.Sorted(maps.Keys(n.dirty)) {
		if from := i * sector; from < size && keep() {
			part := n.stored[from:min(from+sector, size)]
			clear(part[copy(part, n.cached[min(from, len(n.cached)):]):])
		}
	}
	clear(n.dirty)
}

func always() bool { return true }

func (d *Disk) coin() bool { return d.rng.IntN(2) == 0 }

// tear stores any part of what is dirty.
func (d *Disk) tear(n *inode) {
	low, high := min(len(n.stored), len(n.cached)), max(len(n.stored), len(n.cached))
	size := [...]int{low, high, low + d.rng.IntN(high-low+1)}[d.rng.IntN(3)]
	if high <= sector && size != high { // A small file has the old size or the new.
		size = low
	}
	n.writeBack(size, [...]func() bool{always, d.coin, func() bool { return false }}[d.rng.IntN(3)])
}

// PowerCut must follow the death of all processes.
func (d *Disk) PowerCut() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.injected["power cut"]++
	for _, c := range d.changes {
		if d.coin() {
			c.apply(d.stored)
		}
	}
	d.names, d.changes = maps.Clone(d.stored), nil
	for _, name := range slices.Sorted(maps.Keys(d.names)) {
		n := d.names[name]
		d.tear(n)
		n.cached = slices.Clone(n.stored)
	}
	d.boot++
}

// Evict empties the cache of the clean sectors under dir. It changes only those
// whose sync has failed.
func (d *Disk) Evict(dir string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, name := range d.under(dir) {
		n := d.names[name]
		for from := 0; from < len(n.cached); from += sector {
			if part := n.cached[from:min(from+sector, len(n.cached))]; !n.dirty[from/sector] {
				clear(part[copy(part, n.stored[min(from, len(n.stored)):]):])
			}
		}
	}
}

func (d *Disk) under(dir string) (paths []string) {
	for name := range d.names {
		if strings.HasPrefix(name, dir+"/") {
			paths = append(paths, name)
		}
	}
	slices.Sort(paths)
	return paths
}

// Paths lists the files under dir, sorted.
func (d *Disk) Paths(dir string) []string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.under(dir)
}

// Contents returns a copy of a file, or nil.
func (d *Disk) Contents(path string) []byte {
	d.mu.Lock()
	defer d.mu.Unlock()
	if n := d.names[path]; n != nil {
		return slices.Clone(n.cached)
	}
	return nil
}

// Overwrite replaces a file's contents at once and for good, as damage does.
func (d *Disk) Overwrite(path string, data []byte) {
	d.mu.Lock()
	defer d.mu.Unlock()
	n := d.names[path]
	n.cached, n.stored = slices.Clone(data), slices.Clone(data)
	clear(n.dirty)
}

// Move renames a file for good or, if to is empty, deletes it.
func (d *Disk) Move(from, to string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if n := d.names[from]; n != nil {
		d.rename(change{add: to, remove: from, inode: n})
		d.storeNames(filepath.Dir(from))
	}
}

// Flush stores a file as the kernel does after a while.
func (d *Disk) Flush(path string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if n := d.names[path]; n != nil {
		n.writeBack(len(n.cached), always)
	}
}

func (d *Disk) storeNames(dir string) {
	d.changes = slices.DeleteFunc(d.changes, func(c change) bool {
		if c.dir() == dir {
			c.apply(d.stored)
		}
		return c.dir() == dir
	})
}

// room returns how large a file may grow. Files take whole sectors.
func (d *Disk) room(path string, n *inode) int {
	if d.faults.Capacity == 0 || !strings.HasPrefix(path, d.faults.Volume+"/") {
		return 1 << 30
	}
	taken := func(n *inode) int { return (len(n.cached) + sector - 1) / sector * sector }
	free := d.faults.Capacity / sector * sector
	for name, other := range d.names {
		if strings.HasPrefix(name, d.faults.Volume+"/") {
			free -= taken(other)
		}
	}
	return taken(n) + max(0, free)
}

func (d *Disk) bootID() string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return fmt.Sprint("boot ", d.boot)
}
