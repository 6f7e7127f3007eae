package names

import (
	"maps"
	"net/netip"
	"strings"
	"testing"

	"bmpcollector/event"
	"bmpcollector/internal/selector"
)

func TestFilesOfASNames(t *testing.T) {
	want := map[uint32]string{64496: "Alpha, Inc.", 4200000000: "Bêta"}
	for form, text := range map[string]string{
		"RIPE":          "64496 Alpha, Inc., US\n4200000000 Bêta, FR\n",
		"no country":    "# ours\n\nAS64496\tAlpha, Inc.\n  4200000000  Bêta, ",
		"bgp.tools":     "asn,name,class,cc\nAS64496,\"Alpha, Inc.\",Transit,US\nAS4200000000,Bêta,Eyeball,FR\n",
		"no header":     "AS64496,\"Alpha, Inc.\",Transit,US\nAS4200000000,Bêta,Eyeball,FR\n",
		"other columns": "\ufeffCC;Name;ASN\nUS;Alpha, Inc.;64496\n;;\nFR;Bêta;4200000000\n",
	} {
		if got, skipped, err := ParseASNs(text); !maps.Equal(got, want) || skipped.Count > 0 || err != nil {
			t.Errorf("%s: got %v, %v, %v", form, got, skipped, err)
		}
	}
	if got, skipped, err := ParseASNs("1 One, US\n99999999999 Big, US\nnonsense\n"); len(got) != 1 || skipped != (Skipped{2, 2, "99999999999 Big, US"}) || err != nil {
		t.Errorf("with bad lines: got %v, %v, %v", got, skipped, err)
	}
	if _, _, err := ParseASNs("<html>\n<p>Not found\n"); err == nil || !strings.Contains(err.Error(), `line 1 is "<html>"`) {
		t.Errorf("a web page gives %v", err)
	}
}

func TestFilesOfCommunities(t *testing.T) {
	var c Communities
	skipped, err := c.Add(`# AS64496
64496:0-99,Internal
64496:50,Fifty, exactly
64496:1xx,Site $0
64496:2xx,Region $0 and city $1
64496:x:nnn,Prepend $0 times to AS$1
65535:nnn,Reserved
rt 64496:7,"Red, ""the"" VPN"
64496:<asn>,Not a pattern
`)
	if skipped.Count != 1 || skipped.Line != 9 || err != nil {
		t.Errorf("got %v, %v", skipped, err)
	}
	book := New(nil, nil, c)
	for community, want := range map[string]string{
		"64496:0": "Internal", "64496:99": "Internal", "64496:50": "Fifty, exactly", "64496:107": "Site 07", "64496:1070": "", "64496:234": "Region 3 and city 4",
		"64496:3:64511": "Prepend 3 times to AS64511", "64496:33:1": "", "164496:1": "", "rt:64496:7": `Red, "the" VPN`, "65535:666": "blackhole", "65535:9": "Reserved",
	} {
		if got := book.Community(community); got != want {
			t.Errorf("%s is %q, want %q", community, got, want)
		}
	}
	if got := (*Book)(nil).Community("65535:65281"); got != "no-export" {
		t.Errorf("without a book it is %q", got)
	}
}

func TestANameSelectsExactlyThePeersThatShowIt(t *testing.T) {
	book := New([]selector.PeerRule{
		{Name: "special", Peer: netip.MustParsePrefix("198.51.100.1/32"), Router: selector.Router{Name: "EDGE1"}},
		{Name: "transit", ASN: 64501},
		{Name: "late", Peer: netip.MustParsePrefix("198.51.100.2/32")},
		{Name: "exchange", Peer: netip.MustParsePrefix("198.51.100.0/24")},
	}, nil, Communities{})
	for _, c := range []struct {
		router, address string
		asn             uint32
		want            string
	}{
		{"edge1", "198.51.100.1", 64501, "special"}, {"edge2", "198.51.100.1", 64501, "transit"}, {"edge1", "198.51.100.2", 64501, "transit"},
		{"edge1", "198.51.100.2", 64502, "late"}, {"edge1", "198.51.100.3", 64502, "exchange"}, {"edge1", "2001:db8::1", 64502, ""},
	} {
		peer := &event.Peer{PeerIP: netip.MustParseAddr(c.address), PeerASN: c.asn}
		if got := book.Peer(c.router, netip.Addr{}, peer); got != c.want {
			t.Errorf("%v is called %q", c, got)
		}
		for _, rule := range book.Peers() {
			chosen := []selector.Peer{{Name: strings.ToUpper(rule.Name)}}
			if err := book.Resolve(chosen); err != nil || chosen[0].Matches(c.router, netip.Addr{}, peer) != (rule.Name == c.want) {
				t.Errorf("%s is wrong about %v: %v", rule.Name, c, err)
			}
		}
	}
}
