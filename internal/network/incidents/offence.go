package incidents

import (
	"context"
	"net/netip"
	"slices"

	"bmpcollector/event"
	"bmpcollector/internal/security"
	"bmpcollector/internal/security/rpki"
	"bmpcollector/internal/security/watch"
	"bmpcollector/rib"
)

const (
	// maxMarks bounds the routes that are followed for hijacks, leaks and the RPKI. The last tenth is for watched ones.
	maxMarks = 1_000_000
	// rejudgedPerTick bounds the time for which new ROAs hold up the live RIB.
	rejudgedPerTick = 300_000
)

// offences follows the routes that should not be there. Each has a mark in its line.
type offences struct {
	marks int
	// roas and watch are what routes are judged by, the former since roasAt.
	roas   *rpki.Set
	watch  *watch.List
	roasAt event.Time
	// standingOrigins has the origins of the invalid routes that were there from the start.
	standingOrigins map[uint32]bool
	// byROAs says that it is a change of the ROAs that has outdated routes, and not their first load or a reload.
	byROAs bool
	// invalidOrigins has the keys of the incidents of single origins that are not watched.
	invalidOrigins []string
	// outdated has the address space whose routes were judged by something else.
	outdated []netip.Prefix
}

// sighting is a route that is being judged.
type sighting struct {
	*event.Event
	route *event.Route
	line  *line
	id    uint64
	at    event.Time
	// rule is nil unless the prefix is watched.
	rule *event.WatchRule
	// standing says that it may have long been as it is, and unchanged that no UPDATE has brought it.
	standing, unchanged bool
}

// offence is the story of routes that should not be there. It ends when the last of them goes.
type offence struct {
	// words returns the first sentences of the summary.
	words func(d *Detector, a *affair, o *offence) string
	// held counts the routes by line, and most is the most that one line has had.
	held map[*line]int
	most int
	// from is the first to have one, by choice an external peer. entries has all external peers that had one.
	from    *neighbour
	entries map[*neighbour]bool
	// prefix is that of the first route, and several says that there are others.
	prefix                           netip.Prefix
	several, accepted, sent, watched bool
	// unchanged says that the first route became an offence by no UPDATE.
	unchanged bool
	last      event.Time
}

// judgeChange reports whether the route is or was part of a hijack or a leak.
func (d *Detector) judgeChange(c *change) bool {
	l := c.line
	var rule *event.WatchRule
	if len(d.watch.Rules()) > 0 && c.key.Prefix.IsValid() && c.key.RD == "" {
		rule = d.watch.Find(c.key.Prefix)
	}
	was, is := l.marks[c.id], (*affair)(nil)
	switch {
	case c.has && (rule != nil || d.roas != nil && l.accepted() || l.mayLeak()):
		is = d.judge(&sighting{Event: c.is(), line: l, id: c.id, at: c.At, rule: rule, standing: c.isDump()})
	case was != nil:
		d.unmark(l, c.id, c.At)
	}
	if rule != nil && !c.has {
		d.dropHolder(c)
	}
	return was != nil && was.Kind != event.KindRPKIInvalid || is != nil && is.Kind != event.KindRPKIInvalid
}

// judge marks a route with the incident that it is part of, if any.
func (d *Detector) judge(s *sighting) (a *affair) {
	l := s.line
	if s.route = s.Body.(*event.Route); security.IsJudged(s.route) && !l.muted && l.RIB != event.AdjOutPre {
		if a = d.findHijack(s); a == nil {
			a = d.findLeak(s)
		}
		if a == nil {
			a = d.findInvalid(s)
		}
		if s.rule != nil { // The end of an offence is no loss.
			d.addHolder(s, a == nil || a.Kind == event.KindRPKIInvalid && s.route.Prefix == s.rule.Prefix)
		}
	}
	if a == l.marks[s.id] {
		return a
	}
	if d.unmark(l, s.id, s.at); a != nil && d.marks < maxMarks && (s.rule != nil || d.marks < maxMarks*9/10) {
		d.mark(a, s)
	}
	return a
}

// offenceOf returns the affair with a key, and gives it a story if it has none.
func (d *Detector) offenceOf(kind event.IncidentKind, key string, s *sighting, words func(*Detector, *affair, *offence) string) (a *affair, isNew bool) {
	a = d.affairOf(kind, key, s.at)
	if _, has := a.story.(*offence); has {
		return a, false
	}
	a.story = &offence{
		words: words, held: map[*line]int{}, entries: map[*neighbour]bool{}, from: s.line.neighbour, prefix: s.route.Prefix, unchanged: s.unchanged && !s.standing, last: s.at,
	}
	return a, true
}

