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
func (n *Normalizer) readBlock(b *bgpparse.Block, attributes *event.Attributes) error {
	family, view := bgpparse.SetOf(b.Family), n.routes.view
	declared, learn := n.declaresPathIDs(family)
	confirmed, refuted := &n.state.Confirmed[view], &n.state.Refuted[view]
	withIDs := declared != (learn && *refuted&family != 0)

	start, quirks := len(n.routes.routes), len(n.env.Quirks)
	defaults, err := n.appendRoutes(b, withIDs, attributes)
	// A small path ID that is read as prefixes gives several default routes.
	failed := err != nil || defaults > 1 && !withIDs && n.record.AddPath == record.AddPathAuto
	proved := false
	switch {
	case family == 0: // Its NLRI are opaque.
	case failed && isReadable(b, !withIDs):
		n.routes.routes, n.env.Quirks = n.routes.routes[:start], n.env.Quirks[:quirks]
		withIDs, proved = !withIDs, true
		_, err = n.appendRoutes(b, withIDs, attributes)
	case !failed && learn && (*confirmed|*refuted)&family == 0:
		proved = !isReadable(b, !withIDs)
	}
	if err != nil {
		n.routes.routes, n.env.Quirks = n.routes.routes[:start], n.env.Quirks[:quirks]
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
		n.quirk(quirkAddPathUndeclared)
	} else if !withIDs && declared {
		n.quirk(quirkAddPathMissing)
	}
	return nil
}

// declaresPathIDs also reports whether the answer is the OPENs', which experience
// may overrule. A setting or a Stateless Parsing TLV stands.
func (n *Normalizer) declaresPathIDs(family bgpparse.FamilySet) (declared, fromOpen bool) {
	if n.record.AddPath != record.AddPathAuto {
		return n.record.AddPath == record.AddPathOn && family != 0, false
	}
	if named, withIDs := n.tlvs.AddPath(n.header.Type, n.header.Flags); named&family != 0 {
		return withIDs&family != 0, false
	}
	if n.header.Type != bmp.PeerLocRIB && n.header.Flags&bmp.FlagAdjRIBOut != 0 {
		return n.state.AddPathOut&family != 0, true
	}
	return n.state.AddPathIn&family != 0, true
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
func (n *Normalizer) appendRoutes(b *bgpparse.Block, withIDs bool, attributes *event.Attributes) (defaults int, err error) {
	s := &n.routes
	action, filtered := event.Announce, n.filtered()
	if b.Withdraw {
		action = event.Withdraw
	}
	var nlri bgpparse.NLRI
	reader := b.Reader(withIDs)
	for reader.Next(&nlri) {
		s.routes = append(s.routes, event.Route{})
		r := &s.routes[len(s.routes)-1]
		r.Action, r.RIB, r.Family, r.Filtered, r.Attributes = action, s.rib, b.Family, filtered, attributes
		r.Prefix, r.NLRIKey, r.NLRI = nlri.Prefix, nlri.Key, nlri.Detail
		if withIDs {
			s.numbers = append(s.numbers, nlri.PathID)
			r.PathID = &s.numbers[len(s.numbers)-1]
		}
		if nlri.HasRD {
			r.RD = n.names.rd(nlri.RD)
		}
		if len(nlri.Labels) > 0 {
			from := len(s.numbers)
			s.numbers = nlri.Labels.AppendValues(s.numbers)
			r.Labels = s.numbers[from:]
		}
		if nlri.Quirk != "" {
			n.quirk(string(nlri.Quirk))
		}
		if isDefault(&nlri) {
			defaults++
		}
	}
	return defaults, reader.Err()
}
