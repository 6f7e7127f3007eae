package rpki

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"bmpcollector/internal/testkit/seeds"
)

var prefix = netip.MustParsePrefix

func newSet(roas []ROA, providers map[uint32][]uint32) *Set {
	return Collect(slices.Values(roas), providers)
}

func roa(p string, maxLength uint8, asn uint32) ROA { return ROA{prefix(p), maxLength, asn} }

func TestOriginValidation(t *testing.T) {
	set := newSet([]ROA{
		roa("10.0.0.0/8", 16, 1), roa("10.1.0.0/16", 16, 2), roa("10.1.2.0/24", 24, 3), roa("10.1.2.0/24", 24, 3),
		roa("192.0.2.0/24", 32, 0), roa("192.0.2.128/25", 25, 4),
		roa("2001:db8::/32", 48, 5), roa("2001:db8::1:0/112", 128, 4200000000),
	}, nil)
	for _, c := range []struct {
		why, prefix string
		origin      uint32
		want        Validity
	}{
		{"an exact match", "10.0.0.0/8", 1, Valid},
		{"a shorter ROA matches, though a longer one does not", "10.1.0.0/16", 1, Valid},
		{"a shorter ROA names the origin", "10.1.2.0/24", 1, InvalidLength},
		{"no ROA names the origin", "10.1.2.0/24", 9, InvalidOrigin},
		{"the maximum length plays no part in covering", "10.9.9.9/32", 9, InvalidOrigin},
		{"the ROA just before it does not cover it", "10.2.0.0/16", 3, InvalidOrigin},
		{"a ROA does not cover what is shorter", "10.0.0.0/7", 1, NotFound},
		{"the default route", "0.0.0.0/0", 1, NotFound},
		{"AS 0 matches nothing", "192.0.2.0/24", 0, InvalidOrigin},
		{"AS 0 does not overrule another ROA", "192.0.2.128/25", 4, Valid},
		{"an AS_SET outside all ROAs", "11.0.0.0/8", 0, NotFound},
		{"IPv6", "2001:db8:5::/48", 5, Valid},
		{"IPv6 past the first 64 bits", "2001:db8::1:1/128", 4200000000, Valid},
		{"IPv6 just outside", "2001:db8::2:1/128", 4200000000, InvalidOrigin},
		{"IPv4 ROAs do not cover IPv6", "a00::/8", 1, NotFound},
		{"nor its mapped addresses", "::ffff:10.0.0.0/104", 1, NotFound},
	} {
		if got := set.Validate(prefix(c.prefix), c.origin); got != c.want {
			t.Errorf("%s: %s from AS%d is %d, want %d", c.why, c.prefix, c.origin, got, c.want)
		}
	}
	if got := newSet(nil, nil).Validate(prefix("255.255.255.255/32"), 1); got != NotFound {
		t.Errorf("the empty set gives %d", got)
	}
	if set.ROAs() != 7 {
		t.Errorf("%d ROAs, want the 7 distinct ones", set.ROAs())
	}
	if n := testing.AllocsPerRun(10, func() { set.Validate(netip.PrefixFrom(netip.IPv6Loopback(), 128), 1) }); n > 0 {
		t.Errorf("a lookup allocates %v times", n)
	}
}

// randomPrefix sets few bits, so that prefixes often nest.
func randomPrefix(r *rand.Rand) netip.Prefix {
	b := make([]byte, 4+12*r.IntN(2))
	for i := range b {
		b[i] = byte(r.Uint32()) & 0x41
	}
	addr, _ := netip.AddrFromSlice(b)
	return netip.PrefixFrom(addr, 5+r.IntN(addr.BitLen()-4)).Masked()
}

func randomROAs(r *rand.Rand, n int) (roas []ROA) {
	for len(roas) < n {
		// Short ones would cover everything.
		if p := randomPrefix(r); p.Bits() >= 18 || r.IntN(n/8) == 0 {
			roas = append(roas, ROA{p, uint8(min(p.Addr().BitLen(), p.Bits()+r.IntN(2)*r.IntN(40))), uint32(r.IntN(5)) * 1e9})
		}
	}
	return roas
}

func contents(s *Set) map[ROA]bool { return maps.Collect(s.Changes(nil)) }