func (d *Detector) mark(a *affair, s *sighting) {
	l, o := s.line, a.story.(*offence)
	put(&l.marks, s.id, a)
	if d.marks++; a.Kind == event.KindLeak {
		l.leaked++
	}
	o.held[l]++
	o.most, o.several, o.watched = max(o.most, o.held[l]), o.several || s.route.Prefix != o.prefix, o.watched || s.rule != nil
	o.accepted, o.sent = o.accepted || l.accepted() || l.received() && !l.external, o.sent || l.RIB == event.AdjOutPost
	if from := l.sourceOf(s.Event); from != nil && !o.entries[from] {
		if len(o.entries) == 0 {
			o.from, a.Routers = from, nil
		}
		o.entries[from] = true
		a.addRouter(from.Router)
	} else if len(a.Routers) == 0 {
		a.addRouter(l.Router)
	}
	if a.resume(); len(a.Evidence) < maxEvidence {
		a.addEvidence(l, s.at, s.route.RouteKey, nil, formOf(l, s.Event))
	}
}

func (d *Detector) unmark(l *line, id uint64, at event.Time) {
	a := l.marks[id]
	if a == nil {
		return
	}
	if delete(l.marks, id); len(l.marks) == 0 {
		l.marks = nil
	}
	if d.marks--; a.Kind == event.KindLeak {
		l.leaked--
	}
	o := a.story.(*offence)
	if o.held[l]--; o.held[l] == 0 {
		delete(o.held, l)
	}
	o.last, a.dirty = max(o.last, at), true
}

func (d *Detector) clearMarks(l *line, at event.Time) {
	for id := range l.marks {
		d.unmark(l, id, at)
	}
}

func (o *offence) tell(d *Detector, a *affair) {
	if a.void = o.most == 0 && a.told == nil; a.void { // There was no room for its marks.
		d.store.countDropped()
		return
	}
	if a.Peer, a.Prefix, a.Routes = o.from.Peer, o.prefix, uint64(o.most); o.several {
		a.Prefix = noPrefix
	}
	if a.Summary = o.words(d, a, o); len(o.held) == 0 {
		a.end(o.last)
		a.Summary += " Over since " + clock(a.calm) + "."
	}
}

// what names the routes, for the middle of a sentence.
func (o *offence) what() string {
	if o.several {
		return counted(o.most, "route", "routes") + " such as " + o.prefix.String()
	}
	return o.prefix.String()
}

// where says who brought the routes, and what became of them.
func (o *offence) where(d *Detector) string {
	text := " First seen at " + d.peerName(o.from.party)
	if len(o.entries) > 1 {
		text += ", and then at " + counted(len(o.entries)-1, "more peer", "more peers")
	}
	switch {
	case o.accepted && o.sent:
		return text + ". Accepted, and sent on."
	case o.accepted:
		return text + ". Accepted."
	case o.sent:
		return text + ". We sent it."
	}
	return text + ". Not seen to be accepted."
}

// rejudge looks again at the routes that a change of the ROAs or of the watch list concerns.
func (d *Detector) rejudge() {
	guard := d.options.Guard
	if list := guard.WatchList(); list != d.watch {
		for _, rule := range slices.Concat(d.watch.Rules(), list.Rules()) {
			d.outdated = append(d.outdated, rule.Prefix)
		}
		d.watch, d.byROAs = list, false
	}
	// Data that has expired says nothing, so the last verdicts stay.
	if roas := guard.ROAs(); roas != nil && roas != d.roas {
		d.outdate(roas)
		d.roas, d.roasAt = roas, d.now
	}
	if len(d.lines) == 0 {
		d.outdated = nil
	}
	for work := 0; len(d.outdated) > 0 && work < rejudgedPerTick; d.outdated = d.outdated[1:] {
		work, d.busy = work+len(d.lines), d.now
		for e := range d.options.RIB.Routes(context.Background(), rib.Query{Prefix: d.outdated[0], Match: rib.MoreSpecific, Borrow: true}) {
			if l, r := d.lineOfRoute(&e), e.Body.(*event.Route); l != nil && security.IsJudged(r) {
				_, id := hashKey(&r.RouteKey)
				d.judge(&sighting{Event: &e, line: l, id: id, at: d.now, rule: d.watch.Find(r.Prefix), standing: !d.byROAs, unchanged: true})
			}
			work++
		}
	}
}

// outdate lists the space that new ROAs concern. If they are many, that is all of it, in pieces.
func (d *Detector) outdate(roas *rpki.Set) {
	const most = 5000
	if d.byROAs = d.roas != nil; d.byROAs {
		for roa := range roas.Changes(d.roas) {
			if d.outdated = append(d.outdated, roa.Prefix); len(d.outdated) > most {
				break
			}
		}
	}
	if !d.byROAs || len(d.outdated) > most {
		d.outdated = nil
		for i := range 256 {
			d.outdated = append(d.outdated, netip.PrefixFrom(netip.AddrFrom4([4]byte{byte(i)}), 8), netip.PrefixFrom(netip.AddrFrom16([16]byte{byte(i)}), 8))
		}
	}
}
