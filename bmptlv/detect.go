package bmptlv

import (
	"bytes"
	"math/bits"
	"unicode"
	"unicode/utf8"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
)

// Detector finds the scheme of one connection from its Route Monitoring
// messages. The zero value knows nothing yet.
//
// The code of the TLV that holds the UPDATE settles all but d19, d21 and ws44.
// Of those it keeps the ones under which the most TLVs have the right shape.
type Detector struct {
	candidates uint8 // A bit for each Scheme.
}

// preference breaks ties, the most widely sent first.
var preference = [...]Scheme{D19, D21, D20, D17, D15, WS44}

// Scheme returns the verdict, or Auto while there is more than one candidate.
func (d *Detector) Scheme() Scheme {
	if bits.OnesCount8(d.candidates) != 1 {
		return Auto
	}
	return Scheme(bits.TrailingZeros8(d.candidates))
}

// Observe takes in what follows the per-peer header of a version 4 Route
// Monitoring message, and returns the scheme to read it with. It starts afresh
// if the message holds an UPDATE where no candidate expects it. custom gives the
// codes that were set by number; its Scheme is ignored.
func (d *Detector) Observe(body []byte, flags bmp.Flags, custom Numbering) Scheme {
	possible := byUpdateCode(body)
	switch {
	case possible == 0: // Damaged, which proves nothing.
	case d.candidates&possible == 0:
		d.candidates = possible
	default:
		d.candidates &= possible
	}
	// A lone Flags TLV of d21 can pass for the Stateless Parsing of ws44.
	if d.candidates == 1<<WS44 && custom.as(D21).score(body, flags) > custom.as(WS44).score(body, flags) {
		d.candidates = 1 << D21
	}
	if s := d.Scheme(); s != Auto || d.candidates == 0 {
		return s
	}
	best, choice, winners := -1, Auto, uint8(0)
	for _, s := range preference {
		if d.candidates>>s&1 == 0 {
			continue
		}
		switch score := custom.as(s).score(body, flags); {
		case score > best:
			best, choice, winners = score, s, 1<<s
		case score == best:
			winners |= 1 << s
		}
	}
	if possible != 0 {
		d.candidates = winners
	}
	return choice
}

// Decode is Observe followed by [Message.DecodeRouteMonitoring] with the scheme
// that it returns. Once the scheme is known, the TLVs are walked only once: an
// UPDATE in the place where the scheme expects it confirms the verdict.
func (d *Detector) Decode(m *Message, body []byte, flags bmp.Flags, custom Numbering) (Scheme, error) {
	// Observe may still take ws44 for d21, which has the UPDATE in the same place.
	if known := d.Scheme(); known != Auto && known != WS44 {
		if m.DecodeRouteMonitoring(body, flags, custom.as(known)) == nil && isBare(m.Update) {
			return known, nil
		}
	}
	scheme := d.Observe(body, flags, custom)
	return scheme, m.DecodeRouteMonitoring(body, flags, custom.as(scheme))
}

// byUpdateCode returns the schemes that put the UPDATE where body has it.
func byUpdateCode(body []byte) (schemes uint8) {
	if isBare(body) {
		return 1 << Early
	}
	var t TLV
	var err error
	for len(body) > 0 {
		if body, err = t.cut(body); err != nil {
			break
		}
		if t.IsEnterprise || int(t.Type) >= len(roles[0]) || !isBare(t.Value) {
			continue
		}
		for _, s := range preference {
			if roles[s][t.Type] == bgpMessage {
				schemes |= 1 << s
			}
		}
		break
	}
	return schemes
}

// isBare reports whether b starts with a BGP marker.
func isBare(b []byte) bool {
	return len(b) >= 16 && be.Uint64(b)&be.Uint64(b[8:]) == 1<<64-1
}

func (n Numbering) as(s Scheme) Numbering {
	n.Scheme = s
	return n
}

// score counts the TLVs that make sense in this numbering.
func (n Numbering) score(body []byte, flags bmp.Flags) (score int) {
	var t TLV
	var err error
	for len(body) > 0 {
		if body, err = t.cut(body); err != nil {
			break
		}
		if n.plausible(&t, flags&bmp.FlagExtended != 0) {
			score++
		}
	}
	return score
}

func (n Numbering) plausible(t *TLV, extended bool) bool {
	v := t.Value
	switch n.role(t) {
	case group:
		id, _, ok := n.groupOf(t)
		// In ws44 a group's number is above the count of NLRI, which is 2 at least.
		return ok && (id&GroupBit != 0 || t.Index == 0 && len(v) >= 6)
	case tableName:
		return t.Index&GroupBit == 0 && isText(v)
	case stateless, multipleLabels:
		if n.Scheme == WS44 {
			return len(v) == 1 && v[0] <= 1 && !extended
		}
		return t.Index == 0 && isCapability(v) && !isText(v)
	case pathMarking:
		return isMarking(v) && v[0] == 0 && v[1] == 0
	case sequenceNumber:
		// A huge number is rare, and counts only if it cannot be a group of ws44.
		_, _, isGroup := n.as(WS44).groupOf(t)
		return len(v) == 8 && t.Index == 0 && (v[0]|v[1] == 0 || !isGroup)
	case extendedFlags:
		return len(v) > 0 && extended
	case timestamp:
		return len(v) == 5 || len(v) == 9
	}
	return false
}

func isText(b []byte) bool {
	return len(b) > 0 && utf8.Valid(b) && !bytes.ContainsFunc(b, unicode.IsControl)
}

func isCapability(b []byte) bool { return len(b) >= 2 && int(b[1]) == len(b)-2 }

// capability converts a Stateless Parsing value of -16 or later.
func capability(v []byte) (bgpparse.Capability, bool) {
	switch {
	case isCapability(v):
		return bgpparse.Capability{Code: v[0], Value: v[2:]}, true
	case len(v) == 5 && (v[0] == capAddPath || v[0] == capMultipleLabels): // -16 and -17 have no length.
		return bgpparse.Capability{Code: v[0], Value: v[1:]}, true
	}
	return bgpparse.Capability{}, false
}
