// Package notify tells people of incidents, through Alertmanager or a webhook.
//
// There is no queue. A notifier remembers what it last said of each incident, and sends
// the difference to what is true now. So a receiver that was down for a day gets the
// present state, and nothing piles up meanwhile.
package notify

import (
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"log/slog"
	"maps"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/files/disk"
	"bmpcollector/internal/network/incidents"
	"bmpcollector/internal/pipeline/delivery"
	"bmpcollector/internal/text/ratelog"
	"bmpcollector/internal/wait"
)

// Options describe a [Notifier].
type Options struct {
	// Name is shown among the sinks. URL may hold a secret, so only its host is.
	Name string
	URL  *url.URL
	// Collector names the sender. Page is where people reach its page, if that is known.
	Collector, Page string
	// Incidents lists all that are kept, the latest to start first.
	Incidents func() []*incidents.Incident
	// Path names the file on FS that has what was said.
	FS   disk.FS
	Path string
	Log  *slog.Logger
}

// link returns the address of an incident's view, or of the list if id is empty.
func (o *Options) link(id string) string {
	if o.Page == "" {
		return ""
	}
	link := strings.TrimSuffix(o.Page, "/") + "/#incidents"
	if id != "" {
		link += "?id=" + url.QueryEscape(id)
	}
	return link
}

// said is what a receiver was last told of an incident.
type said struct {
	Revision uint32              `json:"revision"`
	State    event.IncidentState `json:"state"`
	Severity event.Severity      `json:"severity"`
	// Router is kept because it is part of what identifies an alert to Alertmanager.
	Router string `json:"router,omitempty"`
	at     time.Time
}

func saying(i *incidents.Incident, now time.Time) said {
	s := said{Revision: i.Revision, State: i.State, Severity: i.Severity, at: now}
	if len(i.Routers) > 0 {
		s.Router = i.Routers[0]
	}
	return s
}

// news is an incident with what was said of it before, which is zero if nothing was.
type news struct {
	*incidents.Incident
	before said
}

// A receiver is the protocol of one kind of server.
type receiver interface {
	wants(n news, now time.Time) bool
	// compose returns the body of the next request, which covers the first count of the list.
	// It returns 0 if it is too early to send one.
	compose(list []news, now time.Time) (body []byte, count int)
}

// Notifier keeps one receiver informed.
type Notifier struct {
	options  Options
	receiver receiver
	said     map[string]said
	changed  chan struct{}

	mu      sync.Mutex
	status  delivery.Status
	waiting time.Time // Since when there is something to send.
}

func open(options Options, r receiver) *Notifier {
	options.Log = ratelog.New(options.Log.With("sink", options.Name), 3, 5*time.Minute)
	n := &Notifier{
		options: options, receiver: r, changed: make(chan struct{}, 1),
		status: delivery.Status{Name: options.Name, Target: options.URL.Scheme + "://" + options.URL.Host, Up: true},
	}
	if err := n.load(); err != nil {
		if !errors.Is(err, fs.ErrNotExist) {
			options.Log.Warn("cannot read which incidents were sent; the open ones are sent again", "file", options.Path, "error", err)
		}
		n.said = map[string]said{}
		for _, i := range options.Incidents() {
			if i.State == event.IncidentResolved { // A new receiver is spared the past.
				n.said[i.ID] = saying(i, time.Time{})
			}
		}
		n.save()
	}
	return n
}

// Changed says that an incident has opened, changed or ended. It does not wait.
func (n *Notifier) Changed(*incidents.Incident) {
	wait.Wake(n.changed)
}

const (
	// A round begins once incidents have stopped changing for quiet, so that a storm is seen
	// as one, or after gatherAtMost.
	quiet        = time.Second
	gatherAtMost = 5 * time.Second
	// lookEvery is how often a notifier looks for what has become due by time alone.
	lookEvery   = 5 * time.Second
	retryAtMost = 30 * time.Second
)

