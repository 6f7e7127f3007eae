package render

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strconv"
	"strings"
	"testing"
	"time"
	"unicode"
)

func TestSameTextAsTheStandardLibrary(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	var clock Clock
	check := func(got []byte, want string) {
		if string(got) != "x"+want {
			t.Fatalf("got %s, want x%s", got, want)
		}
	}
	for range 50_000 {
		n := rng.Uint64() >> rng.IntN(65)
		check(Uint([]byte("x"), n), strconv.FormatUint(n, 10))

		low, high := uint32(n), uint32(n>>32)
		check(Numbers([]byte("x"), []uint32{low, high}), fmt.Sprintf("%d,%d", low, high))
		check(Pairs([]byte("x"), []uint32{low, high}), fmt.Sprintf(`"%d:%d","%d:%d"`, low>>16, low&0xFFFF, high>>16, high&0xFFFF))
		check(Pairs(Numbers([]byte("x"), nil), []uint32{}), "")

		v4 := netip.AddrFrom4([4]byte{byte(n), byte(n >> 8), byte(n >> 16), byte(n >> 24)})
		var octets [16]byte
		for range rng.IntN(12) {
			octets[rng.IntN(16)] = byte(rng.Uint32()) >> rng.IntN(8)
		}
		v6, mapped := netip.AddrFrom16(octets), netip.AddrFrom16(v4.As16())
		for _, p := range []netip.Prefix{netip.PrefixFrom(v4, int(n%33)), netip.PrefixFrom(v6, int(n%129)), netip.PrefixFrom(mapped, 120)} {
			check(Prefix([]byte("x"), p), p.String())
			check(Addr([]byte("x"), p.Addr()), p.Addr().String())
		}

		micros := rng.Int64N(1<<52) - 1<<48
		check(clock.Quote([]byte("x"), micros), time.UnixMicro(micros).UTC().Format(`"2006-01-02T15:04:05.000000Z"`))
	}
}

func FuzzQuote(f *testing.F) {
	f.Add("plain")
	f.Add("\"\\\n\x1b[31m\u009b\u2028é\xff</script>")
	f.Fuzz(func(t *testing.T, s string) {
		quoted := Quote(nil, s)
		var back string
		if err := json.Unmarshal(quoted, &back); err != nil || back != string([]rune(s)) || strings.ContainsFunc(string(quoted), unicode.IsControl) {
			t.Errorf("%q became %s (%v)", s, quoted, err)
		}
	})
}
