package bgpparse

import (
	"bytes"
	"fmt"
	"strconv"
)

// Community is a standard community (RFC 1997). Its text is "65000:1", for the
// well-known values too.
type Community uint32

// String returns "AS:value".
func (c Community) String() string {
	return strconv.Itoa(int(c>>16)) + ":" + strconv.Itoa(int(c&0xFFFF))
}

// MarshalText implements [encoding.TextMarshaler].
func (c Community) MarshalText() ([]byte, error) { return []byte(c.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (c *Community) UnmarshalText(text []byte) error {
	var parts [2]uint32
	if !parseColons(text, parts[:], 16) {
		return fmt.Errorf("%q is not a community", text)
	}
	*c = Community(parts[0]<<16 | parts[1])
	return nil
}

// LargeCommunity is a large community (RFC 8092). Its text is "65000:1:2".
type LargeCommunity [3]uint32

// String returns "AS:value:value".
func (c LargeCommunity) String() string { return fmt.Sprintf("%d:%d:%d", c[0], c[1], c[2]) }

// MarshalText implements [encoding.TextMarshaler].
func (c LargeCommunity) MarshalText() ([]byte, error) { return []byte(c.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (c *LargeCommunity) UnmarshalText(text []byte) error {
	if !parseColons(text, c[:], 32) {
		return fmt.Errorf("%q is not a large community", text)
	}
	return nil
}

func parseColons(text []byte, parts []uint32, bits int) bool {
	fields := bytes.Split(text, []byte(":"))
	if len(fields) != len(parts) {
		return false
	}
	for i, field := range fields {
		n, err := strconv.ParseUint(string(field), 10, bits)
		if err != nil {
			return false
		}
		parts[i] = uint32(n)
	}
	return true
}
