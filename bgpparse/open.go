package bgpparse

import (
	"errors"
	"fmt"
	"net/netip"
)

// Open is an OPEN message.
type Open struct {
	// ASN is the 4-byte number where the speaker announced one (RFC 6793).
	ASN          uint32
	HoldTime     uint16
	ID           netip.Addr
	Capabilities []Capability
}

// Capability is one capability of an OPEN (RFC 5492).
type Capability struct {
	Code  uint8
	Value []byte
}

const (
	capMultiprotocol  = 1
	capMultipleLabels = 8
	capFourOctetAS    = 65
	capAddPath        = 69
)

// ParseOpen reads the body of an OPEN. With an error it returns what came
// before the fault.
func ParseOpen(body []byte) (Open, error) {
	if len(body) < 10 {
		return Open{}, fmt.Errorf("OPEN body of %d bytes is cut short", len(body))
	}
	o := Open{ASN: uint32(be.Uint16(body[1:])), HoldTime: be.Uint16(body[3:]), ID: addr(body[5:9])}
	params, _, ok := cut8(body[9:])
	cut := cut8
	if body[9] != 0 && len(body) > 10 && body[10] == 255 { // RFC 9072: lengths take 2 bytes.
		params, _, ok = cut16(body[11:])
		cut = cut16
	}
	for ok && len(params) > 0 {
		isCapabilities := params[0] == 2
		var value []byte
		value, params, ok = cut(params[1:])
		for ok && isCapabilities && len(value) > 0 {
			c := Capability{Code: value[0]}
			if c.Value, value, ok = cut8(value[1:]); ok {
				o.Capabilities = append(o.Capabilities, c)
			}
			if c.Code == capFourOctetAS && len(c.Value) == 4 {
				o.ASN = be.Uint32(c.Value)
			}
		}
	}
	if !ok {
		return o, errors.New("an optional parameter overruns the OPEN")
	}
	return o, nil
}

// cut8 splits off a field that starts with its own 1-byte length.
func cut8(b []byte) (field, rest []byte, ok bool) {
	if len(b) < 1 || int(b[0]) > len(b)-1 {
		return nil, nil, false
	}
	end := 1 + int(b[0])
	return b[1:end], b[end:], true
}

// AddPath returns the families for which an ADD-PATH capability (RFC 7911)
// offers to receive and to send path IDs. Other capabilities give empty sets.
func (c Capability) AddPath() (receive, send FamilySet) {
	for v := c.Value; c.Code == capAddPath && len(v) >= 4; v = v[4:] {
		f := SetOf(NewFamily(be.Uint16(v), v[2]))
		if v[3]&1 != 0 {
			receive |= f
		}
		if v[3]&2 != 0 {
			send |= f
		}
	}
	return receive, send
}

// MultipleLabels returns the families for which a Multiple Labels capability (RFC 8277)
// allows label stacks. Other capabilities give the empty set.
func (c Capability) MultipleLabels() (families FamilySet) {
	for v := c.Value; c.Code == capMultipleLabels && len(v) >= 4; v = v[4:] {
		if v[3] > 1 {
			families |= SetOf(NewFamily(be.Uint16(v), v[2]))
		}
	}
	return families
}

// Multiprotocol returns the family of a Multiprotocol capability (RFC 4760).
func (c Capability) Multiprotocol() (Family, bool) {
	if c.Code != capMultiprotocol || len(c.Value) != 4 {
		return 0, false
	}
	return NewFamily(be.Uint16(c.Value), c.Value[3]), true
}

var capabilityNames = map[uint8]string{
	1: "multiprotocol", 2: "route-refresh", 3: "outbound-route-filtering", 5: "extended-next-hop",
	6: "extended-message", 7: "bgpsec", 8: "multiple-labels", 9: "role", 64: "graceful-restart",
	65: "four-octet-as", 67: "dynamic", 68: "multisession", 69: "add-path", 70: "enhanced-route-refresh",
	71: "long-lived-graceful-restart", 73: "fqdn", 75: "software-version", 76: "paths-limit",
	128: "route-refresh-cisco",
}

// String returns the capability's name and, after a colon, its value:
// "multiprotocol:ipv6-unicast", "add-path:ipv4-unicast=receive,evpn=both",
// "four-octet-as:65000". Other values are hexadecimal.
func (c Capability) String() string {
	name, ok := capabilityNames[c.Code]
	if !ok {
		name = fmt.Sprintf("capability-%d", c.Code)
	}
	if f, ok := c.Multiprotocol(); ok {
		return name + ":" + f.String()
	}
	switch v := c.Value; {
	case len(v) == 0:
		return name
	case c.Code == capFourOctetAS && len(v) == 4:
		return fmt.Sprintf("%s:%d", name, be.Uint32(v))
	case c.Code == capAddPath && len(v)%4 == 0:
		for separator := ":"; len(v) > 0; v, separator = v[4:], "," {
			name += separator + NewFamily(be.Uint16(v), v[2]).String() + "=" + [...]string{"none", "receive", "send", "both"}[v[3]&3]
		}
		return name
	}
	return name + ":" + Hex(c.Value).String()
}
