package event

import (
	"fmt"
	"net/netip"
	"reflect"

	"bmpcollector/bgpparse"
)

// This file holds the values that are a message in Protobuf, but no struct of ours in Go.

func readAddr(b []byte, a *netip.Addr) error {
	var ok bool
	if *a, ok = netip.AddrFromSlice(b); !ok && len(b) > 0 {
		return fmt.Errorf("an address cannot have %d bytes", len(b))
	}
	return nil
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
	return closeField(putAddr(putUint(b, 1, uint64(p.Bits())), 2, p.Addr()), start)
}

func readPrefix(b []byte, p *netip.Prefix) error {
	var address netip.Addr
	var length uint64
	err := eachField(b, func(w wireField) error {
		switch w.number {
		case 1:
			length = w.n
		case 2:
			return readAddr(w.data, &address)
		}
		return nil
	})
	if err == nil && (!address.IsValid() || length > uint64(address.BitLen())) {
		return fmt.Errorf("%v/%d is not a prefix", address, length)
	}
	*p = netip.PrefixFrom(address, int(length))
	return err
}

func putASPath(b []byte, number int, path []uint32) []byte {
	if path == nil {
		return b
	}
	b, start := openField(b, number)
	return closeField(putUints(b, 1, path), start)
}

func readASPath(b []byte, path *[]uint32) error {
	asns := protoField{kind: "uint32", repeated: true}
	if *path == nil {
		*path = make([]uint32, 0, len(b)/2)
	}
	return eachField(b, func(w wireField) error {
		if w.number != 1 {
			return nil
		}
		return asns.read(w, reflect.ValueOf(path).Elem(), 0)
	})
}

func putLargeCommunity(b []byte, number int, c bgpparse.LargeCommunity) []byte {
	b, start := openField(b, number)
	for i, part := range c {
		b = putUint(b, i+1, uint64(part))
	}
	return closeField(b, start)
}

func readLargeCommunity(b []byte, c *bgpparse.LargeCommunity) error {
	part := protoField{kind: "uint32"}
	return eachField(b, func(w wireField) error {
		if w.number > uint64(len(c)) {
			return nil
		}
		return part.read(w, reflect.ValueOf(&c[w.number-1]).Elem(), 0)
	})
}
