package bgpparse

import "math"

// decodeAIGP reads the first metric of an AIGP attribute (RFC 7311 section 3).
// An attribute that holds other TLVs too is also kept raw.
func (a *Attributes) decodeAIGP(raw RawAttribute) verdict {
	const metricTLV, metricTLVLen = 1, 11
	c, found := cursor{b: raw.Value}, false
	for c.more() {
		kind := c.u8()
		value := c.take(int(c.u16()) - 3) // The length counts the header.
		if kind == metricTLV && !found {
			if found = len(value) == 8; !found {
				return malformed
			}
			a.AIGP = be.Uint64(value)
		}
	}
	switch {
	case c.failed || raw.Flags&flagTransitive != 0 || found && a.AIGP == math.MaxUint64: // Section 3.2.
		return malformed
	case !found:
		return notDecoded
	case len(raw.Value) > metricTLVLen:
		a.Unknown = append(a.Unknown, raw)
	}
	return wellFormed
}
