package e2e

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/testkit/testenv"
)

// captureFigures is an entry of expected.json, whose figures come from other decoders.
type captureFigures struct {
	Sessions int            `json:"sessions"`
	Messages map[string]int `json:"messages"`
	Announce map[string]int `json:"announce"`
	Withdraw map[string]int `json:"withdraw"`
	EndOfRIB int            `json:"end_of_rib"`
	Samples  []routeSample  `json:"samples"`
}

type routeSample struct {
	Action      string   `json:"action"`
	Family      string   `json:"family"`
	Prefix      string   `json:"prefix"`
	RD          string   `json:"rd"`
	PathID      *uint32  `json:"path_id"`
	Labels      []uint32 `json:"labels"`
	Peer        string   `json:"peer"`
	NextHop     string   `json:"next_hop"`
	ASPath      []uint32 `json:"as_path"`
	Communities []string `json:"communities"`
	RouteType   uint8    `json:"route_type"`
}

func (s routeSample) String() string {
	id := "none"
	if s.PathID != nil {
		id = fmt.Sprint(*s.PathID)
	}
	return fmt.Sprintln(s.Action, s.Family, s.Prefix, s.RD, id, s.Labels, s.Peer, s.NextHop, s.ASPath, s.Communities, s.RouteType)
}

func sampleOf(e event.Event, r *event.Route) routeSample {
	s := routeSample{Action: string(r.Action), Family: r.Family.String(), RD: r.RD, PathID: r.PathID, Labels: r.Labels, Peer: e.PeerIP.String()}
	if evpn, ok := r.NLRI.(*bgpparse.EVPNRoute); ok { // Its samples give no labels.
		s.RouteType, s.Labels = evpn.RouteType, nil
	}
	if r.Prefix.IsValid() {
		s.Prefix = r.Prefix.String()
	}
	if r.Attributes != nil {
		if s.ASPath = r.ASPath; r.NextHop.IsValid() {
			s.NextHop = r.NextHop.String()
		}
		for _, c := range r.Communities {
			s.Communities = append(s.Communities, c.String())
		}
	}
	return s
}

func expectedFigures(t *testing.T) (dir string, figures map[string]captureFigures) {
	dir = testenv.Captures(t)
	data, err := os.ReadFile(filepath.Join(dir, "expected.json"))
	if err == nil {
		err = json.Unmarshal(data, &figures)
	}
	if err != nil || len(figures) == 0 {
		t.Fatalf("no expected figures: %v", err)
	}
	return dir, figures
}

func checkFigures(t *testing.T, events []event.Event, want captureFigures) {
	t.Helper()
	routes := map[event.Action]map[string]int{event.Announce: {}, event.Withdraw: {}}
	sessions, seen, count := map[string]bool{}, map[string]bool{}, map[event.Type]int{}
	for _, e := range events {
		if !sessions[e.Session] && e.Body.Type() != event.TypeRouterUp {
			t.Errorf("session %s starts with %s", e.Session, e.Body.Type())
		}
		sessions[e.Session] = true
		count[e.Body.Type()]++
		switch body := e.Body.(type) {
		case *event.Route:
			routes[body.Action][body.Family.String()]++
			seen[sampleOf(e, body).String()] = true
		case *event.DecodeError:
			t.Errorf("%s: %s", e.Router, body.Error)
		}
	}
	if len(sessions) != want.Sessions {
		t.Errorf("%d sessions, want %d", len(sessions), want.Sessions)
	}
	if !maps.Equal(routes[event.Announce], want.Announce) || !maps.Equal(routes[event.Withdraw], want.Withdraw) {
		t.Errorf("routes %v, want %v announced and %v withdrawn", routes, want.Announce, want.Withdraw)
	}
	for kind, n := range map[event.Type]int{
		event.TypeEndOfRIB: want.EndOfRIB, event.TypeStats: want.Messages["stats"], event.TypeMirror: want.Messages["mirroring"],
		event.TypePeerUp: want.Messages["peer_up"], event.TypePeerDown: want.Messages["peer_down"],
	} {
		if count[kind] != n {
			t.Errorf("%d %s events, want %d", count[kind], kind, n)
		}
	}
	for _, s := range want.Samples {
		if !seen[s.String()] {
			t.Errorf("no route %s", s)
		}
	}
}

func TestPublicCaptures(t *testing.T) {
	dir, figures := expectedFigures(t)
	for _, name := range slices.Sorted(maps.Keys(figures)) {
		t.Run(name, func(t *testing.T) { checkFigures(t, decode(t, filepath.Join(dir, name)), figures[name]) })
	}
}

// Over TCP the metrics count the messages too, which events do not show.
func TestPublicCapturesReplayed(t *testing.T) {
	dir, figures := expectedFigures(t)
	for _, name := range slices.Sorted(maps.Keys(figures)) {
		t.Run(name, func(t *testing.T) {
			want, c := figures[name], startCollector(t)
			if r := bmpcollector(t, nil, "replay", "--to", c.BMP, filepath.Join(dir, name)); r.status != 0 {
				t.Fatalf("replay: %s", r.stderr)
			}
			checkFigures(t, c.awaitEvents(event.TypeRouterDown, want.Sessions), want)
			testenv.Eventually(t, 10*time.Second, "the sessions to end", func() bool { return c.metric("bmpcollector_sessions") == 0 })
			label := strings.NewReplacer("stats", "statistics", "mirroring", "route_mirroring")
			for kind, n := range want.Messages {
				if got := c.metric("bmpcollector_messages_total", `type="`+label.Replace(kind)); int(got) != n {
					t.Errorf("%v %s messages, want %d", got, kind, n)
				}
			}
		})
	}
}
