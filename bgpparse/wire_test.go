package bgpparse_test

import (
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"bmpcollector/bgpparse"
)

var (
	be     = binary.BigEndian
	ip     = netip.MustParseAddr
	prefix = netip.MustParsePrefix
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// wire assembles bytes from words: hexadecimal, IP addresses and 'text. What
// stands between [ and ] gets a 1-byte length before it, between { and } a
// 2-byte one. A comment runs from # to the end of the line.
func wire(source string) []byte {
	var b []byte
	var open []int
	brackets := strings.NewReplacer("[", " [ ", "]", " ] ", "{", " { ", "}", " } ")
	for line := range strings.Lines(source) {
		line, _, _ = strings.Cut(line, "#")
		for word := range strings.FieldsSeq(brackets.Replace(line)) {
			switch {
			case word == "[":
				b, open = append(b, 0), append(open, len(b)+1)
			case word == "{":
				b, open = append(b, 0, 0), append(open, len(b)+2)
			case word == "]" || word == "}":
				start := open[len(open)-1]
				open = open[:len(open)-1]
				if b[start-1] = byte(len(b) - start); word == "}" {
					b[start-2] = byte((len(b) - start) >> 8)
				}
			case word[0] == '\'':
				b = append(b, word[1:]...)
			case strings.ContainsAny(word, ".:"):
				b = append(b, ip(word).AsSlice()...)
			default:
				b = append(b, must(hex.DecodeString(word))...)
			}
		}
	}
	return b
}

const marker = "ffffffffffffffffffffffffffffffff"

// withAttributes is the body of an UPDATE for 198.51.100.0/24.
func withAttributes(attributes string) []byte { return wire("{} {" + attributes + "\n} 18 c63364") }

func reach(f bgpparse.Family, nextHop, nlri string) string {
	return fmt.Sprintf("90 0e {%04x %02x [%s] 00 %s\n}", f.AFI(), f.SAFI(), nextHop, nlri)
}

func unreach(f bgpparse.Family, nlri string) string {
	return fmt.Sprintf("90 0f {%04x %02x %s\n}", f.AFI(), f.SAFI(), nlri)
}

func decode(t testing.TB, body []byte, as2 bool) *bgpparse.Update {
	t.Helper()
	u := new(bgpparse.Update)
	if err := u.Decode(body, as2); err != nil {
		t.Fatalf("decoding %x: %v", body, err)
	}
	return u
}

func readBlock(b *bgpparse.Block, addPath bool) (list []bgpparse.NLRI, err error) {
	r := b.Reader(addPath)
	for n := (bgpparse.NLRI{}); r.Next(&n); {
		list = append(list, n)
	}
	return list, r.Err()
}

// only returns the one NLRI of an UPDATE that has these attributes.
func only(t *testing.T, attributes string) bgpparse.NLRI {
	t.Helper()
	list, err := readBlock(&decode(t, wire("{} {"+attributes+"}"), false).Blocks[0], false)
	if err != nil || len(list) != 1 {
		t.Fatalf("got %d NLRI and error %v, want one", len(list), err)
	}
	return list[0]
}

// compact is the value's JSON without quotes, which keeps the tables readable.
func compact[T any](value T) string {
	var b strings.Builder
	encoder := json.NewEncoder(&b)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		return err.Error()
	}
	return strings.NewReplacer(`"`, "", "\n", "").Replace(b.String())
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s:\n got %v\nwant %v", what, got, want)
	}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if (err == nil) != (text == "") || err != nil && !strings.Contains(err.Error(), text) {
		t.Errorf("got error %v, want %q", err, text)
	}
}
