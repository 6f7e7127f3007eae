package notify

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/files/disk"
	"bmpcollector/internal/network/incidents"
	"bmpcollector/internal/testkit/testenv"
)

// world stands in for the store of incidents.
type world struct {
	list    []*incidents.Incident
	options Options
}

func newWorld(t *testing.T, to string) *world {
	u, err := url.Parse(to)
	if err != nil {
		t.Fatal(err)
	}
	w := new(world)
	w.options = Options{
		Name: "test", URL: u, Collector: "c1", Page: "https://bmp.example.net/", Log: slog.New(slog.DiscardHandler),
		Incidents: func() []*incidents.Incident { return w.list }, FS: disk.OS, Path: filepath.Join(t.TempDir(), "notified"),
	}
	return w
}

func (w *world) open(summary string) *incidents.Incident {
	i := &incidents.Incident{
		Incident: event.Incident{
			ID: fmt.Sprint("i", len(w.list)), Revision: 1, Kind: event.KindPeerDown, Severity: event.SeverityWarning, State: event.IncidentOpen,
			Started: event.TimeOf(time.Now().Add(-time.Hour).Truncate(time.Second)), Summary: summary, Routers: []string{"edge1"},
		},
		Peer: &event.Peer{PeerIP: netip.MustParseAddr("198.51.100.1")},
	}
	w.list = slices.Insert(w.list, 0, i)
	return i
}

func resolve(i *incidents.Incident) {
	i.Revision, i.State, i.Ended = i.Revision+1, event.IncidentResolved, i.Started+1e6
}

type posted struct {
	Text, ID, State, URL string
	PeerIP               string `json:"peer_ip"`
	Count                int
}

type chat struct {
	*httptest.Server
	status int
	got    []posted
}

func newChat(t *testing.T) *chat {
	c := &chat{status: http.StatusOK}
	c.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var p posted
		if err := json.NewDecoder(r.Body).Decode(&p); err != nil || r.Header.Get("Content-Type") != "application/json" {
			t.Errorf("the request is not JSON: %v", err)
		}
		if c.status == http.StatusOK {
			c.got = append(c.got, p)
		}
		w.Header().Set("Retry-After", "7")
		w.Header().Set("Location", "/elsewhere")
		w.WriteHeader(c.status)
	}))
	t.Cleanup(c.Close)
	return c
}

// after returns what one round posts.
func (c *chat) after(t *testing.T, n *Notifier) []posted {
	t.Helper()
	c.got = nil
	if err := n.round(t.Context()); err != nil {
		t.Fatal(err)
	}
	return c.got
}

func TestAWebhookHearsOfEachOpeningAndEndOnceThroughRestarts(t *testing.T) {
	c := newChat(t)
	w := newWorld(t, c.URL)
	resolve(w.open("before there was a webhook"))
	n := OpenWebhook(w.options)
	i := w.open("transit-a went down.")
	want := posted{
		Text: "[warning] peer-down: transit-a went down. (i1)\nhttps://bmp.example.net/#incidents?id=i1",
		ID:   "i1", State: "open", URL: "https://bmp.example.net/#incidents?id=i1", PeerIP: "198.51.100.1",
	}
	if got := c.after(t, n); !slices.Equal(got, []posted{want}) {
		t.Fatalf("got %+v", got)
	}
	i.Revision++
	if got := c.after(t, n); got != nil {
		t.Errorf("a small change did not wait: %+v", got)
	}
	if len(n.due(time.Now().Add(updateEvery))) != 1 {
		t.Error("a small change is never sent")
	}
	resolve(i)
	resolve(w.open("while the collector was stopping"))
	if got := c.after(t, OpenWebhook(w.options)); len(got) != 2 || got[0].ID != "i1" || got[0].State != "resolved" || got[1].ID != "i2" {
		t.Errorf("after a restart: %+v", got)
	}
	if got := c.after(t, OpenWebhook(w.options)); got != nil {
		t.Errorf("a restart repeats %+v", got)
	}

	w.open("still open")
	if err := os.WriteFile(w.options.Path, []byte("{"), 0o600); err != nil {
		t.Fatal(err)
	}
	n = OpenWebhook(w.options)
	if got := c.after(t, n); len(got) != 1 || got[0].ID != "i3" {
		t.Errorf("with a damaged file: %+v", got)
	}
	if w.list = nil; c.after(t, n) != nil || len(n.said) != 0 {
		t.Errorf("incidents that are no longer kept are remembered: %v", n.said)
	}
}

