package event

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"unicode/utf8"
)

// This file holds the wire format of Protobuf. It is written out here so that
// the package needs no library, and so that a route is encoded without being
// copied into generated types first.

// The wire types.
const (
	wireVarint  = 0
	wireFixed64 = 1
	wireBytes   = 2
	wireFixed32 = 5
)

func putTag(b []byte, number, wire int) []byte {
	if number < 16 {
		return append(b, byte(number<<3|wire))
	}
	return binary.AppendUvarint(b, uint64(number<<3|wire))
}

// openField starts a field whose length is not known yet, and returns the
// position to give to closeField.
func openField(b []byte, number int) (_ []byte, start int) {
	b = append(putTag(b, number, wireBytes), 0)
	return b, len(b)
}

// closeField fills in the length, and moves the content if that takes more than one byte.
func closeField(b []byte, start int) []byte {
	size := len(b) - start
	if size < 0x80 {
		b[start-1] = byte(size)
		return b
	}
	var length [binary.MaxVarintLen64]byte
	n := binary.PutUvarint(length[:], uint64(size))
	b = append(b, length[1:n]...)
	copy(b[start+n-1:], b[start:start+size])
	copy(b[start-1:], length[:n])
	return b
}

func putBytes[T string | []byte](b []byte, number int, value T) []byte {
	return append(binary.AppendUvarint(putTag(b, number, wireBytes), uint64(len(value))), value...)
}

// putText replaces each byte that is not UTF-8, as the JSON does. Protobuf
// libraries refuse a whole record for one such byte, and routers send them.
func putText(b []byte, number int, s string) []byte {
	if !utf8.ValidString(s) {
		s = string([]rune(s))
	}
	return putBytes(b, number, s)
}

// The helpers below write nothing if the value is absent.

func putString(b []byte, number int, s string) []byte {
	if s == "" {
		return b
	}
	return putText(b, number, s)
}

func putStrings(b []byte, number int, list []string) []byte {
	for _, s := range list {
		b = putText(b, number, s)
	}
	return b
}

func putUint(b []byte, number int, n uint64) []byte {
	if n == 0 {
		return b
	}
	return binary.AppendUvarint(putTag(b, number, wireVarint), n)
}

func putOptional[T uint32 | uint64](b []byte, number int, n *T) []byte {
	if n == nil {
		return b
	}
	return binary.AppendUvarint(putTag(b, number, wireVarint), uint64(*n))
}

func putUints(b []byte, number int, list []uint32) []byte {
	if len(list) == 0 {
		return b
	}
	b, start := openField(b, number)
	for _, n := range list {
		b = binary.AppendUvarint(b, uint64(n))
	}
	return closeField(b, start)
}

func putBool(b []byte, number int, set bool) []byte {
	if !set {
		return b
	}
	return append(putTag(b, number, wireVarint), 1)
}

func putTime(b []byte, number int, t Time) []byte {
	if t == 0 {
		return b
	}
	return binary.LittleEndian.AppendUint64(putTag(b, number, wireFixed64), uint64(t))
}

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

// wireField is a field as it was read. A number is in n, and anything else in data.
type wireField struct {
	number uint64
	wire   int
	n      uint64
	data   []byte
}

var errCutShort = errors.New("a field is cut short")

// eachField calls do for the fields of a message, in order.
func eachField(b []byte, do func(wireField) error) error {
	for len(b) > 0 {
		tag, size := binary.Uvarint(b)
		if size <= 0 {
			return errCutShort
		}
		if tag>>3 == 0 {
			return errors.New("a field has the number 0")
		}
		f, rest, err := cutValue(b[size:], int(tag&7))
		if f.number, b = tag>>3, rest; err == nil {
			err = do(f)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func cutValue(b []byte, wire int) (f wireField, rest []byte, err error) {
	f.wire = wire
	switch wire {
	case wireVarint:
		if n, size := binary.Uvarint(b); size > 0 {
			f.n = n
			return f, b[size:], nil
		}
	case wireBytes:
		if n, size := binary.Uvarint(b); size > 0 && n <= uint64(len(b)-size) {
			f.data = b[size:][:n]
			return f, b[size:][n:], nil
		}
	case wireFixed64:
		if len(b) >= 8 {
			f.n = binary.LittleEndian.Uint64(b)
			return f, b[8:], nil
		}
	case wireFixed32:
		if len(b) >= 4 {
			f.n = uint64(binary.LittleEndian.Uint32(b))
			return f, b[4:], nil
		}
	default:
		return f, nil, fmt.Errorf("a field has wire type %d", wire)
	}
	return f, nil, errCutShort
}
