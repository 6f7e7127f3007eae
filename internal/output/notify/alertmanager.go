package notify

import (
	"net/netip"
	"strings"
	"time"

	"bmpcollector/event"
)

const (
	// Alertmanager keeps its alerts in memory alone, so those that are open are repeated.
	repeatEvery = time.Minute
	// It resolves an alert that is not repeated. That would be false news of a recovery, so
	// an alert lasts through any ordinary restart of the collector.
	alertLasts    = 6 * time.Hour
	alertsAtATime = 500
)

// OpenAlertmanager returns a notifier for Alertmanager's API v2.
func OpenAlertmanager(options Options) *Notifier {
	const path = "/api/v2/alerts"
	if !strings.HasSuffix(options.URL.Path, path) {
		options.URL = options.URL.JoinPath(path)
	}
	return open(options, alertmanager{&options})
}

type alertmanager struct{ *Options }

type alert struct {
	Labels      labels      `json:"labels"`
	Annotations annotations `json:"annotations"`
	StartsAt    time.Time   `json:"startsAt"`
	EndsAt      time.Time   `json:"endsAt"`
	Link        string      `json:"generatorURL,omitempty"`
}

// labels identify an alert. Its name is the same for all, so that Alertmanager's usual
// grouping makes one message of a storm.
type labels struct {
	Name      string             `json:"alertname"`
	ID        string             `json:"incident"`
	Kind      event.IncidentKind `json:"kind"`
	Severity  event.Severity     `json:"severity"`
	Collector string             `json:"collector"`
	Router    string             `json:"router,omitempty"`
	PeerIP    netip.Addr         `json:"peer_ip,omitzero"`
	Prefix    netip.Prefix       `json:"prefix,omitzero"`
}

type annotations struct {
	Summary string `json:"summary"`
}

func (alertmanager) wants(n news, now time.Time) bool {
	return n.Revision != n.before.Revision || n.State == event.IncidentOpen && now.Sub(n.before.at) >= repeatEvery
}

func (a alertmanager) compose(list []news, now time.Time) ([]byte, int) {
	list = list[:min(len(list), alertsAtATime)]
	var alerts []alert
	for _, n := range list {
		ends := now.Add(alertLasts)
		if n.State == event.IncidentResolved {
			ends = n.Ended.Time()
		}
		next := a.alert(n, saying(n.Incident, now), ends)
		// With other labels it is another alert, so the earlier one has to be ended.
		if earlier := a.alert(n, n.before, now); n.before.State == event.IncidentOpen && earlier.Labels != next.Labels {
			alerts = append(alerts, earlier)
		}
		alerts = append(alerts, next)
	}
	return encode(alerts), len(list)
}

func (a alertmanager) alert(n news, s said, ends time.Time) alert {
	made := alert{
		Labels: labels{
			Name: "BGPIncident", ID: n.ID, Kind: n.Kind, Severity: s.Severity, Collector: a.Collector,
			Router: inertAnywhere(s.Router), Prefix: n.Prefix,
		},
		Annotations: annotations{inertAnywhere(n.Summary)},
		StartsAt:    min(n.Started, event.TimeOf(ends)).Time(), EndsAt: ends, Link: a.link(n.ID),
	}
	if n.Peer != nil {
		made.Labels.PeerIP = n.PeerIP
	}
	return made
}