func TestSetAgreesWithTheDefinition(t *testing.T) {
	seen := map[Validity]int{}
	for _, seed := range seeds.List(t, 20) {
		r := rand.New(rand.NewPCG(seed, 0))
		roas := randomROAs(r, 10+r.IntN(500))
		set := newSet(roas, nil)
		for range 500 {
			p, origin := randomPrefix(r), uint32(r.IntN(5))*1e9
			covering, matched, named := map[ROA]bool{}, false, false
			for _, roa := range roas {
				if roa.Prefix.Bits() <= p.Bits() && roa.Prefix.Contains(p.Addr()) {
					covering[roa] = true
					named = named || roa.ASN == origin && origin != 0
					matched = matched || roa.ASN == origin && origin != 0 && p.Bits() <= int(roa.MaxLength)
				}
			}
			want := []Validity{Valid, InvalidLength, InvalidOrigin, NotFound}[slices.Index([]bool{matched, named, len(covering) > 0, true}, true)]
			seen[want]++
			found := set.Covering(p)
			if got := set.Validate(p, origin); got != want || len(found) != len(covering) || slices.ContainsFunc(found, func(roa ROA) bool { return !covering[roa] }) {
				t.Fatalf("seed %d: %s from AS%d is %d by %v, want %d by %v", seed, p, origin, got, found, want, covering)
			}
		}
	}
	if len(seen) != 4 {
		t.Errorf("the routes had only these results: %v", seen)
	}
}

func TestChanges(t *testing.T) {
	kept, gone, longer, added := roa("10.0.0.0/8", 8, 1), roa("10.1.0.0/16", 16, 1), roa("10.1.0.0/16", 24, 1), roa("2001:db8::/32", 32, 1)
	got := maps.Collect(newSet([]ROA{added, longer, kept}, nil).Changes(newSet([]ROA{kept, gone}, nil)))
	if want := (map[ROA]bool{gone: false, longer: true, added: true}); !maps.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

// The examples are tables 1 and 2 of "ASPA-based AS Path Verification Examples" by Sriram,
// Borchert and Matejka (August 2025), which the draft refers to. The origin is last.
func TestPublishedASPAExamples(t *testing.T) {
	set := newSet(nil, map[uint32][]uint32{'A': {'D', 'C'}, 'B': {'E'}, 'C': {'F'}, 'D': {'F', 'G'}, 'G': {0}})
	verify := func(text string, role Role) PathValidity {
		var path []uint32
		for _, asn := range text {
			path = append(path, uint32(asn))
		}
		return set.VerifyPath(path, path[0], role)
	}
	upstream := map[PathValidity]string{PathValid: "FCA EB", PathUnknown: "DFCA DEB", PathInvalid: "DCA ADEB ADGEB ACF ACFG"}
	downstream := map[PathValidity]string{PathValid: "EGDA DGEB FCA EA ECA", PathUnknown: "EGFCA EDCA CFDG", PathInvalid: "EGDCA CDGEB"}
	for role, table := range map[Role]map[PathValidity]string{Customer: upstream, Peer: upstream, RouteServer: upstream, RouteServerClient: upstream, Provider: downstream} {
		for want, paths := range table {
			for path := range strings.FieldsSeq(paths) {
				var prepended string
				for _, asn := range path {
					prepended += strings.Repeat(string(asn), 3)
				}
				if got, again := verify(path, role), verify(prepended, role); got != want || again != want {
					t.Errorf("%s from role %d is %s, and %s with prepends; want %s", path, role, got, again, want)
				}
			}
		}
	}
	got := fmt.Sprint(set.VerifyPath(nil, 'F', Provider), set.VerifyPath([]uint32{'C', 'A'}, 'F', Peer), set.VerifyPath([]uint32{'C', 'A'}, 'F', RouteServer))
	if got != "invalid invalid valid" {
		t.Errorf("an empty path, one without the neighbour, and the same from a route server: %s", got)
	}
}

func TestNeighbourRole(t *testing.T) {
	for _, c := range []struct {
		sent, received string
		want           Role
	}{
		{"role:03", "role:00", Provider}, {"role:03", "", Provider}, {"", "role:00", Provider}, {"role:00", "", Customer}, {"role:04", "", Peer},
		{"role:02", "", RouteServer}, {"role:01", "", RouteServerClient}, {"role:03", "role:03", 0}, {"role:05", "role", 0}, {"", "", 0},
	} {
		if got := NeighbourRole([]string{"route-refresh", c.sent}, []string{c.received}); got != c.want {
			t.Errorf("sent %q and received %q: role %d, want %d", c.sent, c.received, got, c.want)
		}
	}
}
