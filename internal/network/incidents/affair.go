package incidents

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"net/netip"
	"slices"

	"bmpcollector/event"
)

const (
	// settleTime is how long an incident waits for the rest of its story before it opens.
	settleTime = 5 * second
	// calmTime is how long a first recovery must last before the incident resolves.
	calmTime = 10 * second
	// maxAffairs bounds the incidents that are worked on at once.
	maxAffairs = 10_000
	// An incident lists at most so many routers and sample routes.
	maxRouters  = 100
	maxEvidence = 3
)

// affair is an incident that is being worked on. It lasts until it can no longer come back.
type affair struct {
	Incident
	memo
	// story is nil for an incident of an earlier run that has yet to be found again.
	story story
	// due is when the incident opens, and calm is when it ended, or 0 while it goes on.
	due, calm event.Time
	// The story is told again when the affair is dirty, or at the time wake.
	dirty bool
	wake  event.Time
	// told is the last revision, or nil.
	told *Incident
	// void says that the affair came to nothing before it opened, and last that it cannot come back.
	void, last bool
	tally      tally
}

// memo is what is saved of an affair beside its incident.
type memo struct {
	// Key is equal for the findings that are the same incident, if they come close together.
	Key string `json:"key"`
	// Times counts how often it began.
	Times   uint32    `json:"times"`
	Members []member  `json:"members,omitempty"`
	Absent  []absence `json:"absent,omitempty"`
	// Way names the peer that prefixes moved to, or are no longer sent to.
	Way string `json:"way,omitempty"`
	// Watched is a watched prefix among the lost. Short says that not all were counted, and
	// Doubt that tables were not seen which may have had other routes.
	Watched netip.Prefix `json:"watched,omitzero"`
	Doubt   bool         `json:"doubt,omitempty"`
	Short   bool         `json:"short,omitempty"`
	Goal    *goal        `json:"goal,omitempty"`
}

// A story is what one kind of incident knows.
type story interface {
	// tell brings the affair's summary, figures and end up to date.
	tell(d *Detector, a *affair)
}

// affairOf returns the affair with a key, which starts at the given time if there is none.
// Findings of a muted kind, and those beyond the limit, go to an affair that nobody tells.
func (d *Detector) affairOf(kind event.IncidentKind, key string, at event.Time) *affair {
	key = string(kind) + " " + key
	a := d.byKey[key]
	if a == nil {
		id := sha256.Sum256(fmt.Appendln(nil, d.options.Collector, key, at))
		a = &affair{memo: memo{Key: key, Times: 1}, due: at + settleTime}
		a.ID, a.Kind, a.Severity, a.Started = hex.EncodeToString(id[:8]), kind, event.SeverityWarning, at
		if a.void = len(d.affairs) >= maxAffairs; a.void {
			d.store.countDropped()
			return a
		}
		d.affairs, d.byKey[key] = append(d.affairs, a), a
	}
	a.dirty = true
	return a
}

// resume notes that the affair is going on.
func (a *affair) resume() {
	if a.calm != 0 {
		a.Times++
	}
	a.calm, a.dirty = 0, true
}

// end notes that the affair ended at the given time, unless it had ended already.
func (a *affair) end(at event.Time) { a.calm, a.dirty = cmp.Or(a.calm, max(at, a.Started)), true }

func (a *affair) addRouter(name string) {
	if at, listed := slices.BinarySearch(a.Routers, name); !listed && len(a.Routers) < maxRouters {
		a.Routers = slices.Insert(slices.Clip(a.Routers), at, name) // Revisions share the old list.
	}
}

// absorb makes an affair part of another, since both have turned out to have one cause.
func (d *Detector) absorb(whole, part *affair) {
	whole.Started, whole.due = min(whole.Started, part.Started), min(whole.due, part.due)
	part.story, part.Members, part.void, part.last = partOf(whole.ID), nil, part.told == nil, true
	part.end(d.now)
}

// partOf is the story of an incident that has been absorbed by the one with this ID.
type partOf string

func (whole partOf) tell(_ *Detector, a *affair) {
	a.Summary, a.Severity = "This turned out to be part of incident "+string(whole)+".", event.SeverityInfo
}

// reviewAffairs publishes what has changed, and forgets what is over.
func (d *Detector) reviewAffairs() {
	for _, a := range d.affairs {
		if !a.void {
			d.review(a)
		}
	}
	d.affairs = slices.DeleteFunc(d.affairs, func(a *affair) bool {
		a.void = a.void || a.State == event.IncidentResolved && (a.last || d.now > a.calm+d.window)
		if a.void && d.byKey[a.Key] == a {
			delete(d.byKey, a.Key)
		}
		return a.void
	})
}

func (d *Detector) review(a *affair) {
	if a.tally.known && d.now > a.tally.last+d.window {
		a.tally = tally{}
	}
	if a.story != nil && (a.dirty || a.wake != 0 && d.now >= a.wake) {
		a.wake = 0
		a.story.tell(d, a)
	}
	if a.dirty = false; a.void || a.told == nil && d.now < a.due {
		return
	}
	// The more often it has come back, the longer it must stay away.
	hold := min(d.window, calmTime*event.Time(min(a.Times, 100)*min(a.Times, 100)))
	if a.State, a.Ended = event.IncidentOpen, 0; a.calm != 0 && a.told != nil && (d.now >= a.calm+hold || d.finished || a.last) {
		a.State, a.Ended = event.IncidentResolved, a.calm
	}
	if a.Times > 1 {
		a.Flaps = max(a.Flaps, a.Times)
	}
	if was := a.told; was != nil && a.State == was.State && a.Severity == was.Severity {
		// Figures that keep changing are told ever less often.
		if a.Summary == was.Summary || d.now < was.Updated+min(2*second*event.Time(was.Revision), 15*minute) && !d.finished {
			return
		}
	}
	a.Revision, a.Updated = a.Revision+1, d.now
	a.told = new(a.Incident)
	// An incident that opened before it was muted is still seen to its end.
	if !slices.Contains(d.settings.MutedKinds, a.Kind) || d.store.Get(a.ID) != nil {
		saved := a.memo
		saved.Members, saved.Absent = slices.Clone(a.Members), slices.Clone(a.Absent)
		d.store.put(kept{a.told, saved})
	}
}
