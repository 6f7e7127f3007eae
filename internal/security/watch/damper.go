package watch

import (
	"hash/maphash"
	"net/netip"
	"sync"
	"time"

	"bmpcollector/event"
)

const (
	// Quiet is how long the same alert is not raised again.
	Quiet = 10 * time.Minute
	// generation is the number of alerts in each of a damper's two maps.
	generation = 1 << 15
)

// Sighting is what makes two alerts the same. It leaves out the session, so that a router
// which reconnects repeats nothing, and the rest of the path, which changes as BGP converges.
type Sighting struct {
	Router   string
	RouterIP netip.Addr
	Peer     string
	RIB      event.RIB
	Prefix   netip.Prefix
	Kind     Kind
	Culprit  uint32
}

// Damper holds back repeated alerts. When it is full it forgets the oldest, so a flood can
// cause a repeat but never hides a new alert. The zero value is ready, and it is safe for
// concurrent use.
type Damper struct {
	mu sync.Mutex
	// These hold when each alert was raised, by the hash of its sighting.
	recent, older map[uint64]event.Time
}

var seed = maphash.MakeSeed()

// Admit reports whether an alert is to be raised at now.
func (d *Damper) Admit(s Sighting, now event.Time) bool {
	key := maphash.Comparable(seed, s)
	d.mu.Lock()
	defer d.mu.Unlock()
	raised, known := d.recent[key]
	if !known {
		raised, known = d.older[key]
	}
	// Recordings may be decoded in any order, so time can go backwards.
	if known && (time.Duration(now-raised)*time.Microsecond).Abs() < Quiet {
		return false
	}
	if d.recent == nil || len(d.recent) >= generation {
		d.recent, d.older = map[uint64]event.Time{}, d.recent
	}
	d.recent[key] = now
	return true
}
