package config

import (
	"net/netip"
	"strings"
	"testing"

	"bmpcollector/event"
)

func TestWatchAndRoles(t *testing.T) {
	t.Chdir(t.TempDir())
	s := mustLoad(t, `
watch:
  - prefix: 203.0.113.0/24
    origins: [64500, AS4200000000]
    max-length: 25
    upstreams: as64501
  - {prefix: "2001:DB8::/32", origins: []}
roles:
  - {asn: AS64501, role: Provider}
  - {peer: 192.0.2.0/24, router: edge-1, role: internal}
`)
	want := Security{
		Watch: []event.WatchRule{
			{Prefix: netip.MustParsePrefix("203.0.113.0/24"), Origins: []uint32{64500, 4200000000}, MaxLength: 25, Upstreams: []uint32{64501}},
			{Prefix: netip.MustParsePrefix("2001:db8::/32"), MaxLength: 32},
		},
		Roles: []PeerRole{{ASN: 64501, Role: "provider"}, {Peer: netip.MustParsePrefix("192.0.2.0/24"), Router: "edge-1", Role: "internal"}},
	}
	equal(t, "loaded", s.Security, want)
	equal(t, "printed and loaded again", mustLoad(t, printed(t, s)).Security, want)
}

func TestAFlagChoosesBetweenCachesAndAFile(t *testing.T) {
	t.Chdir(t.TempDir())
	equal(t, "file", mustLoad(t, "rpki: a:323", "--rpki-file", "roas.json").Security, Security{File: "roas.json"})
	equal(t, "caches", mustLoad(t, "rpki-file: roas.json", "--rpki", "a:323,b:323").Security, Security{Caches: []string{"a:323", "b:323"}})
}

func TestSecurityErrorsNameThePlace(t *testing.T) {
	t.Chdir(t.TempDir())
	const rule = "watch:\n  - prefix: 10.0.0.0/16\n    origins: 1\n"
	for file, want := range map[string]string{
		"rpki: a:323\nrpki-file: f":                       "c.yaml:2: rpki-file: give rpki or rpki-file, not both",
		"watch: 10.0.0.0/8":                               `c.yaml:1: watch: expected a list whose items start with "- prefix:"`,
		"watch:\n  - origins: 1":                          "c.yaml:2: this watch entry has no prefix",
		"watch:\n  - prefix: 10.0.0.0/8":                  "c.yaml:2: 10.0.0.0/8 needs origins",
		"watch:\n  - {prefix: 10.0.0.1/8, origins: 1}":    "host bits",
		"watch:\n  - {prefix: 10.0.0.0/8, origins: 1.10}": `origins: "1.10" is not an AS number`,
		rule + "    max-length: 15":                       "c.yaml:4: max-length: must be from 16 to 32",
		rule + "    max-length: 33":                       "c.yaml:4: max-length: must be from 16 to 32",
		rule + "    maxLength: 24":                        `did you mean "max-length"?`,
		rule + "    upstreams: []":                        "c.yaml:4: upstreams: is empty",
		rule + "  - {prefix: 10.0.0.0/16, origins: 2}":    "c.yaml:4: 10.0.0.0/16 is already watched, on line 2",
		"roles:\n  - asn: 1":                              "c.yaml:2: this entry needs a role",
		"roles:\n  - role: peer":                          "c.yaml:2: this entry needs an asn",
		"roles:\n  - {asn: 1, role: transit}":             `"transit" is not one of provider`,
	} {
		if _, err := load(t, file); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v, want %s", file, err, want)
		}
	}
}
