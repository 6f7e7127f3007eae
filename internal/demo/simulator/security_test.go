package simulator

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"bmpcollector/event"
)

func TestTourShowsAHijackAndALeak(t *testing.T) {
	seen := map[string]int{}
	for _, e := range decoded(t, Options{Seed: 3, Duration: Tour}) {
		switch body := e.Body.(type) {
		case *event.Alert:
			seen[fmt.Sprint("alert ", body.Kind, " ", body.Prefix)]++
		case *event.Route:
			seen[strings.TrimSpace(body.RPKI+" "+body.RPKIReason)]++
			if body.Leak || body.ASPA == "invalid" {
				seen[fmt.Sprint("leak ", body.Leak, " ", body.ASPA, " from ", e.PeerASN)]++
			} else {
				seen["aspa "+body.ASPA]++
			}
		}
	}
	// The hijack is seen before and after policy where it enters, and once more on each of the
	// eight routers. Each of the three leaked routes is seen before and after policy.
	const hijack, leak = "alert wrong-origin 172.20.12.0/24", "leak true invalid from 64510"
	if seen[hijack] != 2+8 || seen[leak] != 3*2 {
		t.Errorf("%d alerts and %d leaks, want 10 and 6", seen[hijack], seen[leak])
	}
	want := []string{hijack, leak, "", "valid", "not-found", "invalid origin", "invalid length", "aspa ", "aspa valid", "aspa unknown"}
	for name := range seen {
		if !slices.Contains(want, name) {
			t.Errorf("saw %q", name)
		}
	}
	if len(seen) != len(want) {
		t.Errorf("saw %v, want %q", seen, want)
	}
}
