package bgpparse

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
)

// Update is a decoded UPDATE. Decode reuses its storage.
type Update struct {
	Attributes Attributes
	// Blocks are the fields that hold NLRI, in the order of their bytes. Empty
	// fields are left out.
	Blocks []Block
	// EndOfRIB is the family whose End-of-RIB marker this is (RFC 4724), or 0.
	EndOfRIB Family
	// Quirks lists what was tolerated outside the NLRI.
	Quirks []Quirk

	inAttrSet bool // This is only the attributes within an ATTR_SET, which does not nest.
}

// Block is one of an UPDATE's lists of NLRI: withdrawn routes, MP_REACH_NLRI,
// MP_UNREACH_NLRI or the classic NLRI field.
type Block struct {
	Family   Family
	Withdraw bool
	// NextHop is invalid if the router sent none. LinkLocal is the second
	// address of an IPv6 next hop.
	NextHop, LinkLocal netip.Addr
	// Data is the undecoded list; see [Block.Reader].
	Data []byte

	vni bool // The label fields of EVPN routes hold network identifiers.
}

// Decode reads the body of an UPDATE. as2 says that AS numbers are expected
// to be 2 bytes wide; [ASPath.TwoByte] reports what was found.
//
// It fails only if the routes cannot be located. A malformed attribute moves
// to [Attributes.Unknown].
func (u *Update) Decode(body []byte, as2 bool) error {
	u.Blocks, u.Quirks, u.EndOfRIB = u.Blocks[:0], u.Quirks[:0], 0
	withdrawn, rest, ok := cut16(body)
	if !ok {
		return errors.New("withdrawn routes overrun the UPDATE")
	}
	attrs, nlri, ok := cut16(rest)
	if !ok {
		return errors.New("path attributes overrun the UPDATE")
	}
	if len(withdrawn) > 0 {
		u.Blocks = append(u.Blocks, Block{Family: IPv4Unicast, Withdraw: true, Data: withdrawn})
	}
	if err := u.decodeAttributes(attrs, as2, len(nlri) > 0); err != nil {
		return err
	}
	if len(nlri) > 0 {
		u.Blocks = append(u.Blocks, Block{Family: IPv4Unicast, NextHop: u.Attributes.NextHop, Data: nlri})
	}
	switch {
	case len(body) == 4:
		u.EndOfRIB = IPv4Unicast
	case len(u.Blocks) > 0:
		u.EndOfRIB = 0
	}
	return nil
}

// cut16 splits off a field that starts with its own 2-byte length.
func cut16(b []byte) (field, rest []byte, ok bool) {
	if len(b) < 2 || int(be.Uint16(b)) > len(b)-2 {
		return nil, nil, false
	}
	end := 2 + int(be.Uint16(b))
	return b[2:end], b[end:], true
}

func (u *Update) tolerate(q Quirk) {
	if !slices.Contains(u.Quirks, q) {
		u.Quirks = append(u.Quirks, q)
	}
}

// decodeReach reads MP_REACH_NLRI (RFC 4760 section 3).
func (u *Update) decodeReach(raw RawAttribute) error {
	v := []byte(raw.Value)
	if len(v) < 5 || int(v[3]) > len(v)-5 {
		return fmt.Errorf("MP_REACH_NLRI of %d bytes is too short for its next hop", len(v))
	}
	end := 4 + int(v[3])
	b := Block{Family: NewFamily(be.Uint16(v), v[2]), Data: v[end+1:]}
	if len(b.Data) == 0 {
		return nil
	}
	if q := b.setNextHop(v[4:end]); q != "" {
		u.tolerate(q)
		if q == QuirkNextHopMalformed {
			raw.Value = v[:end] // The routes are reported as usual.
			u.Attributes.Unknown = append(u.Attributes.Unknown, raw)
		}
	}
	u.Blocks = append(u.Blocks, b)
	return nil
}

func (u *Update) decodeUnreach(v []byte) error {
	if len(v) < 3 {
		return fmt.Errorf("MP_UNREACH_NLRI of %d bytes has no address family", len(v))
	}
	family := NewFamily(be.Uint16(v), v[2])
	if len(v) == 3 {
		u.EndOfRIB = family
	} else {
		u.Blocks = append(u.Blocks, Block{Family: family, Withdraw: true, Data: v[3:]})
	}
	return nil
}

// setNextHop goes by the length and not the AFI, since IPv4 routes may have
// IPv6 next hops (RFC 8950) and Junos leaves out the RD of a VPN next hop.
func (b *Block) setNextHop(v []byte) Quirk {
	switch len(v) {
	case 0, 8: // IOS XR, for local routes: nothing, or an RD alone.
		if b.Family.isFlowSpec() || SetOf(b.Family) == 0 {
			return ""
		}
		return QuirkNextHopEmpty
	case 4, 16:
		b.NextHop = addr(v)
	case 32:
		b.NextHop, b.LinkLocal = addr(v[:16]), addr(v[16:])
	case 12, 24:
		b.NextHop = addr(v[8:])
		return ""
	case 48:
		b.NextHop, b.LinkLocal = addr(v[8:24]), addr(v[32:])
		return ""
	default:
		return QuirkNextHopMalformed
	}
	if b.Family == IPv4VPN || b.Family == IPv6VPN {
		return QuirkNextHopWithoutRD
	}
	return ""
}

// addr returns the invalid address unless b has 4 or 16 bytes.
func addr(b []byte) netip.Addr {
	a, _ := netip.AddrFromSlice(b)
	return a
}
