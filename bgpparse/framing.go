package bgpparse

// nlriSize returns the size that the NLRI at the start of b claims to have, or 0 in the
// families where a bad one leaves no way to find the next. In those the length is a
// prefix's, and nearly any bytes after a wrong one would pass for routes.
func nlriSize(f Family, b []byte) int {
	c := cursor{b: b}
	var size int
	switch {
	case f == EVPN, f == IPv4MVPN, f == IPv6MVPN:
		c.u8()
		size = int(c.u8())
	case f == BGPLS:
		c.u16()
		size = int(c.u16())
	case f == VPLS:
		size = int(c.u16())
	case f.isFlowSpec():
		size = c.flowSpecLength()
	case f == RTC, f == IPv4SRPolicy, f == IPv6SRPolicy, f == IPv4VPN, f == IPv6VPN:
		size = (int(c.u8()) + 7) / 8
	default:
		return 0
	}
	if c.failed {
		return len(b) + 1
	}
	return len(b) - len(c.b) + size
}

// Delimited reports whether the NLRI of this block's family carry their own length, so
// that a bad one casts no doubt on those before it.
func (b *Block) Delimited() bool { return nlriSize(b.Family, nil) > 0 }

// skip passes over the NLRI that could not be read. It does so only if the lengths
// from there on add up to the end of the block, since the fault may be in a length.
func (r *NLRIReader) skip() bool {
	if r.encoding.Legacy {
		return false
	}
	if !r.framed {
		for b := r.rest; len(b) > 0; {
			var ok bool
			if b, ok = r.after(b); !ok {
				return false
			}
		}
		r.framed = true
	}
	r.rest, _ = r.after(r.rest)
	return true
}

// after returns what follows the first NLRI of b, by its length alone.
func (r *NLRIReader) after(b []byte) (rest []byte, ok bool) {
	if r.encoding.AddPath {
		b = b[min(len(b), pathIDSize):]
	} else if len(b) >= 2 && be.Uint16(b) == 0 { // No NLRI starts like this, and most path IDs do.
		return nil, false
	}
	size := nlriSize(r.block.Family, b)
	if size == 0 || size > len(b) {
		return nil, false
	}
	return b[size:], true
}
