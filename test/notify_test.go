package e2e

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"bmpcollector/internal/bgpwrite"
	"bmpcollector/internal/testkit/testenv"
)

func TestPeopleAreToldThroughAnOutageOfTheirServersAndAKill(t *testing.T) {
	t.Parallel()
	var mu sync.Mutex
	var posts []string
	hangs := make(chan struct{})
	chat := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		select {
		case <-hangs:
			mu.Lock()
			defer mu.Unlock()
			posts = append(posts, string(body))
		case <-r.Context().Done():
		}
	}))
	t.Cleanup(chat.Close)
	posted := func(text string) func() bool {
		return func() bool {
			mu.Lock()
			defer mu.Unlock()
			return strings.Contains(strings.Join(posts, "\n"), text)
		}
	}
	c, am := newCollector(t), testenv.NewAlertmanager(t)
	args := []string{"--output", c.Output, "--alertmanager", am.URL, "--webhook", chat.URL + "/hooks/s3cret"}
	c.start("run", args...)
	c.connect(initiationOf("@channel"), neighbour(1).up(time.Time{}), neighbour(1).down(bgpwrite.Notification(4, 0)))
	id := c.awaitIncident("state=open&kind=peer-down").ID
	testenv.Eventually(t, time.Minute, "a failure to be shown", func() bool { return c.metric("bmpcollector_sink_errors_total", `sink="alertmanager"`) > 0 })
	if _, status := c.get("/api/v1/status"); strings.Contains(status+c.Log(), "s3cret") {
		t.Errorf("the webhook's secret is shown: %s\n%s", status, c.Log())
	}
	incidents := func(args ...string) result {
		return bmpcollector(t, nil, append([]string{"incidents", "--url", "http://" + c.HTTP}, args...)...)
	}
	expectOutput(t, incidents("--fail-on", "warning"), 3, id, "hold timer")
	expectOutput(t, incidents("--fail-on", "critical"), 0, id)
	expectOutput(t, incidents("--fail-on", "warning", "--kind", "leak"), 0, "No incident")
	expectOutput(t, incidents("--fail-on", "dire"), 2, "info, warning, critical")
	expectOutput(t, incidents(id), 0, "Cause       hold-timer")

	c.Kill()
	am.Start()
	close(hangs)
	c.start("run", args...)
	firing := func() bool {
		return strings.Contains(fmt.Sprint(am.Firing()), "incident:"+id)
	}
	testenv.Eventually(t, time.Minute, "the alert", firing)
	testenv.Eventually(t, time.Minute, "the opening", posted("[warning] peer-down: "))
	c.connect(initiationOf("@channel"), neighbour(1).up(time.Time{}))
	testenv.Eventually(t, time.Minute, "the end", posted("[resolved] peer-down: "))
	testenv.Eventually(t, time.Minute, "the alert's end", func() bool { return am.Firing() != nil && !firing() })
	if !posted("on @\u200bchannel")() {
		t.Errorf("the router's name is not inert: %s", posts)
	}
}
