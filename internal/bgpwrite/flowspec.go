package bgpwrite

import (
	"math/bits"
	"net/netip"
	"slices"
	"strings"

	"bmpcollector/bgpparse"
)

// The names of the bits of the two components that are bit masks, from the lowest on.
var maskNames = map[int][]string{
	9:  {"fin", "syn", "rst", "psh", "ack", "urg", "ece", "cwr"},
	12: {"dont-fragment", "is-fragment", "first-fragment", "last-fragment"},
}

// appendFlowSpec follows RFC 8955 sections 4 and 8, and RFC 8956 section 3.
func appendFlowSpec(dst []byte, r *bgpparse.FlowSpecRule, rd []byte) []byte {
	if rd != nil && r.Hex != nil { // In the VPN families it is the whole NLRI.
		return append(dst, r.Hex...)
	}
	b := append(rd, r.Hex...)
	for i, text := range []string{
		r.Destination, r.Source, r.Protocol, r.Port, r.DestinationPort, r.SourcePort, r.ICMPType, r.ICMPCode,
		r.TCPFlags, r.PacketLength, r.DSCP, r.Fragment, r.FlowLabel,
	} {
		if kind := i + 1; text != "" && kind <= 2 {
			b = appendFlowPrefix(append(b, byte(kind)), text)
		} else if text != "" {
			b = appendFlowTerms(append(b, byte(kind)), text, maskNames[kind])
		}
	}
	if len(b) >= 0xF0 {
		dst = append(dst, 0xF0|byte(len(b)>>8))
	}
	return append(append(dst, byte(len(b))), b...)
}

// appendFlowPrefix reads "192.0.2.0/24", or "::1:0/64-112" for an IPv6 prefix with an offset.
func appendFlowPrefix(dst []byte, text string) []byte {
	address, length, _ := strings.Cut(text, "/")
	addr, _ := netip.ParseAddr(address)
	var offset uint64
	if from, to, ok := strings.Cut(length, "-"); ok {
		offset, length = numberOf(from), to
	}
	end, whole := min(numberOf(length), uint64(addr.BitLen())), addr.AsSlice()
	if dst = append(dst, byte(end)); addr.Is6() {
		dst = append(dst, byte(offset))
	}
	for bit := offset; bit < end; bit++ {
		place := (bit - offset) % 8
		if place == 0 {
			dst = append(dst, 0)
		}
		dst[len(dst)-1] |= whole[bit/8] << (bit % 8) & 0x80 >> place
	}
	return dst
}

// appendFlowTerms reads a list such as "80,>=1024&<=2048". names is nil for numbers.
func appendFlowTerms(dst []byte, text string, names []string) []byte {
	const last, and = 0x80, 0x40
	operators := []string{"false:", "", ">", ">=", "<", "<=", "!=", "true:"}
	if names != nil {
		operators = []string{"", "=", "!", "!="}
	}
	for op := byte(0); text != ""; {
		term, next := text, byte(0)
		if i := strings.IndexAny(text, ",&"); i < 0 {
			op, text = op|last, ""
		} else if term, next, text = text[:i], text[i], text[i+1:]; next == '&' {
			next = and
		} else {
			next = 0
		}
		operand := strings.TrimLeft(term[strings.IndexByte(term, ':')+1:], "<>=!")
		op |= byte(max(0, slices.Index(operators, strings.TrimSuffix(term, operand))))
		value := numberOf(operand)
		for name := range strings.SplitSeq(operand, "+") {
			if i := slices.Index(names, name); i >= 0 {
				value |= 1 << i
			}
		}
		width := bits.Len(uint(max(bits.Len64(value), 1)-1) / 8) // The value takes 2^width bytes.
		dst = append(append(dst, op|byte(width)<<4), be.AppendUint64(nil, value)[8-1<<width:]...)
		op = next
	}
	return dst
}
