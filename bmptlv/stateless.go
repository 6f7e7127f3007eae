package bmptlv

import (
	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
)

const (
	capMultipleLabels = 8
	capAddPath        = 69
)

// takeStateless reads a Stateless Parsing TLV in the form of any revision.
func (m *Message) takeStateless(v []byte) bool {
	// The older forms are booleans, which say outright whether there are path IDs.
	boolean := func(families bgpparse.FamilySet, value byte) {
		if m.addPath.named |= families; value != 0 {
			m.addPath.receive |= families
			m.addPath.send |= families
		}
	}
	// -14 writes "no ADD-PATH" as 0 0, which looks like an empty capability 0.
	if len(v) == 1 || len(v) == 2 && v[0] <= 1 { // Up to -13, and -14.
		if len(v) == 1 || v[0] == 0 {
			boolean(bgpparse.AllFamilies, v[len(v)-1])
		}
		return true
	}
	if c, ok := capability(v); ok {
		receive, send := c.AddPath()
		m.addPath.receive |= receive
		m.addPath.send |= send
		for list := c.Value; c.Code == capAddPath && len(list) >= 4; list = list[4:] {
			m.addPath.named |= familyAt(list)
		}
		return true
	}
	if len(v) == 5 && v[0] <= 1 { // -15.
		if v[0] == 0 {
			boolean(familyAt(v[1:]), v[4])
		}
		return true
	}
	return false
}

func familyAt(b []byte) bgpparse.FamilySet {
	return bgpparse.SetOf(bgpparse.NewFamily(be.Uint16(b), b[2]))
}

// AddPath returns the families that Stateless Parsing TLVs speak of, and those
// of them whose NLRI have path IDs in the given view. The capability is the
// monitored router's own, so "receive" means path IDs in Adj-RIB-In only.
func (m *Message) AddPath(peer bmp.PeerType, flags bmp.Flags) (named, withIDs bgpparse.FamilySet) {
	switch {
	case peer == bmp.PeerLocRIB:
		return m.addPath.named, m.addPath.receive | m.addPath.send
	case flags&bmp.FlagAdjRIBOut != 0:
		return m.addPath.named, m.addPath.send
	}
	return m.addPath.named, m.addPath.receive
}
