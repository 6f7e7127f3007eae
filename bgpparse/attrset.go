package bgpparse

// AttrSet is the ATTR_SET attribute (RFC 6368): the attributes that a VPN customer's
// route had in its own AS, which the provider carries unchanged.
type AttrSet struct {
	ASN        uint32
	Attributes Attributes
}

// decodeAttrSet reports whether v is well formed. AS numbers are 4 bytes wide in it, and
// it may hold no routes (RFC 6368 section 5).
func (u *Update) decodeAttrSet(v []byte) bool {
	inner := Update{inAttrSet: true}
	if len(v) < 4 || inner.decodeAttributes(v[4:], false, true) != nil || inner.Attributes.Has(AttrMPReach) || inner.Attributes.Has(AttrMPUnreach) {
		return false
	}
	for _, q := range inner.Quirks {
		u.tolerate(q)
	}
	u.Attributes.AttrSet = &AttrSet{ASN: be.Uint32(v), Attributes: inner.Attributes}
	return true
}
