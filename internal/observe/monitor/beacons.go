package monitor

import (
	"cmp"
	"net/netip"
	"slices"
	"sync"

	"bmpcollector/event"
)

// Limits on the list of recent beacons.
const (
	maxBeacons      = 30
	maxSightings    = 24 // synchronized ones, and as many others
	maxSightingHops = 32
	// Of the routers that report a beacon, the earliest and the latest are listed.
	earliestReports = 10
	latestReports   = 30
	// maxReporters is how many routers are remembered to have reported one beacon.
	maxReporters = 10_000
)

// Beacon is one announcement of a route with a BGP-TS vector, as the routers
// reported it.
type Beacon struct {
	// ID rises with each new beacon.
	ID      uint64       `json:"id"`
	Prefix  netip.Prefix `json:"prefix,omitzero"`
	RD      string       `json:"rd,omitempty"`
	NLRIKey string       `json:"nlri_key,omitempty"`
	// Originated is the vector's first stamp, and FirstSeen the collector's time.
	Originated event.Time `json:"originated,omitzero"`
	FirstSeen  event.Time `json:"first_seen"`
	// Stale sightings make a beacon of their own.
	Stale bool `json:"stale"`
	// Sightings has the synchronized ones and then the others, each slowest first.
	Sightings []Sighting `json:"sightings"`
	// SlowestUS is the longest time from the origin among the sightings that can be trusted.
	SlowestUS *int64 `json:"slowest_us,omitempty"`
	// Routers says when each router first reported the beacon, earliest first.
	// RoutersOmitted counts those that were left out of the middle of a long list.
	Routers        []FirstReport `json:"routers"`
	RoutersOmitted int           `json:"routers_omitted,omitempty"`

	reporters map[string]struct{} // session IDs
}

// FirstReport is a router's earliest report of a beacon, in any view. It shows
// the beacon's progress even through routers that stamp nothing.
type FirstReport struct {
	Session  string     `json:"session"`
	Router   string     `json:"router"`
	PeerIP   netip.Addr `json:"peer_ip,omitzero"`
	Received event.Time `json:"received"`
	// ArrivalUS is nil if the route came in a table dump, and so says nothing
	// about how fast it travelled.
	ArrivalUS *int64 `json:"arrival_us,omitempty"`
}

// Sighting is the first report of a beacon by one router, from or to one peer.
// Its figures are those of [event.Propagation].
type Sighting struct {
	Session    string     `json:"session"`
	Router     string     `json:"router"`
	PeerIP     netip.Addr `json:"peer_ip,omitzero"`
	RIB        event.RIB  `json:"rib"`
	Received   event.Time `json:"received"`
	Synced     bool       `json:"synced"`
	TotalUS    *int64     `json:"total_us,omitempty"`
	ArrivalUS  *int64     `json:"arrival_us,omitempty"`
	SlowestHop *int       `json:"slowest_hop,omitempty"`
	Hops       []Hop      `json:"hops"`
	// HopsOmitted counts the hops cut off the end of a very long vector.
	HopsOmitted int `json:"hops_omitted,omitempty"`

	total int64 // TotalUS or 0
}

// elapsed returns the time from the origin to the collector, or else to the last stamp.
func (s *Sighting) elapsed() *int64 {
	switch {
	case !s.Synced:
		return nil
	case s.ArrivalUS != nil && *s.ArrivalUS >= 0:
		return s.ArrivalUS
	case len(s.Hops) > 1 && s.total > 0:
		return s.TotalUS
	}
	return nil
}

// Hop is a hop of a vector, with its name if it is a monitored router.
type Hop struct {
	event.Hop
	Router string `json:"router,omitempty"`
}

type beaconList struct {
	mu     sync.Mutex
	list   []*Beacon // oldest first
	lastID uint64
}

// Beacons returns the recent beacons, newest first. Callers must not change
// the figures.
func (m *Monitor) Beacons() []Beacon {
	beacons, names := m.beacons.snapshot(), m.hopNames()
	for _, b := range beacons {
		for i := range b.Sightings {
			hops := slices.Clone(b.Sightings[i].Hops)
			for j, h := range hops {
				hops[j].Router = names[hopKey{h.ASN, h.RouterID}]
			}
			b.Sightings[i].Hops = hops
		}
	}
	return beacons
}

// hopNames gives no name to a BGP identity that different routers claim.
func (m *Monitor) hopNames() map[hopKey]string {
	names := make(map[hopKey]string)
	for _, s := range m.sessions(false) {
		status := s.snapshot()
		key, name := hopKey{status.ASN, status.RouterID}, status.Router
		if first, taken := names[key]; taken && first != name || !key.routerID.IsValid() {
			name = ""
		}
		names[key] = name
	}
	return names
}

