package monitor

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	dto "github.com/prometheus/client_model/go"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
)

var routerIP = netip.MustParseAddr("192.0.2.1")

func now() event.Time { return event.TimeOf(time.Now()) }

func peerN(n int) *event.Peer {
	address := netip.AddrFrom4([4]byte{10, byte(n >> 16), byte(n >> 8), byte(n)})
	return &event.Peer{PeerIP: address, PeerID: address, PeerASN: 64500, PeerType: "global", PeerKey: fmt.Sprint("key", n)}
}

// record makes the events of one record.
func record(envelope event.Envelope, bodies ...event.Body) []event.Event {
	if envelope.Received == 0 {
		envelope.Received = event.TimeOf(time.Now())
	}
	events := make([]event.Event, len(bodies))
	for i, body := range bodies {
		events[i] = event.Event{Envelope: &envelope, Idx: uint32(i), Body: body}
	}
	return events
}

func from(peer *event.Peer, bodies ...event.Body) []event.Event {
	return record(event.Envelope{Peer: peer}, bodies...)
}

func route(action event.Action, rib event.RIB, family bgpparse.Family) *event.Route {
	return &event.Route{Action: action, RouteKey: event.RouteKey{RIB: rib, Family: family}}
}

func announce() *event.Route { return route(event.Announce, event.AdjInPre, bgpparse.IPv4Unicast) }
func withdraw() *event.Route { return route(event.Withdraw, event.AdjInPre, bgpparse.IPv4Unicast) }

// series maps `name{label=value,…}`, less the namespace, to a value. A
// histogram appears as its _count and _sum.
type series map[string]float64

func gatherOrFail(t testing.TB, g prometheus.Gatherer) []*dto.MetricFamily {
	t.Helper()
	families, err := g.Gather()
	if err != nil {
		t.Fatal(err)
	}
	return families
}

func gather(t testing.TB, m *Monitor) series {
	t.Helper()
	all := make(series)
	// Gatherers checks the series that bypass the registry: it fails on one that is malformed or repeated.
	for _, family := range gatherOrFail(t, prometheus.Gatherers{m.Gatherer()}) {
		name, ours := strings.CutPrefix(family.GetName(), namespace)
		if !ours {
			continue
		}
		for _, metric := range family.GetMetric() {
			var pairs []string
			for _, label := range metric.GetLabel() {
				pairs = append(pairs, label.GetName()+"="+label.GetValue())
			}
			labels := ""
			if pairs != nil {
				labels = fmt.Sprintf("{%s}", strings.Join(pairs, ","))
			}
			if family.GetType() == dto.MetricType_HISTOGRAM {
				all[name+"_count"+labels] = float64(metric.GetHistogram().GetSampleCount())
				all[name+"_sum"+labels] = metric.GetHistogram().GetSampleSum()
			} else {
				all[name+labels] = metric.GetCounter().GetValue() + metric.GetGauge().GetValue()
			}
		}
	}
	return all
}

func (s series) expect(t *testing.T, want series) {
	t.Helper()
	for name, value := range want {
		if got, ok := s[name]; !ok {
			t.Errorf("%s is missing, want %v", name, value)
		} else if got < value-1e-9 || got > value+1e-9 {
			t.Errorf("%s = %v, want %v", name, got, value)
		}
	}
}

// named counts the series whose name starts with prefix.
func (s series) named(prefix string) (n int) {
	for name := range s {
		if strings.HasPrefix(name, prefix) {
			n++
		}
	}
	return n
}

func inspect(t *testing.T, s *Session) (SessionStatus, []PeerStatus) {
	t.Helper()
	s.tell(nil)
	status, peers, ok := s.monitor.Session(s.id)
	if !ok {
		t.Fatalf("session %s is not listed", s.id)
	}
	return status, peers
}
