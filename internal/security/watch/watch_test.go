package watch

import (
	"net/netip"
	"testing"

	"bmpcollector/event"
)

func TestAFloodIsBoundedAndHidesNoAlert(t *testing.T) {
	var d Damper
	const flood = 5 * generation
	for culprit := range uint32(flood) {
		if !d.Admit(Sighting{Culprit: culprit}, 1) {
			t.Fatalf("alert %d was taken for a repeat", culprit)
		}
	}
	if held := len(d.recent) + len(d.older); held > 2*generation {
		t.Errorf("the damper holds %d alerts", held)
	}
	if d.Admit(Sighting{Culprit: flood - generation - 1}, 2) || !d.Admit(Sighting{Culprit: 0}, 2) {
		t.Error("the damper must remember the latest alerts, and forget the oldest")
	}
}

func TestFindTakesTheMostSpecificRule(t *testing.T) {
	var rules []event.WatchRule
	for _, p := range []string{"10.1.2.0/24", "10.0.0.0/8", "10.1.0.0/16", "255.255.255.255/32", "::/0", "2001:db8::/32"} {
		rules = append(rules, event.WatchRule{Prefix: netip.MustParsePrefix(p)})
	}
	list := New(rules)
	for route, want := range map[string]string{
		"10.1.2.0/24": "10.1.2.0/24", "10.1.2.128/25": "10.1.2.0/24", "10.1.2.0/23": "10.1.0.0/16", "10.1.3.0/24": "10.1.0.0/16",
		"10.255.0.0/16": "10.0.0.0/8", "10.0.0.0/7": "", "11.0.0.0/8": "", "0.0.0.0/0": "", "255.255.255.255/32": "255.255.255.255/32",
		"2001:db8:1::/48": "2001:db8::/32", "ffff::/16": "::/0", "::ffff:10.1.2.0/120": "::/0",
	} {
		got := ""
		if rule := list.Find(netip.MustParsePrefix(route)); rule != nil {
			got = rule.Prefix.String()
		}
		if got != want {
			t.Errorf("%s falls under %q, want %q", route, got, want)
		}
	}
}
