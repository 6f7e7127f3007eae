package normalize

import (
	"slices"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/event"
	"bmpcollector/internal/pipeline/record"
)

// readBlock appends the routes of one NLRI field. Nothing in the bytes says
// whether they have path IDs, and routers declare that wrongly. So it takes the
// declared reading, unless the peer's earlier messages refuted it, and the
// other only if that one fails.
func (s *routeReader) readBlock(c *updateContext, b *bgpparse.Block, attributes *event.Attributes) error {
	family, view := bgpparse.SetOf(b.Family), c.view
	if c.record.Legacy {
		family &^= newFamilies
	}
	declared, learn := declaresPathIDs(c, family)
	confirmed, refuted := &c.peer.Confirmed[view], &c.peer.Refuted[view]
	e := bgpparse.Encoding{
		AddPath:        declared != (learn && *refuted&family != 0),
		MultipleLabels: c.peer.MultipleLabels&family != 0, Labels: c.peer.Labels[view], Legacy: c.record.Legacy,
	}
	other := e
	other.AddPath = !e.AddPath

	start, quirks, flags := len(s.routes), len(c.envelope.Quirks), len(s.flags)
	undo := func() {
		s.routes, c.envelope.Quirks, s.flags = s.routes[:start], c.envelope.Quirks[:quirks], s.flags[:flags]
	}
	found := s.appendRoutes(c, b, e, attributes)
	// A small path ID that is read as prefixes gives several default routes.
	failed := found.err != nil || found.odd || found.defaults > 1 && !e.AddPath && c.record.AddPath == record.AddPathAuto
	proved := false
	switch {
	case family == 0: // Its NLRI are opaque.
	case failed && isReadable(b, other):
		undo()
		e, proved = other, true
		found = s.appendRoutes(c, b, e, attributes)
	case !failed && learn && (*confirmed|*refuted)&family == 0:
		proved = !isReadable(b, other)
	}
	if found.guessed && found.habits != e.Labels { // Later NLRI may settle how earlier ones were meant.
		undo()
		e.Labels = found.habits
		found = s.appendRoutes(c, b, e, attributes)
	}
	// Where NLRI do not carry their own length, those before a fault may be misread too.
	if found.err != nil && (e.Legacy || !b.Delimited()) {
		undo()
		return found.err
	}
	if found.err == nil {
		c.peer.Labels[view] = found.habits
	}

	// One odd message withdraws an earlier proof, and it takes a second to reverse it.
	if proved && learn {
		pro, contra := confirmed, refuted
		if e.AddPath != declared {
			pro, contra = refuted, confirmed
		}
		*pro, *contra = *pro|family&^*contra, *contra&^family
	}
	if e.AddPath && !declared {
		c.quirk(quirkAddPathUndeclared)
	} else if !e.AddPath && declared {
		c.quirk(quirkAddPathMissing)
	}
	return found.err
}

// declaresPathIDs also reports whether the answer is the OPENs', which experience
// may overrule. A setting or a Stateless Parsing TLV stands.
func declaresPathIDs(c *updateContext, family bgpparse.FamilySet) (declared, fromOpen bool) {
	if c.record.AddPath != record.AddPathAuto {
		return c.record.AddPath == record.AddPathOn && family != 0, false
	}
	if named, withIDs := c.tlvs.AddPath(c.header.Type, c.header.Flags); named&family != 0 {
		return withIDs&family != 0, false
	}
	if c.header.Type != bmp.PeerLocRIB && c.header.Flags&bmp.FlagAdjRIBOut != 0 {
		return c.peer.AddPathOut&family != 0, true
	}
	return c.peer.AddPathIn&family != 0, true
}

// reading is what one way to read an NLRI field came to.
type reading struct {
	err      error
	defaults int
	// odd says that an NLRI was understood only with a quirk that misread bytes can give too.
	odd bool
	// guessed says that labels were ambiguous, and habits is what is known of them now.
	guessed bool
	habits  bgpparse.LabelHabits
}

func (r *reading) note(nlri *bgpparse.NLRI) {
	if nlri.Prefix.Bits() == 0 && !nlri.HasRD {
		r.defaults++
	}
	if nlri.Quirk != "" {
		r.noteQuirks(nlri)
	}
}

func (r *reading) noteQuirks(nlri *bgpparse.NLRI) {
	has := func(q bgpparse.Quirk) bool { return nlri.Quirk == q || slices.Contains(nlri.MoreQuirks, q) }
	r.guessed = r.guessed || has(bgpparse.QuirkLabelGuess)
	r.odd = r.odd || has(bgpparse.QuirkRDType) || has(bgpparse.QuirkMalformedNLRI) || has(bgpparse.QuirkFlowSpecOrder)
}

func isReadable(b *bgpparse.Block, e bgpparse.Encoding) bool {
	var nlri bgpparse.NLRI
	var found reading
	r := b.ReaderFor(e)
	for r.Next(&nlri) {
		found.note(&nlri)
	}
	return r.Err() == nil && !found.odd && (e.AddPath || found.defaults <= 1)
}

// appendRoutes reads the field in one way.
func (s *routeReader) appendRoutes(c *updateContext, b *bgpparse.Block, e bgpparse.Encoding, attributes *event.Attributes) (found reading) {
	action, filtered := event.Announce, isFiltered(&c.header)
	if b.Withdraw {
		action = event.Withdraw
	}
	hasSID := attributes != nil && attributes.PrefixSID != nil && !e.Legacy
	var nlri bgpparse.NLRI
	reader := b.ReaderFor(e)
	for reader.Next(&nlri) {
		s.routes = append(s.routes, event.Route{})
		r := &s.routes[len(s.routes)-1]
		r.Action, r.RIB, r.Family, r.Filtered, r.Attributes = action, c.rib, b.Family, filtered, attributes
		r.Prefix, r.NLRIKey, r.NLRI = nlri.Prefix, nlri.Key, nlri.Detail
		// Dumps give path ID 0 to the routes of peers that have no ADD-PATH, whose updates then have none.
		if e.AddPath && (nlri.PathID != 0 || !c.record.FromMRT) {
			s.numbers = append(s.numbers, nlri.PathID)
			r.PathID = &s.numbers[len(s.numbers)-1]
		}
		if nlri.HasRD {
			r.RD = s.names.rd(nlri.RD)
		}
		if len(nlri.Labels) > 0 {
			from := len(s.numbers)
			s.numbers = nlri.Labels.AppendValues(s.numbers)
			r.Labels = s.numbers[from:]
		}
		if hasSID {
			var ok bool
			if r.SRv6SID, ok = s.update.Attributes.SRv6SID(&nlri); !ok {
				s.flag(c, quirkTransposition)
			}
		}
		if nlri.Quirk != "" {
			s.flag(c, string(nlri.Quirk))
			for _, q := range nlri.MoreQuirks {
				s.flag(c, string(q))
			}
		}
		found.note(&nlri)
	}
	found.err, found.habits = reader.Err(), reader.LabelHabits()
	return found
}