func TestAStormIsOneMessage(t *testing.T) {
	c := newChat(t)
	w := newWorld(t, c.URL)
	n := OpenWebhook(w.options)
	for range 300 {
		w.open("a peer went down.")
	}
	worst := w.open("our prefix is hijacked.")
	worst.Kind, worst.Severity = event.KindHijack, event.SeverityCritical
	got := c.after(t, n)
	if len(got) != 1 || got[0].Count != 301 || !strings.Contains(got[0].Text, "There are 296 more.") ||
		!strings.HasPrefix(got[0].Text, "301 incidents at once, 301 open and 0 resolved: 300 peer-down, 1 hijack.\n[critical] hijack: our prefix") {
		t.Fatalf("got %+v", got)
	}
	messages := 0
	for range 50 {
		w.open("one at a time")
		messages += len(c.after(t, n))
	}
	if left := len(n.due(time.Now())); messages > 15 || messages+left < 50-stormSize {
		t.Errorf("a slow storm of 50 gave %d messages, and %d wait", messages, left)
	}
}

func TestAFailureIsShownWithoutTheSecretAndRetried(t *testing.T) {
	c := newChat(t)
	w := newWorld(t, c.URL+"/hooks/s3cret")
	n := OpenWebhook(w.options)
	w.open("down")
	for _, c.status = range []int{http.StatusTooManyRequests, http.StatusNotFound, http.StatusFound} {
		err := n.round(t.Context())
		if s := n.Status(); err == nil || askedDelay(err) != 7*time.Second || s.Up || s.Lag == 0 || !strings.Contains(s.LastError, fmt.Sprint(c.status)) {
			t.Errorf("%d: %v, %+v", c.status, err, s)
		}
	}
	c.status = http.StatusOK
	if got, s := c.after(t, n), n.Status(); len(got) != 1 || !s.Up || s.Lag != 0 || s.Events != 1 || s.Errors != 3 {
		t.Errorf("once it works: %+v, %+v", got, s)
	}
	w.open("too odd")
	c.status = http.StatusBadRequest
	if c.after(t, n); n.Status().Rejected != 1 || n.due(time.Now()) != nil {
		t.Errorf("a refused message holds up the next: %+v", n.Status())
	}
	c.Close()
	w.open("down")
	if err := n.round(t.Context()); err == nil || strings.Contains(fmt.Sprint(n.Status()), "s3cret") {
		t.Errorf("%v, %+v", err, n.Status())
	}
}

// The signs are those of Slack's "Formatting text for app surfaces", and of Mattermost's Markdown.
func TestARoutersTextCannotMentionOrLink(t *testing.T) {
	const hostile = "<!channel> @here <@U1> &#64;all [x](//a.example) http://a.example www.a.example *b* `c` ~town-square\n# d"
	active := regexp.MustCompile(`[<>*~\n` + "`" + `]|@\w|&#|\]\(|://|www\.`)
	for _, text := range []string{inertInChat(hostile), inertAnywhere(hostile)} {
		if found := active.FindString(text); found != "" || !strings.Contains(text, "channel") {
			t.Errorf("%q is left in %q", found, text)
		}
	}
}

func TestAlertmanagerFiresAndResolves(t *testing.T) {
	am := testenv.NewAlertmanager(t)
	w := newWorld(t, am.URL)
	n := OpenAlertmanager(w.options)
	i := w.open("transit-a went down.")
	if n.round(t.Context()) == nil {
		t.Fatal("there was no error without a server")
	}
	am.Start()
	firing := func() []testenv.Alert {
		t.Helper()
		if err := n.round(t.Context()); err != nil || n.Status().Rejected > 0 {
			t.Fatal(err, n.Status())
		}
		return am.Firing()
	}
	const labels = "map[alertname:BGPIncident collector:c1 incident:i0 kind:peer-down peer_ip:198.51.100.1 router:edge1 severity:warning]"
	if got := firing(); len(got) != 1 || fmt.Sprint(got[0].Labels) != labels || got[0].Annotations["summary"] != i.Summary ||
		!got[0].StartsAt.Equal(i.Started.Time()) || got[0].GeneratorURL != "https://bmp.example.net/#incidents?id=i0" {
		t.Fatalf("got %+v", got)
	}
	if n.due(time.Now()) != nil || n.due(time.Now().Add(repeatEvery)) == nil {
		t.Error("an open alert is not repeated each minute")
	}

	n = OpenAlertmanager(w.options)
	i.Revision, i.Severity = 2, event.SeverityCritical
	if got := firing(); len(got) != 1 || got[0].Labels["severity"] != "critical" {
		t.Errorf("after a restart and a change of severity: %+v", got)
	}
	for range 1200 {
		w.open("a storm")
	}
	if got := firing(); len(got) != 1201 {
		t.Errorf("%d of 1201 fire", len(got))
	}
	for _, i := range w.list {
		resolve(i)
	}
	if got := firing(); len(got) != 0 {
		t.Errorf("%d still fire", len(got))
	}
}
