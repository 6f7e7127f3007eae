package session

import (
	"cmp"
	"fmt"
	"log/slog"
	"net/netip"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/event"
	"bmpcollector/internal/bgpwrite"
	"bmpcollector/internal/config"
	"bmpcollector/internal/pipeline/record"
	"bmpcollector/internal/security"
	"bmpcollector/internal/testkit/configtest"
	"bmpcollector/internal/testkit/testenv"
)

// The monitored router is in AS 100. AS 300 is a customer of AS 200, which has no provider.
const (
	ownAS = 100
	roas  = `{"roas": [{"asn": 100, "prefix": "203.0.113.0/24"}, {"asn": 300, "prefix": "198.51.100.0/24"}, {"asn": 300, "prefix": "2001:db8::/32"}],
		"aspas": [{"customer": 300, "providers": [200]}, {"customer": 200, "providers": [0]}]}`
)

func securitySettings(t *testing.T, yaml string) *config.Security {
	return &configtest.Load(t, config.All, "--config", testenv.ReplaceFile(t, filepath.Join(t.TempDir(), "c.yaml"), yaml)).Security
}

func guardedRig(t *testing.T, export, yaml string) (*rig, *security.Guard) {
	if export != "" {
		yaml += "\nrpki-file: " + testenv.ReplaceFile(t, filepath.Join(t.TempDir(), "roas.json"), export)
	}
	r, g := newRig(t), security.New(securitySettings(t, yaml), slog.New(slog.DiscardHandler))
	r.host.JudgeBy(g)
	go g.Run(t.Context(), nil)
	g.Await(t.Context())
	return r, g
}

// pathAttribute reads a path as routers print it, such as "(1 2) 3 {4 5}".
func pathAttribute(text string) []byte {
	var value []byte
	kind := byte(2)
	for word := range strings.FieldsSeq(text) {
		kind = cmp.Or(map[byte]byte{'{': 1, '(': 3}[word[0]], kind)
		asn, _ := strconv.ParseUint(strings.Trim(word, "(){}"), 10, 32)
		value = append(value, kind, 1, byte(asn>>24), byte(asn>>16), byte(asn>>8), byte(asn))
		if strings.ContainsAny(word, ")}") {
			kind = 2
		}
	}
	return append(bgpwrite.Attr(0x40, bgpparse.AttrOrigin, []byte{0}), bgpwrite.Attr(0x40, bgpparse.AttrASPath, value)...)
}

// sighting is one announcement, and what must be found about it.
type sighting struct {
	why    string
	peerAS uint32
	// ourRole is the Role capability of the router's OPEN, plus 1.
	ourRole      byte
	noPeerUp     bool
	rib          event.RIB
	prefix, path string
	extra        []byte
	want         string
}

const weProvide, weAreAClient, weAreACustomer, wePeer = 1, 3, 4, 5

func (s sighting) messages() (list [][]byte) {
	h := bmp.NewPeer(addr("192.0.2.2"), s.peerAS, addr("10.0.0.2"))
	h.Flags |= map[event.RIB]bmp.Flags{
		event.AdjInPost: bmp.FlagPostPolicy, event.AdjOutPre: bmp.FlagAdjRIBOut, event.AdjOutPost: bmp.FlagAdjRIBOut | bmp.FlagPostPolicy,
	}[s.rib]
	if s.rib == event.LocRIB {
		h = bmp.PeerHeader{Type: bmp.PeerLocRIB, ASN: ownAS, ID: [4]byte{10, 0, 0, 1}}
	}
	var role []bgpparse.Capability
	if s.ourRole != 0 {
		role = append(role, bgpparse.Capability{Code: 9, Value: []byte{s.ourRole - 1}})
	}
	if !s.noPeerUp {
		list = append(list, bmp.PeerUp{
			SentOpen: bgpwrite.Open(ownAS, addr("10.0.0.1"), role...), ReceivedOpen: bgpwrite.Open(s.peerAS, addr("10.0.0.2")),
		}.Append(nil, 3, h))
	}
	p, family, hop := netip.MustParsePrefix(s.prefix), v4, addr("192.0.2.2")
	if p.Addr().Is6() {
		family, hop = v6, addr("2001:db8::2")
	}
	return append(list, monitoring(h, bgpwrite.Announce(family, hop, bgpwrite.Prefixes(p), pathAttribute(s.path), s.extra)))
}

