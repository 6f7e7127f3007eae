package bgpparse

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
)

// NLRI is one route of a Block. Within a family it is identified by RD,
// Prefix, Key and PathID together.
type NLRI struct {
	PathID uint32
	// Prefix is invalid for routes that have none.
	Prefix netip.Prefix
	RD     RD
	HasRD  bool
	// Labels is empty in a withdrawal, whose label field means nothing.
	Labels Labels
	// Key and Detail are set in the families that are more than a prefix. An
	// announcement and its withdrawal have the same Key.
	Key    string
	Detail Detail
	// Quirk is what was tolerated in this NLRI, if anything.
	Quirk Quirk
}

// NLRIReader steps through a Block.
type NLRIReader struct {
	block   *Block
	rest    []byte
	addPath bool
	err     error
}

// Reader returns a reader of the block's NLRI. addPath says whether each is
// preceded by a path ID (RFC 7911); nothing in the bytes tells.
func (b *Block) Reader(addPath bool) NLRIReader {
	return NLRIReader{block: b, rest: b.Data, addPath: addPath}
}

var errCutShort = errors.New("it is cut short")

// Next decodes the next NLRI into n. It returns false at the end or on an error.
func (r *NLRIReader) Next(n *NLRI) bool {
	b := r.rest
	if len(b) == 0 || r.err != nil {
		return false
	}
	*n = NLRI{}
	if r.addPath {
		if len(b) < 5 {
			r.err = errCutShort
			return false
		}
		n.PathID, b = be.Uint32(b), b[4:]
	}
	switch f := r.block.Family; f {
	case IPv4Unicast, IPv6Unicast, IPv4Multicast, IPv6Multicast:
		b, r.err = n.decodePrefix(b[1:], int(b[0]), f.AFI())
	case IPv4Labeled, IPv6Labeled, IPv4VPN, IPv6VPN:
		b, r.err = n.decodeLabeled(b, f, r.block.Withdraw)
	default:
		b, r.err = n.decodeDetail(b, r.block, r.addPath)
	}
	if r.err != nil {
		return false
	}
	r.rest = b
	return true
}

// Err returns why Next stopped before the end of the block, or nil.
func (r *NLRIReader) Err() error {
	if r.err == nil {
		return nil
	}
	return fmt.Errorf("%s NLRI at byte %d of %d: %w", r.block.Family, len(r.block.Data)-len(r.rest), len(r.block.Data), r.err)
}

func addressBits(afi uint16) int {
	if afi == 1 {
		return 32
	}
	return 128
}

// decodePrefix reads a prefix of the given length from the start of b.
func (n *NLRI) decodePrefix(b []byte, bits int, afi uint16) (rest []byte, err error) {
	if bits > addressBits(afi) {
		return nil, fmt.Errorf("prefix length %d is too long", bits)
	}
	size := (bits + 7) / 8
	if size > len(b) {
		return nil, errCutShort
	}
	if afi == 1 {
		// Reading a word that was stored byte by byte would stall the processor.
		var word uint32
		for i, octet := range b[:size] {
			word |= uint32(octet) << ((24 - 8*i) & 31)
		}
		var a [4]byte
		be.PutUint32(a[:], word)
		n.Prefix = netip.PrefixFrom(netip.AddrFrom4(a), bits)
	} else {
		var a [16]byte
		copy(a[:], b[:size])
		n.Prefix = netip.PrefixFrom(netip.AddrFrom16(a), bits)
	}
	// RFC 4271 section 4.3 calls the trailing bits irrelevant. Clearing them
	// makes an announcement and its withdrawal agree.
	if bits%8 != 0 && b[size-1]<<(bits%8) != 0 {
		n.Prefix, n.Quirk = n.Prefix.Masked(), QuirkHostBits
	}
	return b[size:], nil
}

// decodeLabeled reads length, labels, an RD in the VPN families, and a prefix
// (RFC 8277 section 2).
func (n *NLRI) decodeLabeled(b []byte, f Family, withdraw bool) (rest []byte, err error) {
	bits, b := int(b[0]), b[1:]
	if (bits+7)/8 > len(b) {
		return nil, errCutShort
	}
	rdLen := 0
	if n.HasRD = f == IPv4VPN || f == IPv6VPN; n.HasRD {
		rdLen = 8
	}
	fits := func(stack int) bool {
		left := bits - 8*(stack+rdLen)
		return left >= 0 && left <= addressBits(f.AFI())
	}
	// RFC 3107 speakers stack labels without negotiating, so an announcement is
	// read to the bottom-of-stack bit. A withdrawal has one meaningless field.
	// Either falls back on the other rule if its own gives an impossible route.
	stack := 3
	for 8*stack <= bits && b[stack-1]&1 == 0 {
		stack += 3
	}
	plausible := func(stack int) bool { return fits(stack) && (!n.HasRD || be.Uint16(b[stack:]) <= rdAS4) }
	switch {
	case withdraw && plausible(3), stack == 3 && fits(3):
		stack = 3
	case plausible(stack):
		if withdraw {
			n.Quirk = QuirkLabelStack
		}
	case fits(3):
		if stack = 3; !withdraw {
			n.Quirk = QuirkLabelStack
		}
	default:
		return nil, fmt.Errorf("length %d does not fit a label and a prefix", bits)
	}
	if !withdraw {
		n.Labels = b[:stack]
	}
	if n.HasRD {
		n.RD = RD(be.Uint64(b[stack:]))
	}
	return n.decodePrefix(b[stack+rdLen:], bits-8*(stack+rdLen), f.AFI())
}

// Labels is a label stack as sent, 3 bytes to a label.
type Labels []byte

// AppendValues appends the 20-bit label values to dst.
func (l Labels) AppendValues(dst []uint32) []uint32 {
	for ; len(l) >= 3; l = l[3:] {
		dst = append(dst, uint32(l[0])<<12|uint32(l[1])<<4|uint32(l[2])>>4)
	}
	return dst
}

// RD is a route distinguisher (RFC 4364 section 4.2).
type RD uint64

const (
	rdAS2 = iota
	rdIPv4
	rdAS4
)

// String returns "65000:1" or "192.0.2.1:1", with AS numbers in plain decimal,
// or the hexadecimal value for an unknown type.
func (rd RD) String() string {
	var space [24]byte
	return string(rd.appendText(space[:0]))
}

func (rd RD) appendText(b []byte) []byte {
	number := uint64(uint16(rd))
	switch rd >> 48 {
	case rdAS2:
		b, number = strconv.AppendUint(b, uint64(rd>>32), 10), uint64(uint32(rd))
	case rdIPv4:
		b = netip.AddrFrom4([4]byte{byte(rd >> 40), byte(rd >> 32), byte(rd >> 24), byte(rd >> 16)}).AppendTo(b)
	case rdAS4:
		b = strconv.AppendUint(b, uint64(uint32(rd>>16)), 10)
	default:
		return append(b, fmt.Sprintf("0x%016x", uint64(rd))...)
	}
	return strconv.AppendUint(append(b, ':'), number, 10)
}
