package selector

import (
	"fmt"
	"testing"
	"time"
)

// check wants an error wherever the expected text is empty.
func check[T any](t *testing.T, parse func(string) (T, error), cases map[string]string) {
	t.Helper()
	for text, want := range cases {
		if got, err := parse(text); (err != nil) != (want == "") || err == nil && fmt.Sprint(got) != want {
			t.Errorf("%q: got %v, %v; want %q", text, got, err, want)
		}
	}
}

func TestSpellings(t *testing.T) {
	check(t, ParseASN, map[string]string{"64500": "64500", "AS 64500": "64500", "as1.10": "65546", "1:10": "", "4294967296": "", "-1": "", "as": ""})
	check(t, ParseMAC, map[string]string{
		"00-00-5E-00-53-01": "00:00:5e:00:53:01", "0000.5e00.5301": "00:00:5e:00:53:01", "00005e005301": "00:00:5e:00:53:01",
		"00:00:5e:00:53": "", "00:00:5e:00:53:01:02:03": "",
	})
	check(t, ParseCommunity, map[string]string{
		"064500:01": "64500:1", "NO_EXPORT": "65535:65281", "4200000000:1:2": "4200000000:1:2", "RT:65000:1": "rt:65000:1",
		"target:1l:2": "rt:1L:2", "65536:1": "", "no-exprot": "", "64500": "",
	})
	check(t, func(text string) (string, error) {
		place, err := ParsePlace(text)
		return fmt.Sprint(place.Prefix, place.IsAddress), err
	}, map[string]string{
		"203.0.113.7 / 24": "203.0.113.0/24 false", "2001:0DB8:0:0::1/32": "2001:db8::/32 false", "[2001:db8::1]": "2001:db8::1/128 true",
		"::ffff:192.0.2.1": "192.0.2.1/32 true", "fe80::1%eth0": "fe80::1/128 true", "10.0.0.0/33": "", "10.0.0": "", "/": "",
	})
}

func TestMoments(t *testing.T) {
	now := time.Date(2026, 12, 3, 12, 0, 0, 0, time.UTC)
	check(t, func(text string) (string, error) {
		moment, err := ParseMoment(text, now)
		return moment.UTC().Format("01-02 15:04:05.999999"), err
	}, map[string]string{
		"2026-12-01T03:12:00.000001Z": "12-01 03:12:00.000001", "2026-12-01t03:12:00z": "12-01 03:12:00", "2026-12-01 03:12": "12-01 03:12:00",
		"2026-12-01 03:12:05 UTC": "12-01 03:12:05", "2026-12-01T03:12:00+02:00": "12-01 01:12:00", "2026-12-01T03:12:00 02:00": "12-01 01:12:00",
		"2026-12-01 03:12:00 -0100": "12-01 04:12:00", "2026-12-01": "12-01 00:00:00", "now": "12-03 12:00:00",
		"15m": "12-03 11:45:00", "15m ago": "12-03 11:45:00", "1d2h30m": "12-02 09:30:00", "2d": "12-01 12:00:00",
		"3:12": "12-03 03:12:00", "10:45:03.25 UTC": "12-03 10:45:03.25", "23:00": "12-02 23:00:00", "13:30+02:00": "12-03 11:30:00",
		"15": "", "ago": "", "25:12": "", "2026-13-01": "", "0001-01-01": "", "99999d": "", "yesterday": "",
	})
}