// findings lists the verdicts and the kinds of alert that the journal gives.
func findings(r *rig) string {
	var found []string
	for _, line := range r.lines() {
		var e event.Event
		if err := e.UnmarshalJSON([]byte(line)); err != nil {
			r.t.Fatal(err)
		}
		switch body := e.Body.(type) {
		case *event.Route:
			found = append(found, body.RPKI, body.RPKIReason, strings.TrimSuffix("aspa-"+body.ASPA, "aspa-"), map[bool]string{true: "leak"}[body.Leak])
		case *event.Alert:
			found = append(found, body.Kind)
		case *event.DecodeError:
			r.t.Fatal(body.Error)
		}
	}
	return strings.Join(strings.Fields(strings.Join(found, " ")), " ")
}

func expectFindings(t *testing.T, export, yaml string, cases []sighting) {
	for _, c := range cases {
		r, _ := guardedRig(t, export, yaml)
		r.play(c.messages()...)
		if got := findings(r); got != c.want {
			t.Errorf("%s: found %q, want %q", c.why, got, c.want)
		}
	}
}

func TestOriginOfEachKindOfPath(t *testing.T) {
	const ours, theirs = "203.0.113.0/24", "198.51.100.0/24"
	expectFindings(t, roas, "", []sighting{
		{why: "a sequence", peerAS: 200, prefix: theirs, path: "200 300", want: "valid"},
		{why: "another origin", peerAS: 200, prefix: theirs, path: "200", want: "invalid origin"},
		{why: "too long", peerAS: 200, prefix: "2001:db8::/33", path: "200 300", want: "invalid length"},
		{why: "no ROA", peerAS: 200, prefix: "10.0.0.0/8", path: "200 300", want: "not-found"},
		{why: "a set of one", peerAS: 200, prefix: theirs, path: "200 {300}", want: "invalid origin"},
		{why: "a set is not our own AS", peerAS: ownAS, prefix: ours, path: "{100}", want: "invalid origin"},
		{why: "a set before the origin", peerAS: 200, prefix: theirs, path: "200 {1 2} 300", want: "valid"},
		{why: "iBGP", peerAS: ownAS, prefix: ours, want: "valid"},
		{why: "iBGP with no Peer Up", peerAS: ownAS, noPeerUp: true, prefix: ours},
		{why: "a confederation", peerAS: 65001, prefix: ours, path: "(65001 65002)", want: "valid"},
		{why: "a local route", rib: event.LocRIB, noPeerUp: true, prefix: theirs, want: "invalid origin"},
		{why: "before export", peerAS: 200, rib: event.AdjOutPre, prefix: ours, want: "valid"},
	})
	expectFindings(t, `{"roas": [{"asn": 300, "prefix": "198.51.100.0/24", "expires": 1}]}`, "", []sighting{
		{why: "expired data", peerAS: 200, prefix: theirs, path: "200 300"},
	})
}

