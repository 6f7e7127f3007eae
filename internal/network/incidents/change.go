package incidents

import (
	"encoding/binary"
	"slices"

	"bmpcollector/event"
	"bmpcollector/internal/aspath"
	"bmpcollector/internal/network/decide"
	"bmpcollector/rib"
)

// change is a change to a route. Most need not be unpacked, so its two sides are when asked for.
type change struct {
	*rib.Change
	batch *rib.Changes
	line  *line
	key   event.RouteKey
	// id is a hash of the key. dest leaves out the path ID and the RD, since a VPN route echoes a site's.
	dest, id uint64
	had, has bool

	before, after side
	// cause is the external peer whose route changed a Loc-RIB, or nil. gained says that the new
	// route beat the old one. weighed says that both are known.
	cause           *neighbour
	gained, weighed bool
}

// side is a route before or after a change. It serves all routes of one UPDATE.
type side struct {
	unpacked bool
	event    event.Event
	form     *form
	gone     *goneRoute
}

// load moves on to the next change, or to none.
func (c *change) load(batch *rib.Changes, next *rib.Change, l *line) {
	same := c.Change != nil && next != nil && c.line == l
	if !same || !next.SharesBefore(c.Change) {
		c.before, c.weighed = side{}, false
	}
	if !same || !next.SharesAfter(c.Change) {
		c.after, c.weighed = side{}, false
	}
	if c.batch, c.Change, c.line = batch, next, l; next != nil {
		c.key = next.RouteKey()
		c.had, c.has = next.Existed()
		c.dest, c.id = hashKey(&c.key)
	}
}

// was returns the route before the change, which must have existed. It is valid until the next change.
func (c *change) was() *event.Event { return c.unpack(&c.before, c.batch.Before) }

// is returns the route after the change, as was does.
func (c *change) is() *event.Event { return c.unpack(&c.after, c.batch.After) }

func (c *change) unpack(s *side, read func(*rib.Change) (event.Event, bool)) *event.Event {
	if !s.unpacked {
		s.event, s.unpacked = read(c.Change)
	}
	s.event.Body.(*event.Route).RouteKey = c.key
	return &s.event
}

// formBefore returns the route before the change to keep, or nil if there was none.
func (c *change) formBefore() *form {
	if c.had && c.before.form == nil {
		c.before.form = formOf(c.line, c.was())
	}
	return c.before.form
}

func (c *change) formAfter() *form {
	if c.has && c.after.form == nil {
		c.after.form = formOf(c.line, c.is())
	}
	return c.after.form
}

// isDump reports whether the change only tells us of a route that the peer may long have had.
func (c *change) isDump() bool { return c.Cause == rib.Gap || c.State == rib.Arriving && !c.had }

// weigh finds what changed a Loc-RIB: the new route if it is the better, else the old one.
func (c *change) weigh() {
	if c.weighed {
		return
	}
	var both [2]decide.Candidate
	var from [2]*neighbour
	if c.had {
		both[0], from[0] = c.line.candidateOf(c.was())
	}
	if c.has {
		both[1], from[1] = c.line.candidateOf(c.is())
	}
	c.gained = !c.had || c.has && from[0] != from[1] && decide.Among(both[:]).Winner == 1
	if c.cause, c.weighed = from[0], true; c.gained {
		c.cause = from[1]
	}
}

// candidateOf returns a route of a Loc-RIB as the external peer that it came from gave it, if one did.
func (l *line) candidateOf(e *event.Event) (decide.Candidate, *neighbour) {
	c, from := decide.CandidateOf(l.source, e), l.sourceOf(e)
	if from != nil {
		c.Source, c.External = from.source, true
	}
	return c, from
}

// sourceOf returns the external peer of the line's router that a route came from, or nil.
func (l *line) sourceOf(e *event.Event) *neighbour {
	switch r := e.Body.(*event.Route); {
	case l.RIB == event.LocRIB:
		return l.of.sourceOf(r.Attributes, pathOf(e))
	case l.received() && l.external:
		return l.neighbour
	}
	return nil
}

func pathOf(e *event.Event) []uint32 {
	return aspath.Of(e.Quirks, e.Body.(*event.Route).Attributes).ASNs
}

// form is a route without its key, which the detector may keep. It is never changed.
type form struct {
	event.Route
	path   []uint32
	source *neighbour
	quirks []string
}

// formOf copies those parts of a route whose memory the RIB uses again.
func formOf(l *line, e *event.Event) *form {
	f := &form{Route: *e.Body.(*event.Route), source: l.sourceOf(e), quirks: e.Quirks}
	if f.RouteKey = (event.RouteKey{RIB: l.RIB}); f.Attributes == nil {
		f.Attributes = new(event.Attributes)
	}
	a := *f.Attributes
	a.ASPath, a.Communities = slices.Clone(a.ASPath), slices.Clone(a.Communities)
	for _, number := range []**uint32{&a.OriginASN, &a.MED, &a.LocalPref, &a.OnlyToCustomer} {
		if *number != nil {
			*number = new(**number)
		}
	}
	f.Attributes, f.path = &a, aspath.Of(e.Quirks, &a).ASNs
	return f
}

func (f *form) attributes() *event.Attributes {
	if f == nil {
		return nil
	}
	return f.Attributes
}

func keepKey(k event.RouteKey) event.RouteKey {
	if k.PathID != nil {
		k.PathID = new(*k.PathID)
	}
	return k
}

// addEvidence adds a sample route, if there is room.
func (a *affair) addEvidence(l *line, at event.Time, key event.RouteKey, before, after *form) {
	if len(a.Evidence) < maxEvidence {
		a.Evidence = append(a.Evidence, event.Evidence{
			At: at, Router: l.Router, PeerIP: l.Peer.PeerIP, RouteKey: keepKey(key), Before: before.attributes(), After: after.attributes(),
		})
	}
}

// hashKey is the same in every run, so that a recording gives the samples that it gave live.
func hashKey(k *event.RouteKey) (dest, id uint64) {
	addr := k.Prefix.Addr().As16()
	dest = mix(mix(binary.BigEndian.Uint64(addr[:])+uint64(k.Prefix.Bits()+1)) ^ binary.BigEndian.Uint64(addr[8:]))
	if k.NLRIKey != "" {
		dest = mix(hashText(dest, k.NLRIKey))
	}
	if id = dest; k.RD != "" {
		id = mix(hashText(id, k.RD))
	}
	if k.PathID != nil {
		id = mix(id + uint64(*k.PathID))
	}
	return dest, id
}

// mix is the last step of SplitMix64.
func mix(h uint64) uint64 {
	h = (h ^ h>>30) * 0xBF58476D1CE4E5B9
	h = (h ^ h>>27) * 0x94D049BB133111EB
	return h ^ h>>31
}

// hashText is FNV-1a.
func hashText(h uint64, text string) uint64 {
	for i := range len(text) {
		h = (h ^ uint64(text[i])) * 0x100000001B3
	}
	return h
}
