package rpki

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"net"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"bmpcollector/internal/testkit/testenv"
)

func exportOf(roas []ROA, provider int) string {
	var entries []string
	for _, r := range roas {
		entries = append(entries, fmt.Sprintf(`{"asn": "AS%d", "prefix": "%s", "maxLength": %d}`, r.ASN, r.Prefix, r.MaxLength))
	}
	return fmt.Sprintf(`{"roas": [%s], "provider_authorizations": {"ipv4": [{"customer_asid": 1, "providers": [2]}],
		"ipv6": [{"customer_asid": 1, "providers": [%d]}]}}`, strings.Join(entries, ",\n"), provider)
}

func TestAgainstStayRTRAndRTRlib(t *testing.T) {
	for version := range 3 {
		t.Run(fmt.Sprint("version ", version), func(t *testing.T) {
			t.Parallel()
			r := rand.New(rand.NewPCG(uint64(version), 1))
			roas, path, addr := randomROAs(r, 1000), filepath.Join(t.TempDir(), "roas.json"), testenv.FreeAddr(t)
			testenv.StartStayRTR(t, testenv.ReplaceFile(t, path, exportOf(roas, 3)), addr, version)
			source := FromCaches([]string{testenv.FreeAddr(t), addr}, slog.New(slog.DiscardHandler))
			go source.Run(t.Context(), nil)
			await := func(providers ...uint32) {
				want := contents(newSet(roas, nil))
				testenv.Eventually(t, time.Minute, "the cache's records", func() bool {
					set := source.Set()
					return set != nil && maps.Equal(contents(set), want) && (version < 2 || slices.Equal(set.providers[1], providers))
				})
			}
			await(2, 3)
			before := source.Status().Sources[1].Errors
			roas = append(roas[300:], randomROAs(r, 300)...)
			testenv.ReplaceFile(t, path, exportOf(roas, 4))
			await(2, 4)
			if s := source.Status().Sources; s[0].State != Down || s[1].State != Active || int(*s[1].Version) != version || s[1].Errors != before {
				t.Errorf("%+v", s)
			}
			compareWithRTRlib(t, r, addr, source.Set())
		})
	}
}

func compareWithRTRlib(t *testing.T, r *rand.Rand, addr string, set *Set) {
	var queries, want []string
	for range 5000 {
		p, origin := randomPrefix(r), uint32(r.IntN(5))*1e9
		queries = append(queries, fmt.Sprintf("%s %d %d\n", p.Addr(), p.Bits(), origin))
		want = append(want, map[Validity]string{Valid: "0", NotFound: "1", InvalidOrigin: "2", InvalidLength: "2"}[set.Validate(p, origin)])
	}
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	host, port, _ := net.SplitHostPort(addr)
	rov := exec.CommandContext(ctx, testenv.Program(t, "rpki-rov"), host, port)
	rov.Stdin = strings.NewReader(strings.Join(queries, ""))
	out, _ := rov.Output() // It takes the end of its input for an error.
	lines := slices.DeleteFunc(strings.Split(string(out), "\n"), func(line string) bool { return !strings.Contains(line, "|") })
	if len(lines) != len(want) {
		t.Fatalf("rpki-rov gave %d answers to %d queries:\n%.500s", len(lines), len(want), out)
	}
	seen := map[string]int{}
	for i, line := range lines {
		if seen[want[i]]++; !strings.HasSuffix(line, "|"+want[i]) {
			t.Fatalf("rpki-rov says %s, and we say %s", line, want[i])
		}
	}
	if min(seen["0"], seen["1"], seen["2"]) < 100 {
		t.Errorf("the queries are lopsided: %v", seen)
	}
}
