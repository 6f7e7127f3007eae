package rpki

import (
	"bytes"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"bmpcollector/internal/testkit/testenv"
)

var exports = map[string]string{
	"rpki-client": `{"metadata": {"buildtime": "2026-12-01T03:00:00Z", "roas": 2, "talfiles": ["a"]},
		"roas": [{"asn": 64500, "prefix": "192.0.2.0/24", "maxLength": 24, "ta": "ripe", "expires": 4000000000},
		         {"asn": 64501, "prefix": "2001:db8::/32", "maxLength": 48, "ta": "ripe", "expires": 9000000000}],
		"bgpsec_keys": [{"asn": 1}], "aspas": [{"customer_asid": 1, "expires": 4000000000, "providers": [3, 2]}]}`,
	"Routinator": `{"metadata": {"generated": 1796094000, "generatedTime": "2026-12-01T03:00:00Z"},
		"roas": [{"asn": "AS64501", "prefix": "2001:DB8::/32", "maxLength": 48}, {"asn": "AS64500", "prefix": "192.0.2.0/24", "maxLength": 24},
		         {"asn": "AS64500", "prefix": "192.0.2.0/24", "maxLength": 24, "ta": "arin"}],
		"aspas": [{"customer": "AS1", "afi": "ipv4", "providers": ["AS2"]}, {"customer": "AS1", "providers": ["AS0", "AS3"]}]}`,
	"StayRTR": `{"roas": [{"prefix": "192.0.2.0/24", "maxLength": 24, "asn": "64500", "expires": null}, {"prefix": "2001:db8::/32", "maxLength": 48, "asn": 64501}],
		"aspas": null, "metadata": {"buildtime": "2026-12-01T03:00:00Z"},
		"provider_authorizations": {"ipv4": [{"customer_asid": 1, "providers": [2]}], "ipv6": [{"customer_asid": 1, "providers": [3]}]}}`,
	"an editor": "\ufeff" + `{"metadata": {"generated": 1796094000}, "aspas": [{"customer": "as1", "providers": [2, 3]}, {"customer": 5, "providers": ["x"]}],
		"roas": [{"asn": "as64500", "prefix": "192.0.2.1\/24"}, {"asn": -1, "prefix": "10.0.0.0/8"}, {"prefix": "10.0.0.0/8"},
		         {"asn": 1, "prefix": "10.0.0.0/8", "maxLength": 7}, {"asn": 64501, "prefix": "2001:db8::/32", "maxLength": 48}]}` + "\r\n",
}

func TestExportsOfEachValidator(t *testing.T) {
	for name, text := range exports {
		e, err := readExport(strings.NewReader(text), defaultLimits)
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		if !maps.Equal(contents(e.set), map[ROA]bool{one: true, two: true}) || !maps.EqualFunc(e.set.providers, map[uint32][]uint32{1: {2, 3}}, slices.Equal) ||
			!e.made.Equal(time.Date(2026, 12, 1, 3, 0, 0, 0, time.UTC)) || !e.expires().IsZero() {
			t.Errorf("%s: %v and %v, made at %v, expiring at %v", name, contents(e.set), e.set.providers, e.made, e.expires())
		}
		want := map[string]string{"an editor": `4 /aspas/1: "x" is not a number of 32 bits`}[name]
		if got := fmt.Sprint(e.skipped, " ", e.firstSkipped); got != want && (want != "" || e.skipped > 0) {
			t.Errorf("%s: skipped %s, want %s", name, got, want)
		}
	}
}

func TestCSVOfEachValidator(t *testing.T) {
	for name, text := range map[string]string{
		"Routinator":  "ASN,IP Prefix,Max Length,Trust Anchor\nAS64500,192.0.2.0/24,24,ripe\nAS64501,2001:db8::/32,48,arin\n",
		"csvcompat":   `"ASN","IP Prefix","Max Length","Trust Anchor"` + "\n" + `"64500","192.0.2.0/24","24","a"` + "\n" + `"64501","2001:db8::/32","48","a"`,
		"csvext":      "URI,ASN,IP Prefix,Max Length,Not Before,Not After\nrsync://a,AS64500,192.0.2.0/24,24,x,y\nN/A,AS64501,2001:db8::/32,48,N/A,N/A\n",
		"rpki-client": "ASN,IP Prefix,Max Length,Trust Anchor,Expires\nAS64500,192.0.2.0/24,24,a,4000000000\nAS64501,2001:db8::/32,48,a,4000000000\nAS1,10.0.0.0/8,8,a,5\n",
		"FORT":        "ASN,Prefix,Max prefix length\nAS64500,192.0.2.0/24,24\nAS64501,2001:db8::/32,48\n",
		"Excel":       "\ufeffOur ROAs;;\r\nprefix;asn;max_length\r\n192.0.2.0/24 ;64500;\r\n;;\r\n2001:db8::/32; as64501;48\r\n",
	} {
		e, err := readExport(strings.NewReader(text), defaultLimits)
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		if e.dropExpired(time.Unix(10, 0)); !maps.Equal(contents(e.set), map[ROA]bool{one: true, two: true}) || e.skipped > 0 {
			t.Errorf("%s: %v, %v", name, contents(e.set), e.firstSkipped)
		}
	}
}

