package notify

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/time/rate"

	"bmpcollector/event"
	"bmpcollector/internal/network/incidents"
)

const (
	// More incidents at once than stormSize are summed up in one message, whose text quotes as many.
	stormSize = 5
	// A digest's JSON has at most so many incidents.
	digestSize = 100
	// A change of neither state nor severity can wait this long after the last message.
	updateEvery = time.Minute
)

// OpenWebhook returns a notifier that posts JSON which Slack and Mattermost take as it is.
func OpenWebhook(options Options) *Notifier {
	return open(options, webhook{&options, rate.NewLimiter(rate.Every(10*time.Second), 10)})
}

type webhook struct {
	*Options
	// pace also makes digests of a storm that comes one incident at a time.
	pace *rate.Limiter
}

type heading struct {
	Text      string `json:"text"`
	Collector string `json:"collector"`
	URL       string `json:"url,omitempty"`
}

// message tells of one incident.
type message struct {
	heading
	*incidents.Incident
}

// digest sums up a storm. Its incidents are the worst ones, without their evidence.
type digest struct {
	heading
	Count     int                  `json:"count"`
	Incidents []incidents.Incident `json:"incidents"`
}

func (webhook) wants(n news, now time.Time) bool {
	return n.Revision != n.before.Revision &&
		(n.State != n.before.State || n.Severity != n.before.Severity || now.Sub(n.before.at) >= updateEvery)
}

func (w webhook) compose(list []news, now time.Time) ([]byte, int) {
	room := min(stormSize, int(w.pace.TokensAt(now)))
	switch {
	case !w.pace.AllowN(now, 1):
		return nil, 0
	case len(list) > room:
		return encode(w.digest(list)), len(list)
	}
	return encode(message{w.heading(line(list[0]), list[0].ID), list[0].Incident}), 1
}

func (w webhook) heading(text, id string) heading {
	link := w.link(id)
	if link != "" {
		text += "\n" + link
	}
	return heading{text, w.Collector, link}
}

func line(n news) string {
	word := string(n.Severity)
	if n.State == event.IncidentResolved {
		word = "resolved"
	} else if n.before.Revision > 0 {
		word += ", update"
	}
	return fmt.Sprintf("[%s] %s: %s (%s)", word, n.Kind, inertInChat(n.Summary), n.ID)
}

func (w webhook) digest(list []news) digest {
	urgency := func(n news) int {
		if n.State == event.IncidentResolved {
			return 0
		}
		return n.Severity.Rank()
	}
	list = slices.Clone(list)
	slices.SortStableFunc(list, func(a, b news) int { return cmp.Compare(urgency(b), urgency(a)) })
	d := digest{Count: len(list)}
	kinds, resolved := map[event.IncidentKind]int{}, 0
	for _, n := range list {
		if kinds[n.Kind]++; n.State == event.IncidentResolved {
			resolved++
		}
		if len(d.Incidents) < digestSize {
			brief := *n.Incident
			brief.Evidence = nil
			d.Incidents = append(d.Incidents, brief)
		}
	}
	var counts []string
	for _, kind := range event.IncidentKinds() {
		if kinds[kind] > 0 {
			counts = append(counts, fmt.Sprintf("%d %s", kinds[kind], kind))
		}
	}
	lines := []string{fmt.Sprintf("%d incidents at once, %d open and %d resolved: %s.", len(list), len(list)-resolved, resolved, strings.Join(counts, ", "))}
	for _, n := range list[:min(len(list), stormSize)] {
		lines = append(lines, line(n))
	}
	if len(list) > stormSize {
		lines = append(lines, fmt.Sprintf("There are %d more.", len(list)-stormSize))
	}
	d.heading = w.heading(strings.Join(lines, "\n"), "")
	return d
}
