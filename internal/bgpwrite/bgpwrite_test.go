package bgpwrite_test

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	gobgp "github.com/osrg/gobgp/v4/pkg/packet/bgp"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/event"
	"bmpcollector/internal/bgpwrite"
	"bmpcollector/internal/input/capture"
	"bmpcollector/internal/pipeline/normalize"
	"bmpcollector/internal/pipeline/record"
	"bmpcollector/internal/testkit/testenv"
)

// eachRoute visits the announcements of one BMP message.
func eachRoute(message []byte, addPath record.AddPath, visit func(*event.Route)) {
	r := &record.Record{Data: message, Reading: record.Reading{AddPath: addPath}}
	new(normalize.Normalizer).Normalize(new(record.Session), r, func(events []event.Event) {
		for _, e := range events {
			if route, ok := e.Body.(*event.Route); ok && route.Attributes != nil {
				visit(route)
			}
		}
	})
}

func monitoring(update []byte) []byte {
	peer := netip.MustParseAddr("192.0.2.1")
	return bmp.AppendPeerMessage(nil, 3, bmp.TypeRouteMonitoring, bmp.NewPeer(peer, 65001, peer), update)
}

// The UPDATE is laid out from RFC 4271 and the RFC of each attribute, in the order of the codes.
func TestAnUpdateComesBackByteForByte(t *testing.T) {
	attributes, err := hex.DecodeString(strings.Join(strings.Fields(`
		40 01 01 02
		40 02 24 0301 0000fde8  0401 0000fde9  0202 0000fdea fa56ea00  0103 00000001 00000002 00000003
		40 03 04 c0000201   80 04 04 00000000   40 05 04 000000c8   40 06 00   c0 07 08 fa56ea00 c0000202
		c0 08 08 fde80001 ffffff01   80 09 04 c0000203   80 0a 08 c0000204 c0000205
		c0 10 10 0002fde800000001 0202 0000fde8 0001
		c0 19 14 0002 20010db8000000000000000000000001 0007
		80 1a 0b 01000b 0000000000000064   c0 20 0c fa56ea00 00000001 00000002   c0 23 04 0000fde8
		c0 80 0f 0000fc00 40010100 400504 00000064   e0 c8 02 beef`), ""))
	if err != nil {
		t.Fatal(err)
	}
	long := make([]uint32, 300)
	path := slices.Concat([]byte{2, 255}, make([]byte, 4*255), []byte{2, 45}, make([]byte, 4*45))
	for _, update := range [][]byte{
		bgpwrite.Update(nil, attributes, []byte{23, 198, 51, 100}),
		bgpwrite.Update(nil, slices.Concat(bgpwrite.Path(), bgpwrite.Attr(0x40, 3, []byte{192, 0, 2, 1})), []byte{0}),
		bgpwrite.Update(nil, slices.Concat(bgpwrite.Attr(0x40, 2, path), bgpwrite.Attr(0x40, 3, []byte{192, 0, 2, 1}), bgpwrite.Communities(long...)), []byte{0}),
	} {
		var got []byte
		eachRoute(monitoring(update), record.AddPathOff, func(r *event.Route) { got, err = bgpwrite.AppendUpdate(got, r) })
		if err != nil || !bytes.Equal(got, update) {
			t.Errorf("error %v;\n got %x\nwant %x", err, got, update)
		}
	}
}

func TestEveryExtendedCommunityComesBack(t *testing.T) {
	random := rand.NewChaCha8([32]byte{1})
	for _, high := range []byte{0, 1, 2, 3, 6, 8, 0x40, 0x43, 0x80, 0x81, 0x82} {
		for low := range byte(14) {
			for i := range 40 {
				c := make(bgpparse.ExtCommunity, 8+i%8/7*12)
				_, _ = random.Read(c)
				c[0], c[1] = high, low
				if clear(c[2:][:i%6]); i%5 == 0 {
					c[7] &= 1
				}
				b, omitted := bgpwrite.AppendAttributes(nil, &event.Attributes{ExtCommunities: []string{c.String()}})
				if len(omitted) > 0 || bgpparse.ExtCommunity(b[3:]).String() != c.String() {
					t.Errorf("%x reads %q, which is written as %x", []byte(c), c, b)
				}
			}
		}
	}
}

// checker writes each route of a recording, and reads it again.
type checker struct {
	t                *testing.T
	written, refused map[bgpparse.Family]int
}

func (c *checker) Lost(capture.Loss) error { return nil }
func (c *checker) End(capture.End) error   { return nil }

func (c *checker) Messages(run []byte, _ time.Time) error {
	for len(run) > 0 {
		h, _ := bmp.ParseHeader(run)
		eachRoute(run[:h.Length], record.AddPathAuto, c.check)
		run = run[h.Length:]
	}
	return nil
}