func TestASPAAppliesToExternalPeersWithARole(t *testing.T) {
	const p = "10.0.0.0/8"
	expectFindings(t, roas, "roles: [{asn: 400, router: 192.0.2.1, role: customer}, {asn: 200, router: other, role: internal}, {asn: 500, role: internal}]", []sighting{
		{why: "a customer's customer", peerAS: 200, ourRole: weProvide, prefix: p, path: "200 300 300", want: "not-found aspa-valid"},
		{why: "no role", peerAS: 200, prefix: p, path: "200 300", want: "not-found"},
		{why: "a customer leaks", peerAS: 300, ourRole: weProvide, prefix: p, path: "300 200", want: "not-found aspa-invalid"},
		{why: "a provider may send the same", peerAS: 300, ourRole: weAreACustomer, prefix: p, path: "300 200", want: "not-found aspa-valid"},
		{why: "no ASPA", peerAS: 200, ourRole: wePeer, prefix: p, path: "200 7", want: "not-found aspa-unknown"},
		{why: "a set", peerAS: 200, ourRole: weAreACustomer, prefix: p, path: "200 {300}", want: "not-found aspa-invalid"},
		{why: "as FRR reports it", peerAS: 200, ourRole: wePeer, prefix: p, path: "100 200 300", want: "not-found aspa-valid"},
		{why: "FRR at a route server", peerAS: 9, ourRole: weAreAClient, prefix: p, path: "100 200 300", want: "not-found aspa-valid"},
		{why: "prepended on import", peerAS: 200, ourRole: wePeer, rib: event.AdjInPost, prefix: p, path: "100 100 200 300", want: "not-found aspa-valid"},
		{why: "not the peer's AS", peerAS: 9, ourRole: wePeer, prefix: p, path: "200 300", want: "not-found aspa-invalid"},
		{why: "a setting overrules", peerAS: 400, ourRole: weAreACustomer, prefix: p, path: "400 300", want: "not-found aspa-invalid"},
		{why: "a setting needs no Peer Up", peerAS: 400, noPeerUp: true, prefix: p, path: "400", want: "not-found aspa-valid"},
		{why: "internal by a setting", peerAS: 500, ourRole: wePeer, prefix: p, path: "500 300", want: "not-found"},
		{why: "iBGP", peerAS: ownAS, ourRole: wePeer, prefix: p, path: "200 300", want: "not-found"},
		{why: "a confederation", peerAS: 400, prefix: p, path: "(400) 200 300", want: "not-found"},
		{why: "sent", peerAS: 200, ourRole: wePeer, rib: event.AdjOutPost, prefix: p, path: "100 300", want: "not-found"},
	})
	expectFindings(t, `{"roas": [{"asn": 1, "prefix": "1.0.0.0/8"}]}`, "", []sighting{
		{why: "no ASPA data", peerAS: 200, ourRole: wePeer, prefix: p, path: "200 300", want: "not-found"},
	})
	expectFindings(t, `{"roas": []}`, "", []sighting{{why: "no ROAs are no data", peerAS: 200, prefix: p, path: "200 300"}})
}

func TestLeaksNeedNoSetting(t *testing.T) {
	var cases []sighting
	add := func(rib event.RIB, ourRole, otc byte, want string) {
		cases = append(cases, sighting{
			why: fmt.Sprint(rib, ourRole, otc), peerAS: 200, ourRole: ourRole, rib: rib, prefix: "10.0.0.0/8", path: "200 300", want: want,
			extra: bgpwrite.Attr(0xC0, bgpparse.AttrOnlyToCustomer, []byte{0, 0, 0, otc}),
		})
	}
	const weAreARouteServer = 2
	add(event.AdjInPre, weProvide, 200, "leak")
	add(event.AdjInPre, weAreARouteServer, 7, "leak")
	add(event.AdjInPost, wePeer, 7, "leak")
	add(event.AdjInPre, wePeer, 200, "")
	add(event.AdjInPre, weAreACustomer, 7, "")
	add(event.AdjInPre, weAreAClient, 7, "")
	add(event.AdjInPre, 0, 7, "")
	add(event.AdjOutPost, weAreACustomer, 7, "leak")
	add(event.AdjOutPost, weAreAClient, 7, "leak")
	add(event.AdjOutPost, wePeer, 7, "leak")
	add(event.AdjOutPost, wePeer, ownAS, "")
	add(event.AdjOutPost, weProvide, 7, "")
	add(event.AdjOutPre, weAreACustomer, 7, "")
	expectFindings(t, "", "", cases)
}

