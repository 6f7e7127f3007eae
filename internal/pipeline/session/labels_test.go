package session

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/event"
	"bmpcollector/internal/bgpwrite"
)

// labeled builds an NLRI from label fields as they stand on the wire.
func labeled(fields []uint32, rd []byte, p netip.Prefix) []byte {
	nlri := []byte{byte(24*len(fields) + 8*len(rd) + p.Bits())}
	for _, f := range fields {
		nlri = append(nlri, byte(f>>16), byte(f>>8), byte(f))
	}
	return join(nlri, rd, bgpwrite.Prefixes(p)[1:])
}

func reaching(f bgpparse.Family, nlri ...[]byte) []byte {
	return monitoring(peer, bgpwrite.Announce(f, addr("2001:db8::2"), join(nlri...), bgpwrite.Path(65002)))
}

func unreaching(f bgpparse.Family, nlri ...[]byte) []byte {
	return monitoring(peer, bgpwrite.Withdraw(f, join(nlri...)))
}

func upWith(capabilities ...bgpparse.Capability) []byte {
	return opens(bgpwrite.Open(65001, routerAddr, capabilities...), bgpwrite.Open(65002, routerAddr, capabilities...))
}

func multipleLabels(f bgpparse.Family) bgpparse.Capability {
	return bgpparse.Capability{Code: 8, Value: []byte{0, byte(f.AFI()), f.SAFI(), 3}}
}

func labelScenarios() []scenario {
	begin := join(hello, up(peer, 0, 0))
	after := func(want ...string) []string { return append([]string{"router_up", "peer_up"}, want...) }
	l4, l6, net := bgpparse.IPv4Labeled, bgpparse.IPv6Labeled, netip.MustParsePrefix
	stack := labeled([]uint32{800 << 4, 801<<4 | 1}, nil, net("2001:db8:a::/48"))
	single := labeled([]uint32{900<<4 | 1}, nil, net("2001:db8:b::/48"))
	twoWays := labeled([]uint32{16000 << 4, 17001<<4 | 1}, nil, net("10.0.0.0/8")) // Or one label and 4.38.145.10/32.
	return []scenario{
		{"label zero without its bit", nil, [][]byte{begin, reaching(bgpparse.IPv6VPN, labeled([]uint32{0}, []byte{0, 1, 192, 0, 2, 3, 0, 1}, net("2001:db8:2::/48")))},
			after("route 'rd':'192.0.2.3:1','prefix':'2001:db8:2::/48','labels':[0] 'quirks':['label_stack'")},
		{"a withdrawal repeats the stack", nil, [][]byte{begin, reaching(l6, stack, single), unreaching(l6, stack)},
			after("route '2001:db8:a::/48','labels':[800,801]", "route", "route 'withdraw' '2001:db8:a::/48' 'quirks':['label_stack']")},
		{"no default route is made of a prefix's odd byte", nil, [][]byte{begin, reaching(l4, labeled([]uint32{100 << 4}, nil, net("10.1.1.0/24")))},
			after("route '10.1.1.0/24','labels':[100] 'quirks':['label_stack','label_guess']")},
		{"a stack is a guess until the peer has shown its bit", nil, [][]byte{begin, reaching(l4, twoWays), reaching(l6, single), reaching(l4, twoWays)},
			after("route '10.0.0.0/8' 'quirks':['label_guess']", "route", "route '10.0.0.0/8'")},
		{"or has negotiated stacks", nil, [][]byte{hello, upWith(multipleLabels(l4)), reaching(l4, twoWays)}, after("route '10.0.0.0/8','labels':[16000,17001]")},
		{"a peer that has shown no bit", nil, [][]byte{begin, reaching(l4, labeled([]uint32{16000 << 4}, nil, net("10.2.0.0/16"))), reaching(l4, twoWays)},
			after("route 'quirks':['label_stack']", "route '4.38.145.10/32' 'quirks':['label_stack']")},
		{"placeholders need no quirk", nil,
			[][]byte{begin, unreaching(l6, labeled([]uint32{0x800000}, nil, net("2001:db8:a::/48")), labeled([]uint32{0}, nil, net("2a02:8100::/32")))},
			after("route '2001:db8:a::/48'", "route '2a02:8100::/32'")},
		{"an impossible RD, beside a possible one", nil, [][]byte{begin, reaching(bgpparse.IPv4VPN,
			bgpwrite.Labeled(16, []byte("AB\x00\x01\x00\x00\x00\x02"), net("10.1.0.0/16")), bgpwrite.Labeled(16, bgpwrite.RD(1, 1), net("10.2.0.0/16")))},
			after("route '0x4142000100000002','prefix':'10.1.0.0/16' 'quirks':['rd_type_unassigned']", "route '1:1'")},
	}
}

func TestLabels(t *testing.T) { run(t, labelScenarios()) }

// speaker writes labeled routes in one style.
type speaker struct {
	*rand.Rand
	family                    bgpparse.Family
	bottom, addPath, anyBytes bool
	withdrawal                string
}

type labeledRoute struct {
	labels []uint32
	rd     []byte
	prefix netip.Prefix
	pathID uint32
}

