// Package incidents tells what happened. It turns the roster's notices and the live RIB's
// changes into a few incidents, one for each cause, and keeps them.
//
// A [Detector] finds them, with a file for each kind. It has no clock of its own, so it finds
// the same ones in a recording as it does live. A [Store] holds them and passes them on.
// docs/incidents.md states the rules.
package incidents

import (
	"sync"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/config"
	"bmpcollector/internal/names"
	"bmpcollector/internal/security"
	"bmpcollector/rib"
)

const (
	second = event.Time(time.Second / time.Microsecond)
	minute = 60 * second
	hour   = 60 * minute
)

func span(d time.Duration) event.Time { return event.Time(d / time.Microsecond) }

// Options describe a [Detector].
type Options struct {
	// Collector is the collector's name, which is part of each ID.
	Collector string
	Settings  config.Incidents
	Names     *names.Book
	// RIB is nil if the live RIB is off. It must have no events yet, and needs Guard.
	RIB   *rib.RIB
	Guard *security.Guard
	// Start is when a collector began to run. It is 0 for a recording.
	Start event.Time
}

// Detector is safe for concurrent use.
type Detector struct {
	options Options
	store   *Store
	inbox   struct {
		sync.Mutex
		news []news
	}

	mu       sync.Mutex
	settings config.Incidents
	window   event.Time
	// now is the time of the latest tick, and busy that of the last one at which something happened.
	began, now, busy event.Time
	// finished says that no more events will come.
	finished bool

	affairs []*affair
	byKey   map[string]*affair
	outages map[subject]*affair
	routes
}

// New returns a detector that goes on from the incidents in the store.
func New(store *Store, options Options) *Detector {
	d := &Detector{options: options, store: store, began: options.Start, now: options.Start, byKey: map[string]*affair{}, outages: map[subject]*affair{}}
	d.Reload(options.Settings)
	if options.RIB != nil {
		d.follow()
	}
	d.takeUp()
	return d
}

// Reload applies new settings to what is found from now on.
func (d *Detector) Reload(settings config.Incidents) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.settings, d.window = settings, span(settings.Window)
	d.rosterStale = d.now + settleTime
}

// Advance tells the detector that it has all events up to now. With a recording it must come
// before the RIB takes the events of that time, so that timers find the tables as they then were.
func (d *Detector) Advance(now event.Time) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.advance(now)
}

// Finish tells the detector that a recording has ended at the given time. What is under way
// is judged as it stands.
func (d *Detector) Finish(end event.Time) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.advance(end)
	d.flush()
}

func (d *Detector) flush() {
	for end := d.now + reconnectTime + 2*second; d.now < end || len(d.reckonings)+len(d.outdated) > 0; {
		d.tick(d.now + second)
	}
	d.finished = true
	d.tick(d.now)
	d.finished = false
}

// advance ticks once a second, and less often the longer nothing has happened.
func (d *Detector) advance(to event.Time) {
	if to < d.now-minute { // The clock was set back, or another recording begins.
		d.flush()
		d.now, d.busy = to, to
	}
	if d.now == 0 { // A recording begins.
		d.now, d.busy = to, to
	}
	for to >= d.now+second {
		next := min(to, d.now+max(second, (d.now-d.busy)/minute*second))
		d.inbox.Lock()
		if len(d.inbox.news) > 0 {
			next = max(d.now+second, min(next, d.inbox.news[0].at))
		}
		d.inbox.Unlock()
		d.tick(next)
	}
}

func (d *Detector) tick(now event.Time) {
	d.now = now
	if d.readNews(); d.options.RIB != nil {
		d.reviewRoutes()
	}
	d.reviewAffairs()
	for of, a := range d.outages {
		if a.void {
			delete(d.outages, of)
		}
	}
	d.store.prune(now)
}