const watchList = `
watch:
  - {prefix: 203.0.112.0/22, origins: [100, 101], max-length: 24, upstreams: [200]}
  - {prefix: 203.0.115.0/24, origins: [300]}
  - {prefix: "2001:db8::/32", origins: []}
roles: [{asn: 500, role: internal}]`

func TestWhatBreaksTheWatchList(t *testing.T) {
	const ours, longer = "203.0.113.0/24", "203.0.113.0/25"
	expectFindings(t, "", watchList, []sighting{
		{why: "in order", peerAS: 9, prefix: ours, path: "9 200 100 100"},
		{why: "from one origin through another", peerAS: 9, prefix: ours, path: "9 200 100 101"},
		{why: "straight from the origin, as FRR reports it", peerAS: 101, prefix: ours, path: "100 101"},
		{why: "a covering route", peerAS: 9, prefix: "203.0.112.0/21", path: "9"},
		{why: "the neighbouring space", peerAS: 9, prefix: "203.0.116.0/24", path: "9"},
		{why: "the most specific rule decides", peerAS: 9, prefix: "203.0.115.0/24", path: "9 300"},
		{why: "and only it", peerAS: 9, prefix: "203.0.115.0/24", path: "9 200 100", want: "wrong-origin"},
		{why: "a hijack", peerAS: 9, prefix: ours, path: "9 666", want: "wrong-origin"},
		{why: "a hijack by a private AS", peerAS: 65009, prefix: longer, path: "65009", want: "wrong-origin"},
		{why: "a set", peerAS: 9, prefix: ours, path: "9 200 {100}", want: "wrong-origin"},
		{why: "space that nobody may announce", peerAS: 9, prefix: "2001:db8:1::/48", path: "9 100", want: "wrong-origin"},
		{why: "too specific", peerAS: 9, rib: event.AdjInPost, prefix: longer, path: "9 200 100", want: "more-specific"},
		{why: "a forged origin", peerAS: 9, prefix: ours, path: "9 666 100", want: "wrong-upstream"},
		{why: "a hijack with no Peer Up", peerAS: 9, noPeerUp: true, prefix: ours, path: "9", want: "wrong-origin"},
		{why: "an empty path from outside", peerAS: 9, prefix: ours, want: "wrong-origin"},
		{why: "and too specific", peerAS: 9, prefix: longer, want: "more-specific"},

		{why: "our own, over iBGP", peerAS: ownAS, prefix: longer},
		{why: "our own, with no Peer Up", peerAS: ownAS, noPeerUp: true, prefix: longer},
		{why: "our own, in the Loc-RIB", rib: event.LocRIB, prefix: longer, path: "100"},
		{why: "our data centre, over iBGP", peerAS: ownAS, prefix: longer, path: "65010 4200000001"},
		{why: "our confederation", peerAS: 7, prefix: longer, path: "(7 8)"},
		{why: "our other AS", peerAS: 500, prefix: longer, path: "500"},
		{why: "our other AS, in the Loc-RIB", rib: event.LocRIB, prefix: longer, path: "500 101"},
		{why: "a hijack that another router let in", peerAS: ownAS, prefix: ours, path: "9 666", want: "wrong-origin"},
		{why: "a hijack that we chose", rib: event.LocRIB, prefix: ours, path: "(7) 666 100", want: "wrong-upstream"},

		{why: "not yet sent", peerAS: 9, rib: event.AdjOutPre, prefix: longer},
		{why: "sent to an internal peer", peerAS: ownAS, rib: event.AdjOutPost, prefix: longer},
		{why: "sent to a customer", peerAS: 9, ourRole: weProvide, rib: event.AdjOutPost, prefix: longer, path: "100"},
		{why: "sent as a black hole", peerAS: 9, rib: event.AdjOutPost, prefix: longer, path: "100", extra: bgpwrite.Communities(65535<<16 | 666)},
		{why: "sent to a peer that is no upstream", peerAS: 9, rib: event.AdjOutPost, prefix: ours, path: "100"},
		{why: "our more-specific gets out", peerAS: 9, rib: event.AdjOutPost, prefix: longer, path: "100", want: "more-specific"},
	})
	expectFindings(t, roas, watchList, []sighting{
		{why: "a ROA that we forgot", peerAS: 200, prefix: ours, path: "200 101", want: "invalid origin rpki-invalid"},
		{why: "only the gravest", peerAS: 200, prefix: ours, path: "200", want: "invalid origin wrong-origin"},
	})
}