func (c *checker) check(r *event.Route) {
	update, err := bgpwrite.AppendUpdate(nil, r)
	if err != nil {
		hasPolicy := slices.ContainsFunc(r.TunnelEncap, func(t bgpparse.Tunnel) bool { return t.SRPolicy != nil })
		if c.refused[r.Family]++; r.Family != bgpparse.BGPLS && r.LinkState == nil && !hasPolicy {
			c.t.Errorf("%v %v %s: %v", r.Family, r.Prefix, r.NLRIKey, err)
		}
		return
	}
	c.written[r.Family]++
	mode, options := record.AddPathOff, new(gobgp.MarshallingOption)
	if r.PathID != nil {
		mode = record.AddPathOn
		options.AddPath = map[gobgp.Family]gobgp.BGPAddPathMode{gobgp.NewFamily(r.Family.AFI(), r.Family.SAFI()): gobgp.BGP_ADD_PATH_BOTH}
	}
	text := func(r *event.Route) string {
		route, attributes := *r, *r.Attributes
		// BMP's own fields are no part of an UPDATE, and malformed attributes are left out.
		route.RIB, route.Filtered, route.PathStatus, route.PathStatusReason, route.Attributes = "", false, nil, "", &attributes
		attributes.UnknownAttrs = slices.DeleteFunc(slices.Clone(r.UnknownAttrs), func(raw bgpparse.RawAttribute) bool { return raw.Code <= 16 })
		b, _ := json.Marshal(route)
		return string(b)
	}
	var again []string
	eachRoute(monitoring(update), mode, func(r *event.Route) { again = append(again, text(r)) })
	if !slices.Equal(again, []string{text(r)}) {
		c.t.Fatalf("wrote %s\n read %s", text(r), again)
	}
	// GoBGP knows fewer route types than we do, and refuses a route with no next hop.
	if safi := r.Family.SAFI(); (safi <= 4 || safi == 128) && r.NextHop.IsValid() {
		if _, err := gobgp.ParseBGPMessage(update, options); err != nil {
			c.t.Fatalf("GoBGP cannot read %s: %v", text(r), err)
		}
	}
}

func (c *checker) read(paths ...string) {
	for _, path := range paths {
		data, err := os.ReadFile(path)
		if err == nil {
			_, err = capture.Read(bytes.NewReader(data), capture.Options{}, capture.Handler{Open: func(capture.Connection) (capture.Stream, error) { return c, nil }})
		}
		if err != nil {
			c.t.Fatal(err)
		}
	}
	c.t.Log("written:", c.written, "refused:", c.refused)
}

func newChecker(t *testing.T) *checker {
	return &checker{t, map[bgpparse.Family]int{}, map[bgpparse.Family]int{}}
}

func TestTheFixturesRoutesComeBack(t *testing.T) {
	c := newChecker(t)
	paths, _ := filepath.Glob(filepath.Join(testenv.Root(t), "fixtures", "*.bmp"))
	c.read(paths...)
	for _, family := range []bgpparse.Family{bgpparse.IPv6Unicast, bgpparse.IPv4VPN, bgpparse.EVPN, bgpparse.VPLS, bgpparse.RTC, bgpparse.IPv4MVPN, bgpparse.IPv4FlowSpec} {
		if c.written[family] == 0 {
			t.Errorf("no route of %v was written", family)
		}
	}
	if c.refused[bgpparse.BGPLS] == 0 {
		t.Error("BGP-LS was not reported as refused")
	}
}

func TestRealRoutersRoutesComeBack(t *testing.T) {
	c := newChecker(t)
	paths, _ := filepath.Glob(filepath.Join(testenv.Captures(t), "*.pcap*"))
	if c.read(paths...); c.written[bgpparse.IPv6VPN] == 0 || c.written[bgpparse.EVPN] == 0 {
		t.Error("the captures gave too few families")
	}
}

func TestFlowSpecComesBackByteForByte(t *testing.T) {
	for _, c := range []struct {
		family bgpparse.Family
		nlri   string
	}{
		{bgpparse.IPv4FlowSpec, "0b0118c00002038106048119"},
		{bgpparse.IPv4FlowSpec, "120118c000020218cb0071040389458b911f90"},
		{bgpparse.IPv4FlowSpec, "090120c00002010c8005"},
		{bgpparse.IPv6FlowSpec, "1201200020010db8026840123456789a038106"},
		{bgpparse.IPv6FlowSpec, "0f01200020010db80268412468acf134"},
		{bgpparse.IPv4VPNFlowSpec, "130000fbf400000007090102c2140aa600010000"}, // "=syn&!rst+ack", and a length that is not 65536.
	} {
		nlri, _ := hex.DecodeString(c.nlri)
		update := bgpwrite.Update(nil, slices.Concat(bgpwrite.Path(), bgpwrite.Reach(c.family, nil, nlri)), nil)
		var got []byte
		eachRoute(monitoring(update), record.AddPathOff, func(r *event.Route) { got, _ = bgpwrite.AppendUpdate(got, r) })
		if !bytes.Equal(got, update) {
			t.Errorf("got %x\nwant %x", got, update)
		}
	}
}
