package bgpparse

import (
	"fmt"
	"net/netip"
)

// VPLSRoute is a label block of RFC 4761, or an auto-discovery route of
// RFC 6074, which has PE alone.
type VPLSRoute struct {
	VEID        *uint16    `json:"ve_id,omitempty"`
	BlockOffset *uint16    `json:"block_offset,omitempty"`
	BlockSize   *uint16    `json:"block_size,omitempty"`
	LabelBase   *uint32    `json:"label_base,omitempty"`
	PE          netip.Addr `json:"pe,omitzero"`
	// TLVs is what follows the label block, such as the circuit status vector
	// of RFC 6624.
	TLVs Hex `json:"tlvs,omitempty"`
}

func (n *NLRI) decodeVPLS(b []byte, withdraw bool) (rest []byte, err error) {
	value, rest, ok := cut16(b)
	if !ok {
		return nil, errCutShort
	}
	r, c, k := new(VPLSRoute), cursor{b: value}, newKey()
	n.readRD(&c, &k)
	if len(c.b) == 4 { // The length alone tells the two kinds apart (RFC 6074 section 7).
		r.PE = c.lastAddr()
		k.addr("pe", r.PE)
	} else {
		r.VEID, r.BlockOffset = new(c.u16()), new(c.u16())
		k.number("ve_id", uint64(*r.VEID))
		k.number("offset", uint64(*r.BlockOffset))
		if size, base, tlvs := c.u16(), c.u24()>>4, c.rest(); !withdraw {
			r.BlockSize, r.LabelBase, r.TLVs = &size, &base, tlvs
		}
	}
	if !c.done() {
		return nil, fmt.Errorf("%d bytes make neither a label block nor an auto-discovery route", len(value))
	}
	n.Detail, n.Key = r, string(k)
	return rest, nil
}
