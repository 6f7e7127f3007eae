package event

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"unicode/utf8"

	"bmpcollector/bgpparse"
)

// This file writes and reads single values for protobuf_gen.go.

// These stand for the messages whose values are no structs of ours.
type (
	wireNLRI           = bgpparse.Detail
	wireASPath         struct{ ASNs []uint32 }
	wireLargeCommunity struct{ GlobalAdmin, LocalData1, LocalData2 uint32 }
	wirePrefix         struct {
		Length  uint32
		Address netip.Addr
	}
)

func readBool(f wireField, v *bool) error { *v = f.n != 0; return nil }
func readTime(f wireField, v *Time) error { *v = Time(f.n); return nil }

func readSint[T int | int64](f wireField, v *T) error { *v = T(f.n>>1) ^ -T(f.n&1); return nil }

func readUint[T ~uint8 | ~uint16 | ~uint32 | ~uint64](f wireField, v *T) error {
	if *v = T(f.n); uint64(*v) != f.n {
		return fmt.Errorf("%d is out of range", f.n)
	}
	return nil
}

func readDouble(f wireField, v *float64) error {
	if *v = math.Float64frombits(f.n); math.IsNaN(*v) || math.IsInf(*v, 0) { // The event would have no JSON.
		return fmt.Errorf("%v is not a finite number", *v)
	}
	return nil
}

func putBytes[T ~string | ~[]byte](b []byte, number int, value T) []byte {
	return append(binary.AppendUvarint(putTag(b, number, wireBytes), uint64(len(value))), value...)
}

func readBytes[T ~[]byte](f wireField, v *T) error { *v = append(T(nil), f.data...); return nil }

// putText replaces each byte that is not UTF-8, as the JSON does. Protobuf
// libraries refuse a whole record for one such byte, and routers send them.
func putText(b []byte, number int, s string) []byte {
	if !utf8.ValidString(s) {
		s = string([]rune(s))
	}
	return putBytes(b, number, s)
}

func readText[T ~string](f wireField, v *T) error { *v = T(f.data); return nil }

func putFamily(b []byte, number int, v bgpparse.Family) []byte { return putText(b, number, v.String()) }
func readFamily(f wireField, v *bgpparse.Family) error         { return v.UnmarshalText(f.data) }

func putAddr(b []byte, number int, a netip.Addr) []byte {
	switch {
	case a.Is4():
		octets := a.As4()
		return append(putTag(b, number, wireBytes), 4, octets[0], octets[1], octets[2], octets[3])
	case a.Is6():
		octets := a.As16()
		return append(append(putTag(b, number, wireBytes), 16), octets[:]...)
	}
	return b
}

func readAddr(f wireField, a *netip.Addr) error {
	if *a, _ = netip.AddrFromSlice(f.data); !a.IsValid() && len(f.data) > 0 {
		return fmt.Errorf("an address cannot have %d bytes", len(f.data))
	}
	return nil
}

func readListedAddr(f wireField, a *netip.Addr) error {
	if len(f.data) == 0 { // No bytes mean no address, which a list cannot hold.
		return errors.New("an address is empty")
	}
	return readAddr(f, a)
}

func putPrefix(b []byte, number int, p netip.Prefix) []byte {
	if !p.IsValid() {
		return b
	}
	if p.Addr().Is4() && p.Bits() > 0 { // Most routes, in one step.
		a := p.Addr().As4()
		return append(putTag(b, number, wireBytes), 8, 1<<3|wireVarint, byte(p.Bits()), 2<<3|wireBytes, 4, a[0], a[1], a[2], a[3])
	}
	b, start := openField(b, number)
	return closeField(encodePrefix(b, &wirePrefix{uint32(p.Bits()), p.Addr()}), start)
}

func readPrefix(f wireField, p *netip.Prefix) error {
	var v wirePrefix
	err := decodePrefix(f, &v)
	if *p = netip.PrefixFrom(v.Address, int(v.Length)); err == nil && !p.IsValid() {
		return fmt.Errorf("%v/%d is not a prefix", v.Address, v.Length)
	}
	return err
}

func putASPath(b []byte, number int, path []uint32) []byte {
	b, start := openField(b, number)
	return closeField(encodeASPath(b, &wireASPath{path}), start)
}

func readASPath(f wireField, path *[]uint32) error {
	v := wireASPath{slices.Grow(*path, 1+len(f.data)/2)} // An empty path is not nil.
	err := decodeASPath(f, &v)
	*path = v.ASNs
	return err
}

func putLargeCommunity(b []byte, number int, c bgpparse.LargeCommunity) []byte {
	b, start := openField(b, number)
	return closeField(encodeLargeCommunity(b, &wireLargeCommunity{c[0], c[1], c[2]}), start)
}

func readLargeCommunity(f wireField, c *bgpparse.LargeCommunity) error {
	var v wireLargeCommunity
	err := decodeLargeCommunity(f, &v)
	*c = bgpparse.LargeCommunity{v.GlobalAdmin, v.LocalData1, v.LocalData2}
	return err
}
