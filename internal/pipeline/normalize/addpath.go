package normalize

import (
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
	declared, learn := declaresPathIDs(c, family)
	confirmed, refuted := &c.peer.Confirmed[view], &c.peer.Refuted[view]
	withIDs := declared != (learn && *refuted&family != 0)

	start, quirks := len(s.routes), len(c.envelope.Quirks)
	defaults, err := s.appendRoutes(c, b, withIDs, attributes)
	// A small path ID that is read as prefixes gives several default routes.
	failed := err != nil || defaults > 1 && !withIDs && c.record.AddPath == record.AddPathAuto
	proved := false
	switch {
	case family == 0: // Its NLRI are opaque.
	case failed && isReadable(b, !withIDs):
		s.routes, c.envelope.Quirks = s.routes[:start], c.envelope.Quirks[:quirks]
		withIDs, proved = !withIDs, true
		_, err = s.appendRoutes(c, b, withIDs, attributes)
	case !failed && learn && (*confirmed|*refuted)&family == 0:
		proved = !isReadable(b, !withIDs)
	}
	if err != nil {
		s.routes, c.envelope.Quirks = s.routes[:start], c.envelope.Quirks[:quirks]
		return err
	}

	// One odd message withdraws an earlier proof, and it takes a second to reverse it.
	if proved && learn {
		pro, contra := confirmed, refuted
		if withIDs != declared {
			pro, contra = refuted, confirmed
		}
		*pro, *contra = *pro|family&^*contra, *contra&^family
	}
	if withIDs && !declared {
		c.quirk(quirkAddPathUndeclared)
	} else if !withIDs && declared {
		c.quirk(quirkAddPathMissing)
	}
	return nil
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

func isReadable(b *bgpparse.Block, withIDs bool) bool {
	var nlri bgpparse.NLRI
	r, defaults := b.Reader(withIDs), 0
	for r.Next(&nlri) {
		if isDefault(&nlri) {
			defaults++
		}
	}
	return r.Err() == nil && (withIDs || defaults <= 1)
}

func isDefault(nlri *bgpparse.NLRI) bool { return nlri.Prefix.Bits() == 0 && !nlri.HasRD }

// appendRoutes reads the field in one way, and counts its default routes.
func (s *routeReader) appendRoutes(c *updateContext, b *bgpparse.Block, withIDs bool, attributes *event.Attributes) (defaults int, err error) {
	action, filtered := event.Announce, isFiltered(&c.header)
	if b.Withdraw {
		action = event.Withdraw
	}
	var nlri bgpparse.NLRI
	reader := b.Reader(withIDs)
	for reader.Next(&nlri) {
		s.routes = append(s.routes, event.Route{})
		r := &s.routes[len(s.routes)-1]
		r.Action, r.RIB, r.Family, r.Filtered, r.Attributes = action, c.rib, b.Family, filtered, attributes
		r.Prefix, r.NLRIKey, r.NLRI = nlri.Prefix, nlri.Key, nlri.Detail
		if withIDs {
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
		if nlri.Quirk != "" {
			c.quirk(string(nlri.Quirk))
		}
		if isDefault(&nlri) {
			defaults++
		}
	}
	return defaults, reader.Err()
}
