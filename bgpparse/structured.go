package bgpparse

// PMSITunnel is the PMSI Tunnel attribute (RFC 6514).
type PMSITunnel struct{}

// Tunnel is one TLV of the Tunnel Encapsulation attribute (RFC 9012).
type Tunnel struct{}

// PrefixSID is the BGP Prefix-SID attribute (RFC 8669, RFC 9252).
type PrefixSID struct{}

// LinkState is the BGP-LS attribute (RFC 9552).
type LinkState struct{}

// Detail is the structure of an NLRI that is more than a prefix.
type Detail interface{ detail() }

// Opaque is the Detail of a family that is not decoded. Its NLRI cannot be
// told apart, so it holds a whole Block.
type Opaque struct {
	Hex Hex `json:"hex"`
}

func (*Opaque) detail() {}

// NewDetail returns an empty Detail of the type that f uses.
func NewDetail(Family) Detail { return new(Opaque) }

func (n *NLRI) decodeStructured(_ Family, b []byte) (rest []byte, err error) {
	n.Detail, n.Key = &Opaque{b}, Hex(b).String()
	return nil, nil
}
