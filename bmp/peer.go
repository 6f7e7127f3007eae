package bmp

import (
	"fmt"
	"net/netip"
	"time"
)

// PeerHeaderLen is the size of the per-peer header.
const PeerHeaderLen = 42

// PeerType says what kind of instance a peer belongs to.
type PeerType uint8

// The peer types of RFC 7854 section 4.2 and RFC 9069 section 4.1.
const (
	PeerGlobal PeerType = iota
	PeerRD
	PeerLocal
	PeerLocRIB
)

// String returns "global", "rd", "local", "loc-rib" or "type-N".
func (t PeerType) String() string {
	if t > PeerLocRIB {
		return fmt.Sprintf("type-%d", uint8(t))
	}
	return [...]string{"global", "rd", "local", "loc-rib"}[t]
}

// Flags are the per-peer header's flags.
type Flags uint8

// The flags. A Loc-RIB has FlagFiltered and FlagExtended only.
const (
	FlagIPv6       Flags = 0x80 // V
	FlagPostPolicy Flags = 0x40 // L
	FlagTwoByteAS  Flags = 0x20 // A
	FlagAdjRIBOut  Flags = 0x10 // O
	FlagFiltered   Flags = 0x80 // F
	FlagExtended   Flags = 0x01 // X, version 4: a Flags TLV replaces these.
)

// PeerHeader is the per-peer header.
type PeerHeader struct {
	Type          PeerType
	Flags         Flags
	Distinguisher uint64
	// Address is the field as sent, since version 4 can replace the flag that
	// says how to read it. See [PeerHeader.Addr].
	Address         [16]byte
	ASN             uint32
	ID              [4]byte
	Seconds, Micros uint32
}

// NewPeer returns the header of a global peer. id is an IPv4 address.
func NewPeer(addr netip.Addr, asn uint32, id netip.Addr) PeerHeader {
	p := PeerHeader{Address: addressField(addr), ASN: asn, ID: id.As4()}
	if addr.Is6() {
		p.Flags = FlagIPv6
	}
	return p
}

func addressField(addr netip.Addr) [16]byte {
	field := addr.As16()
	if addr.Is4() {
		field[10], field[11] = 0, 0
	}
	return field
}

// ParsePeerHeader reads the per-peer header that b starts with.
func ParsePeerHeader(b []byte) (p PeerHeader, rest []byte, err error) {
	if len(b) < PeerHeaderLen {
		return p, nil, fmt.Errorf("per-peer header has %d of %d bytes", len(b), PeerHeaderLen)
	}
	return PeerHeader{
		Type: PeerType(b[0]), Flags: Flags(b[1]), Distinguisher: be.Uint64(b[2:]), Address: [16]byte(b[10:]),
		ASN: be.Uint32(b[26:]), ID: [4]byte(b[30:]), Seconds: be.Uint32(b[34:]), Micros: be.Uint32(b[38:]),
	}, b[PeerHeaderLen:], nil
}

func (p *PeerHeader) append(b []byte) []byte {
	b = be.AppendUint64(append(b, byte(p.Type), byte(p.Flags)), p.Distinguisher)
	b = append(be.AppendUint32(append(b, p.Address[:]...), p.ASN), p.ID[:]...)
	return be.AppendUint32(be.AppendUint32(b, p.Seconds), p.Micros)
}

// Addr returns the peer's address, which is 0.0.0.0 for a Loc-RIB. An address
// that fills the field is IPv6 even if the V flag is clear, because an IPv4 one
// is padded with zeros (RFC 7854 section 4.2).
func (p *PeerHeader) Addr() netip.Addr {
	switch {
	case p.Type == PeerLocRIB:
		return netip.IPv4Unspecified()
	case p.Flags&FlagIPv6 != 0, [12]byte(p.Address[:]) != [12]byte{} && !netip.AddrFrom16(p.Address).Is4In6():
		return netip.AddrFrom16(p.Address)
	}
	return netip.AddrFrom4([4]byte(p.Address[12:]))
}

// Time returns the header's time, or the zero time if it is unknown.
func (p *PeerHeader) Time() time.Time {
	if p.Seconds == 0 {
		return time.Time{}
	}
	return time.Unix(int64(p.Seconds), int64(p.Micros)*1000)
}

// At returns the header with its time set to t.
func (p PeerHeader) At(t time.Time) PeerHeader {
	p.Seconds, p.Micros = uint32(t.Unix()), uint32(t.Nanosecond()/1000)
	return p
}