// Run sends until ctx ends. What is left then is sent by the next run.
func (n *Notifier) Run(ctx context.Context) {
	for retry := time.Second; ctx.Err() == nil; {
		if err := n.round(ctx); err != nil {
			sleep(ctx, max(retry, askedDelay(err)), nil)
			retry = min(2*retry, retryAtMost)
			continue
		}
		retry = time.Second
		if sleep(ctx, lookEvery, n.changed) {
			for end := time.Now().Add(gatherAtMost); time.Now().Before(end); {
				if !sleep(ctx, quiet, n.changed) {
					break
				}
			}
		}
	}
}

// sleep reports whether it was woken by the signal.
func sleep(ctx context.Context, d time.Duration, signal <-chan struct{}) bool {
	select {
	case <-signal:
		return true
	case <-time.After(d):
	case <-ctx.Done():
	}
	return false
}

// round sends all that is due.
func (n *Notifier) round(ctx context.Context) error {
	for list := n.due(time.Now()); len(list) > 0; {
		body, count := n.receiver.compose(list, time.Now())
		if count == 0 {
			return nil
		}
		err := post(ctx, n.options.URL, body)
		if err != nil && ctx.Err() != nil {
			return err
		}
		n.report(count, err)
		if err != nil && !isRejection(err) {
			return err
		}
		for _, sent := range list[:count] {
			n.said[sent.ID] = saying(sent.Incident, time.Now())
		}
		n.save()
		list = list[count:]
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.waiting = time.Time{}
	return nil
}

// due lists what the receiver wants to hear, the oldest first, and forgets the incidents that are no longer kept.
func (n *Notifier) due(now time.Time) (list []news) {
	kept := map[string]bool{}
	for _, i := range slices.Backward(n.options.Incidents()) {
		kept[i.ID] = true
		if next := (news{i, n.said[i.ID]}); n.receiver.wants(next, now) {
			list = append(list, next)
		}
	}
	maps.DeleteFunc(n.said, func(id string, _ said) bool { return !kept[id] })
	n.mu.Lock()
	defer n.mu.Unlock()
	if len(list) > 0 && n.waiting.IsZero() {
		n.waiting = now
	}
	return list
}

func (n *Notifier) report(count int, err error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	s := &n.status
	switch s.Up = err == nil; {
	case err == nil:
		s.Events += uint64(count)
		return
	case isRejection(err):
		s.Rejected += uint64(count)
		n.options.Log.Error("a notification was refused, and is not sent again", "incidents", count, "error", err)
	default:
		s.Errors++
		n.options.Log.Warn("cannot send a notification; retrying", "error", err)
	}
	s.LastError, s.LastErrorAt = err.Error(), time.Now()
}

// Status describes the receiver as a sink, whose events are incidents.
func (n *Notifier) Status() delivery.Status {
	n.mu.Lock()
	defer n.mu.Unlock()
	status := n.status
	if !n.waiting.IsZero() {
		status.Lag = time.Since(n.waiting)
	}
	return status
}

// memory is the file of what was said. Losing it costs only repeated notifications.
type memory struct {
	Format int             `json:"format"`
	Said   map[string]said `json:"said"`
}

const format = 1

func (n *Notifier) load() error {
	text, err := disk.ReadFile(n.options.FS, n.options.Path)
	if err != nil {
		return err
	}
	var m memory
	if err := json.Unmarshal(text, &m); err != nil {
		return err
	}
	if m.Format != format || m.Said == nil {
		return errors.New("it is not in format 1")
	}
	n.said = m.Said
	return nil
}

func (n *Notifier) save() {
	if err := disk.Replace(n.options.FS, n.options.Path, encode(memory{format, n.said})); err != nil {
		n.options.Log.Warn("cannot save which incidents were sent; a restart may repeat some", "file", n.options.Path, "error", err)
	}
}

// encode takes the types of this package, which JSON can always hold.
func encode[T memory | []alert | message | digest](v T) []byte {
	text, _ := json.Marshal(v)
	return text
}
