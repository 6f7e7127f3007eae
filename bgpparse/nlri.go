package bgpparse

import (
	"errors"
	"fmt"
	"math"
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
	// Quirk is what was tolerated in this NLRI, if anything, and MoreQuirks the
	// rest if there are several.
	Quirk      Quirk
	MoreQuirks []Quirk
}

func (n *NLRI) tolerate(q Quirk) {
	if n.Quirk == "" {
		n.Quirk = q
	} else {
		n.MoreQuirks = append(n.MoreQuirks, q)
	}
}

// Encoding is what the bytes of a [Block] do not say about how its NLRI are written.
type Encoding struct {
	// AddPath says that each is preceded by a path ID (RFC 7911).
	AddPath bool
	// MultipleLabels says that both OPENs allow label stacks in the family (RFC 8277).
	MultipleLabels bool
	// Labels is what [NLRIReader.LabelHabits] returned after the speaker's last block.
	Labels LabelHabits
	// Legacy gives the routes and keys that the first release gave, right or wrong, for
	// data that must be replayed as it was. Reading then ends at the first fault.
	Legacy bool
}

// NLRIReader steps through a Block.
type NLRIReader struct {
	block    *Block
	rest     []byte
	encoding Encoding
	// err is the first of the faults, and is about the NLRI at byte errAt.
	err           error
	errAt, faults int
	framed        bool // The lengths in rest are known to add up.
}

// Reader returns a reader of the block's NLRI. addPath says whether each is
// preceded by a path ID (RFC 7911); nothing in the bytes tells. It expects
// label stacks as the standards have them.
func (b *Block) Reader(addPath bool) NLRIReader {
	return b.ReaderFor(Encoding{AddPath: addPath, MultipleLabels: true})
}

// ReaderFor is Reader for a caller that knows more about the speaker.
func (b *Block) ReaderFor(e Encoding) NLRIReader {
	return NLRIReader{block: b, rest: b.Data, encoding: e}
}

// LabelHabits returns the habits that the reader was given, with what it has learned since.
func (r *NLRIReader) LabelHabits() LabelHabits { return r.encoding.Labels }

const pathIDSize = 4

var errCutShort = errors.New("it is cut short")

// Next decodes the next NLRI into n, and returns false at the end. In a block that is
// [Block.Delimited] it passes over a bad NLRI where it can, and otherwise stops there.
// [NLRIReader.Err] reports the fault in both cases.
func (r *NLRIReader) Next(n *NLRI) bool {
	for len(r.rest) > 0 {
		rest, err := r.decode(n)
		if err == nil {
			r.rest = rest
			return true
		}
		if r.faults++; r.err == nil {
			r.err, r.errAt = err, len(r.block.Data)-len(r.rest)
		}
		if !r.skip() {
			r.rest = nil
		}
	}
	return false
}

func (r *NLRIReader) decode(n *NLRI) (rest []byte, err error) {
	b := r.rest
	*n = NLRI{}
	if r.encoding.AddPath {
		if len(b) <= pathIDSize {
			return nil, errCutShort
		}
		n.PathID, b = be.Uint32(b), b[pathIDSize:]
	}
	switch f := r.block.Family; f {
	case IPv4Unicast, IPv6Unicast, IPv4Multicast, IPv6Multicast:
		return n.decodePrefix(b[1:], int(b[0]), f.AFI())
	case IPv4Labeled, IPv6Labeled, IPv4VPN, IPv6VPN:
		rest, err = n.decodeLabeled(b, r.block, &r.encoding)
	default:
		rest, err = n.decodeDetail(b, r.block, r.encoding)
	}
	if n.HasRD && n.RD>>48 > rdAS4 && !r.encoding.Legacy {
		n.tolerate(QuirkRDType)
	}
	return rest, err
}

// Err returns why Next has left out some of the block so far, or nil.
func (r *NLRIReader) Err() error {
	if r.err == nil {
		return nil
	}
	err := fmt.Errorf("%s NLRI at byte %d of %d: %w", r.block.Family, r.errAt, len(r.block.Data), r.err)
	if r.faults > 1 {
		err = fmt.Errorf("%w; %d more are bad", err, r.faults-1)
	}
	return err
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
		if len(b) >= 4 {
			word = be.Uint32(b) &^ (math.MaxUint32 >> (8 * size))
		} else {
			for i, octet := range b[:size] {
				word |= uint32(octet) << ((24 - 8*i) & 31)
			}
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
		n.Prefix = n.Prefix.Masked()
		n.tolerate(QuirkHostBits)
	}
	return b[size:], nil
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
