package bgpparse

import (
	"fmt"
	"slices"
)

// Family is an AFI and a SAFI.
type Family uint32

// The families whose NLRI this package decodes.
const (
	IPv4Unicast   Family = 1<<8 | 1
	IPv6Unicast   Family = 2<<8 | 1
	IPv4Multicast Family = 1<<8 | 2
	IPv6Multicast Family = 2<<8 | 2
	IPv4Labeled   Family = 1<<8 | 4
	IPv6Labeled   Family = 2<<8 | 4
	IPv4VPN       Family = 1<<8 | 128
	IPv6VPN       Family = 2<<8 | 128
	IPv4MVPN      Family = 1<<8 | 5
	IPv6MVPN      Family = 2<<8 | 5
	IPv4FlowSpec  Family = 1<<8 | 133
	IPv6FlowSpec  Family = 2<<8 | 133
	IPv4SRPolicy  Family = 1<<8 | 73
	IPv6SRPolicy  Family = 2<<8 | 73
	EVPN          Family = 25<<8 | 70
	VPLS          Family = 25<<8 | 65
	RTC           Family = 1<<8 | 132
	BGPLS         Family = 16388<<8 | 71

	IPv4VPNFlowSpec Family = 1<<8 | 134
	IPv6VPNFlowSpec Family = 2<<8 | 134
)

// The position in these lists is a family's bit in a FamilySet. Journals store
// such sets, so a new family goes at the end.
var (
	families = [...]Family{
		IPv4Unicast, IPv6Unicast, IPv4Multicast, IPv6Multicast, IPv4Labeled, IPv6Labeled, IPv4VPN, IPv6VPN,
		IPv4MVPN, IPv6MVPN, IPv4FlowSpec, IPv6FlowSpec, IPv4SRPolicy, IPv6SRPolicy, EVPN, VPLS, RTC, BGPLS,
		IPv4VPNFlowSpec, IPv6VPNFlowSpec,
	}
	familyNames = [len(families)]string{
		"ipv4-unicast", "ipv6-unicast", "ipv4-multicast", "ipv6-multicast", "ipv4-labeled", "ipv6-labeled", "ipv4-vpn", "ipv6-vpn",
		"ipv4-mvpn", "ipv6-mvpn", "ipv4-flowspec", "ipv6-flowspec", "ipv4-srpolicy", "ipv6-srpolicy", "evpn", "vpls", "rtc", "bgp-ls",
		"ipv4-vpn-flowspec", "ipv6-vpn-flowspec",
	}
)

// NewFamily combines an AFI and a SAFI.
func NewFamily(afi uint16, safi uint8) Family { return Family(afi)<<8 | Family(safi) }

// AFI returns the address family identifier.
func (f Family) AFI() uint16 { return uint16(f >> 8) }

// SAFI returns the subsequent address family identifier.
func (f Family) SAFI() uint8 { return uint8(f) }

func (f Family) isFlowSpec() bool {
	return f == IPv4FlowSpec || f == IPv6FlowSpec || f == IPv4VPNFlowSpec || f == IPv6VPNFlowSpec
}

// String returns a name such as "ipv4-unicast", or "afi-N-safi-M".
func (f Family) String() string {
	if i := slices.Index(families[:], f); i >= 0 {
		return familyNames[i]
	}
	return fmt.Sprintf("afi-%d-safi-%d", f.AFI(), f.SAFI())
}

// MarshalText implements [encoding.TextMarshaler].
func (f Family) MarshalText() ([]byte, error) { return []byte(f.String()), nil }

// UnmarshalText reads what String returns.
func (f *Family) UnmarshalText(text []byte) error {
	if i := slices.Index(familyNames[:], string(text)); i >= 0 {
		*f = families[i]
		return nil
	}
	var afi uint16
	var safi uint8
	if _, err := fmt.Sscanf(string(text), "afi-%d-safi-%d\n", &afi, &safi); err != nil {
		return fmt.Errorf("unknown address family %q", text)
	}
	*f = NewFamily(afi, safi)
	return nil
}

// FamilySet is a set of the families that have a name. Others cannot be in it.
type FamilySet uint32

// SetOf returns the set that holds f alone, or the empty set if f has no name.
func SetOf(f Family) FamilySet {
	if i := slices.Index(families[:], f); i >= 0 {
		return 1 << i
	}
	return 0
}

// AllFamilies holds every family that has a name.
const AllFamilies FamilySet = 1<<len(families) - 1

// Has reports whether f is in the set.
func (s FamilySet) Has(f Family) bool { return s != 0 && s&SetOf(f) != 0 }

// List returns the members of the set.
func (s FamilySet) List() []Family {
	return slices.DeleteFunc(slices.Clone(families[:]), func(f Family) bool { return !s.Has(f) })
}