func TestRepeatedAlertsAreDamped(t *testing.T) {
	r, g := guardedRig(t, "", watchList)
	expect := func(why string, after time.Duration, path string, raised uint64) {
		t.Helper()
		s := r.host.Open(routerAddr, "test")
		if _, err := s.Feed(join(sighting{peerAS: 9, prefix: "203.0.113.0/24", path: path}.messages()...), start.Add(after)); err != nil {
			t.Fatal(err)
		}
		s.End("", start.Add(after))
		if got := strings.Count(findings(r), "wrong-origin"); got != int(raised) || g.Status().AlertsTotal != raised {
			t.Fatalf("%s: %d alerts, want %d", why, got, raised)
		}
	}
	expect("the first", 0, "9 666", 1)
	expect("another session and another path", 9*time.Minute, "9 8 666", 1)
	expect("another origin", 9*time.Minute, "9 667", 2)
	expect("later", 10*time.Minute, "9 666", 3)
	g.Reload(securitySettings(t, watchList))
	expect("the same list again", 11*time.Minute, "9 666", 3)
	g.Reload(securitySettings(t, "watch: [{prefix: 203.0.113.0/24, origins: 667}]"))
	expect("a new list", 11*time.Minute, "9 666", 4)
	expect("which allows this", 11*time.Minute, "9 667", 4)
	if s := g.Status(); s.AlertsDamped != 2 || len(s.Tallies) != 4 {
		t.Errorf("%d were damped, and the tallies are %v", s.AlertsDamped, s.Tallies)
	}
}

type alertWatcher struct {
	unwatched
	lines *[]string
}

func (w alertWatcher) Observe(events []event.Event) {
	for _, e := range events {
		if e.Body.Type() == event.TypeAlert {
			*w.lines = append(*w.lines, string(new(event.Encoder).AppendLines(nil, []event.Event{e})))
		}
	}
}