func TestFilesThatAreNoExport(t *testing.T) {
	const entry = `{"asn": 1, "prefix": "10.0.0.0/8"}`
	for text, want := range map[string]string{
		``:                                  "ends too early",
		`{"roas": [` + entry + `, {"as`:     "ends too early, after 1 ROAs",
		`ASN,IP Prefix,Max Length`:          "no ROAs",
		"ASN,IP Prefix,Max Length\rAS1,x,8": "carriage return",
		"ASN,Name\nAS1,x":                   "no CSV header",
		"ASN,IP Prefix,Max Length\nAS1,x,8": `line 2: "x" is not a prefix`,
		`[` + entry + `]`:                   "expected {",
		`{"roas": 3}`:                       `expected [ at "/roas"`,
		`{"vrps": []}`:                      `no "roas"`,
		`{"roas": []} {"roas": []}`:         "more follows",
		`{"roas": [{"asn": 1, "prefix": "10.0.0.0"}]}`:                     `/roas/0: "10.0.0.0" is not a prefix`,
		`{"roas": [` + entry + `,` + entry + `,` + entry + `]}`:            "more than 2 ROAs",
		`{"roas": [], "aspas": [{"customer": 1, "providers": [1, 2, 3]}]}`: "more than 3 ASes",
	} {
		if _, err := readExport(strings.NewReader(text), limits{roas: 2, providers: 3}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v, want %s", text, err, want)
		}
	}
}

func TestFileIsFollowedUntilItExpires(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := filepath.Join(t.TempDir(), "roas.json")
		l := &lab{Source: FromFile(path, slog.New(slog.DiscardHandler)), t: t}
		go l.Run(t.Context(), nil)
		<-l.Tried()
		l.states(Down)
		write := func(text string) {
			testenv.ReplaceFile(t, path, text)
			time.Sleep(2 * pollEvery)
		}
		write(`{"roas": []}`)
		if l.states(Down); l.Set() != nil {
			t.Error("a file with no ROAs counts as data")
		}

		in := func(seconds int64) int64 { return time.Now().Unix() + seconds }
		text := fmt.Sprintf(`{"roas": [{"asn": 64500, "prefix": "192.0.2.0/24", "expires": %d}, {"asn": 64500, "prefix": "192.0.2.0/24", "expires": %d},
			{"asn": 64501, "prefix": "2001:db8::/32", "maxLength": 48, "expires": %d}, {"asn": 1, "prefix": "10.0.0.0/8", "expires": %d}],
			"aspas": [{"customer_asid": 1, "providers": [2], "expires": %[3]d}]}`, in(1), in(200), in(100), in(-1))
		write(text)
		l.holds(one, two)
		write(text[:100])
		l.holds(one, two)
		if l.states(Down); l.Set().ASPAs() != 1 {
			t.Error("the ASPA is gone")
		}
		if err := os.Remove(path); err != nil {
			t.Fatal(err)
		}
		time.Sleep(100 * time.Second)
		if l.holds(one); l.Set().ASPAs() != 0 {
			t.Error("the ASPA has not expired")
		}
		time.Sleep(100 * time.Second)
		write(text)
		if s := l.Status(); l.Set() != nil || !s.Expired || !strings.Contains(s.Sources[0].LastError, "expired at 2000-01-01T00:03:22Z") {
			t.Errorf("after the last expiry: %+v", s)
		}
		write(exports["Routinator"])
		l.holds(one, two)
		l.states(Active)
	})
}

func FuzzExport(f *testing.F) {
	for _, text := range exports {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		l := limits{roas: 20, providers: 20}
		if e, err := readExport(bytes.NewReader(data), l); err == nil {
			checkSet(t, e.set, l)
			e.dropExpired(time.Unix(4e9, 0))
			checkSet(t, e.set, l)
		}
	})
}