func (l *beaconList) snapshot() []Beacon {
	l.mu.Lock()
	defer l.mu.Unlock()
	beacons := make([]Beacon, 0, len(l.list))
	for _, b := range slices.Backward(l.list) {
		beacon := *b
		beacon.Sightings, beacon.Routers, beacon.reporters = slices.Clone(b.Sightings), slices.Clone(b.Routers), nil
		for i := range b.Sightings {
			if us := b.Sightings[i].elapsed(); us != nil && !b.Stale && (beacon.SlowestUS == nil || *us > *beacon.SlowestUS) {
				beacon.SlowestUS = us
			}
		}
		beacons = append(beacons, beacon)
	}
	return beacons
}

func (l *beaconList) add(session *SessionStatus, s *sample) {
	if len(s.hops) == 0 {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	b := l.find(s)
	b.addReport(session, s)
	next := Sighting{
		Session: session.Session, Router: session.Router, PeerIP: s.peerIP, RIB: s.key.RIB,
		Received: s.received, Synced: s.synced, total: s.total.us,
	}
	for i := range b.Sightings {
		if old := &b.Sightings[i]; old.Session == next.Session && old.PeerIP == next.PeerIP && outbound(old.RIB) == outbound(next.RIB) {
			return
		}
	}
	// Each kind has a limit of its own, so that a large network's sound
	// sightings do not hide a router whose clock is wrong.
	first, end := 0, len(b.Sightings)
	for end > 0 && !b.Sightings[end-1].Synced {
		end--
	}
	if !next.Synced {
		first, end = end, len(b.Sightings)
	}
	place, _ := slices.BinarySearchFunc(b.Sightings[first:end], next, slowestFirst)
	if place == maxSightings {
		return
	}
	if end-first == maxSightings {
		b.Sightings = slices.Delete(b.Sightings, end-1, end)
	}
	next.TotalUS, next.ArrivalUS = s.total.pointer(), s.arrival.pointer()
	next.Hops = make([]Hop, min(len(s.hops), maxSightingHops))
	next.HopsOmitted = len(s.hops) - len(next.Hops)
	for i := range next.Hops {
		h := &s.hops[i]
		next.Hops[i].Hop = h.Hop
		next.Hops[i].HoldUS, next.Hops[i].TransitUS = h.hold.pointer(), h.transit.pointer()
	}
	if s.slowest >= 0 && s.slowest < len(next.Hops) {
		next.SlowestHop = new(s.slowest)
	}
	b.Sightings = slices.Insert(b.Sightings, first+place, next)
}

func (b *Beacon) addReport(session *SessionStatus, s *sample) {
	if _, known := b.reporters[session.Session]; known || len(b.reporters) == maxReporters {
		return
	}
	b.reporters[session.Session] = struct{}{}
	report := FirstReport{Session: session.Session, Router: session.Router, Received: s.received, ArrivalUS: s.arrival.pointer()}
	if !outbound(s.key.RIB) {
		report.PeerIP = s.peerIP
	}
	// Sessions publish in batches, and so not quite in the order of arrival.
	place, _ := slices.BinarySearchFunc(b.Routers, report.Received+1, func(r FirstReport, at event.Time) int { return cmp.Compare(r.Received, at) })
	if b.Routers = slices.Insert(b.Routers, place, report); len(b.Routers) > earliestReports+latestReports {
		b.Routers = slices.Delete(b.Routers, earliestReports, earliestReports+1)
		b.RoutersOmitted++
	}
}

// find returns the sample's beacon, adding it if it is new.
func (l *beaconList) find(s *sample) *Beacon {
	originated, nlriKey := s.hops[0].Received, clean(s.key.NLRIKey, maxName)
	for _, b := range slices.Backward(l.list) {
		if b.Originated == originated && b.Prefix == s.key.Prefix && b.RD == s.key.RD && b.NLRIKey == nlriKey && b.Stale == s.stale {
			return b
		}
	}
	if len(l.list) == maxBeacons {
		l.list = slices.Delete(l.list, 0, 1)
	}
	l.lastID++
	b := &Beacon{
		ID: l.lastID, Prefix: s.key.Prefix, RD: s.key.RD, NLRIKey: nlriKey,
		Originated: originated, FirstSeen: s.received, Stale: s.stale, reporters: make(map[string]struct{}),
	}
	l.list = append(l.list, b)
	return b
}

func outbound(rib event.RIB) bool { return rib == event.AdjOutPre || rib == event.AdjOutPost }

// slowestFirst goes by the total. Through routers that stamp nothing all totals
// are equal, and the later arrival is the slower.
func slowestFirst(a, b Sighting) int {
	return cmp.Or(cmp.Compare(b.total, a.total), cmp.Compare(b.Received, a.Received))
}