func TestAlertsFollowAllOtherEventsAndReplayTheSame(t *testing.T) {
	// More routes than go into one chunk, and a second UPDATE that reuses their storage.
	var many []byte
	for i := range 300 {
		many = append(many, prefixes(fmt.Sprintf("203.0.%d.%d/32", 111+i%3, i/3))...)
	}
	messages := [][]byte{hello, up(peer, 0, 0), monitoring(peer,
		bgpwrite.Update(prefixes("203.0.113.0/24"), join(bgpwrite.Path(65002, 666), bgpwrite.Attr(0x40, bgpparse.AttrNextHop, []byte{1, 1, 1, 1})), many),
		bgpwrite.Announce(v4, addr("192.0.2.2"), prefixes("203.0.114.0/24"), bgpwrite.Path(65002, 100)),
	), announce(peer, prefixes("10.0.0.0/8"))}
	identities := func(lines []string) (list []string) {
		for _, line := range lines {
			var e event.Event
			if e.UnmarshalJSON([]byte(line)) == nil && e.Body.Type() != event.TypeAlert {
				list = append(list, fmt.Sprint(e.Body.Type(), e.Msg, e.Idx))
			}
		}
		return list
	}
	plain := newRig(t)
	plain.play(messages...)
	r, _ := guardedRig(t, roas, watchList)
	var live []string
	r.host.watch = func(record.Session) Watcher { return alertWatcher{lines: &live} }
	r.play(messages...)

	lines := r.lines()
	if !slices.Equal(identities(lines), identities(plain.lines())) {
		t.Error("the alerts changed the identities of other events")
	}
	if len(live) != 201 || !slices.Equal(lines[2+302:2+302+201], live) {
		t.Fatalf("the session raised %d alerts, and the journal does not have the same 201 after the routes", len(live))
	}
	for line, pieces := range map[string]string{
		lines[2]: `"withdraw" !rpki`, lines[3]: `"rpki":"not-found"`, lines[302]: `203.0.113.99/32 "rpki":"invalid","rpki_reason":"origin"`,
		live[0]: `"msg":2, "idx":302, "kind":"wrong-origin" "rib":"adj-in-pre" "prefix":"203.0.112.0/32" "as_path":[65002,666] "origin_asn":666 ` +
			`"rule":{"prefix":"203.0.112.0/22","origins":[100,101],"max_length":24,"upstreams":[200]}`,
		live[200]: `"idx":502, "kind":"wrong-upstream" "as_path":[65002,100]`,
	} {
		for piece := range strings.FieldsSeq(pieces) {
			if text, absent := strings.CutPrefix(piece, "!"); strings.Contains(line, text) == absent {
				t.Errorf("%s does not match %s", line, piece)
			}
		}
	}
}

// eventsOnly is a watcher that is no counter, so the session builds every event for it.
type eventsOnly struct{ Watcher }

type tallyingCounter struct {
	unwatched
	counted *int
}

func (c tallyingCounter) Count(_ *event.Envelope, _ event.RIB, _ bgpparse.Family, _ event.Action, n int) {
	*c.counted += n
}

func TestCountedRoutesGetTheSameVerdicts(t *testing.T) {
	withIDs := bmp.NewPeer(addr("192.0.2.3"), 200, addr("10.0.0.3"))
	messages := [][]byte{up(peer, 0, 0), up(withIDs, bgpwrite.Both, bgpwrite.Both)}
	for _, path := range [][]uint32{{65002, 200, 300}, {65002, 300, 200}, {200, 300}, {100}, {}} {
		route := func(h bmp.PeerHeader, family bgpparse.Family, hop string, nlri ...[]byte) []byte {
			return monitoring(h, bgpwrite.Announce(family, addr(hop), join(nlri...), bgpwrite.Path(path...)))
		}
		messages = append(messages,
			route(peer, v4, "192.0.2.2", prefixes("198.51.100.0/24", "10.0.0.0/8", "198.51.100.1/32")),
			route(peer, v6, "2001:db8::2", prefixes("2001:db8::/32", "2001:db8::1/128", "2001:db9::/32")),
			route(peer, v4, "192.0.2.2", prefixes("10.0.0.0/8", "203.0.113.0/24")),
			route(withIDs, v4, "192.0.2.3", bgpwrite.WithPathID(1<<31, prefixes("198.51.100.0/24")), bgpwrite.WithPathID(2, prefixes("11.0.0.0/8"))))
	}
	var counted int
	var found []string
	for _, w := range []Watcher{eventsOnly{unwatched{}}, tallyingCounter{counted: &counted}} {
		r, g := guardedRig(t, roas, "watch: [{prefix: 203.0.113.0/24, origins: 100}]\nroles: [{peer: 192.0.2.0/24, role: peer}]")
		r.host.watch = func(record.Session) Watcher { return w }
		r.play(messages...)
		found = append(found, fmt.Sprint(findings(r), g.Status().Verdicts))
	}
	if found[0] != found[1] || counted < 20 || !strings.Contains(found[1], "wrong-origin") {
		t.Errorf("with events:\n%s\nwith %d routes counted:\n%s", found[0], counted, found[1])
	}
}