func (s speaker) route() labeledRoute {
	r := labeledRoute{pathID: 1 + s.Uint32N(1000)}
	for range 1 + s.IntN(3) {
		r.labels = append(r.labels, 16+s.Uint32N(1<<(4+s.IntN(16))))
	}
	if s.IntN(10) == 0 {
		r.labels[0] = []uint32{0, 3}[s.IntN(2)]
	}
	if s.family.SAFI() == 128 {
		r.rd = []byte{0, byte(s.IntN(3)), byte(s.Uint32()), byte(s.Uint32()), 0, byte(s.IntN(2)), byte(s.IntN(2)), byte(s.Uint32())}
	}
	var a [16]byte
	for i := range a {
		a[i] = byte(s.Uint32())
	}
	room := 255 - 24*len(r.labels) - 8*len(r.rd)
	switch {
	case s.family.AFI() == 1 && s.anyBytes:
		r.prefix = netip.PrefixFrom(netip.AddrFrom4([4]byte(a[:])), s.IntN(33))
	case s.family.AFI() == 1:
		a[0] = 1 + a[0]%223
		r.prefix = netip.PrefixFrom(netip.AddrFrom4([4]byte(a[:])), 8+s.IntN(25))
	case s.anyBytes:
		r.prefix = netip.PrefixFrom(netip.AddrFrom16(a), min(room, s.IntN(129)))
	default:
		a[0] = 0x20 | a[0]&0x0F
		r.prefix = netip.PrefixFrom(netip.AddrFrom16(a), min(room, 20+s.IntN(109)))
	}
	r.prefix = r.prefix.Masked()
	return r
}

func (s speaker) write(r labeledRoute, withdraw bool) []byte {
	var fields []uint32
	for _, label := range r.labels {
		fields = append(fields, label<<4)
	}
	if withdraw && s.withdrawal == "top label" {
		fields = fields[:1]
	}
	if s.bottom {
		fields[len(fields)-1] |= 1
	}
	if placeholder, ok := map[string]uint32{"800000": 0x800000, "000000": 0, "fffff1": 0xFFFFF1}[s.withdrawal]; ok && withdraw {
		fields = []uint32{placeholder}
	}
	if s.addPath {
		return bgpwrite.WithPathID(r.pathID, labeled(fields, r.rd, r.prefix))
	}
	return labeled(fields, r.rd, r.prefix)
}

func (r labeledRoute) is(got *event.Route, addPath bool) bool {
	rd := ""
	if r.rd != nil {
		var n uint64
		for _, b := range r.rd {
			n = n<<8 | uint64(b)
		}
		rd = bgpparse.RD(n).String()
	}
	return got.Prefix == r.prefix && got.RD == rd && (got.Action == event.Withdraw || slices.Equal(got.Labels, r.labels)) &&
		(got.PathID != nil) == addPath && (!addPath || *got.PathID == r.pathID)
}

func TestALabeledRouteIsRightOrFlagged(t *testing.T) {
	var speakers []speaker
	for _, family := range []bgpparse.Family{bgpparse.IPv4Labeled, bgpparse.IPv6Labeled, bgpparse.IPv4VPN, bgpparse.IPv6VPN} {
		for _, withdrawal := range []string{"800000", "000000", "fffff1", "top label", "stack"} {
			for i := range 8 {
				speakers = append(speakers, speaker{rand.New(rand.NewPCG(uint64(len(speakers)), 12)), family, i&1 != 0, i&2 != 0, i&4 != 0, withdrawal})
			}
		}
	}
	// Each speaker has several sessions, because the first routes of one have the least evidence.
	r := newRig(t)
	type sent struct {
		labeledRoute
		by speaker
	}
	var all []sent
	for _, s := range speakers {
		messages := [][]byte{hello}
		for range 4 {
			capabilities := []bgpparse.Capability{bgpwrite.Multiprotocol(s.family)}
			if s.addPath {
				capabilities = append(capabilities, bgpwrite.AddPath(s.family, bgpwrite.Both))
			}
			if s.bottom && s.IntN(2) == 0 {
				capabilities = append(capabilities, multipleLabels(s.family))
			}
			messages = append(messages, upWith(capabilities...))
			for range 4 {
				var announced, withdrawn []byte
				var routes []sent
				for range 1 + s.IntN(3) {
					route := s.route()
					announced, withdrawn, routes = append(announced, s.write(route, false)...), append(withdrawn, s.write(route, true)...), append(routes, sent{route, s})
				}
				messages, all = append(messages, reaching(s.family, announced), unreaching(s.family, withdrawn)), append(append(all, routes...), routes...)
			}
			messages = append(messages, bmp.PeerDown{Reason: bmp.DownRemote}.Append(nil, 3, peer))
		}
		r.play(messages...)
	}
	tally := map[string]int{}
	for _, e := range r.events() {
		got, ok := e.Body.(*event.Route)
		if _, failed := e.Body.(*event.DecodeError); failed {
			t.Fatalf("%+v", e.Body)
		} else if !ok {
			continue
		}
		want := all[0]
		all = all[1:]
		right, guess := want.is(got, want.by.addPath), slices.Contains(e.Quirks, "label_guess")
		if !right && len(e.Quirks) == 0 {
			t.Errorf("%+v\nsent %v and it was read as %s %s %v in silence", want.by, want.labeledRoute, got.Action, got.Prefix, got.Labels)
		}
		if !want.by.anyBytes {
			standard := want.by.bottom && want.by.withdrawal != "stack"
			tally[fmt.Sprint("standard ", standard)]++
			tally[fmt.Sprint("standard ", standard, " right ", right)]++
			tally[fmt.Sprint("standard ", standard, " guess ", guess)]++
		}
	}
	// Flagging everything would pass the test above, and help nobody.
	t.Log(tally)
	if len(all) > 0 || 1000*tally["standard true right false"] > tally["standard true"] || 20*tally["standard true guess true"] > tally["standard true"] ||
		20*tally["standard false right false"] > tally["standard false"] {
		t.Errorf("%d routes are missing, or too many are wrong or guessed: %v", len(all), tally)
	}
}
