// Package web serves the metrics, the health checks, the web page and the
// read-only JSON API behind it.
package web

import (
	"cmp"
	"fmt"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus/promhttp"

	"bmpcollector/event"
	"bmpcollector/internal/network/incidents"
	"bmpcollector/internal/observe/lookingglass"
	"bmpcollector/internal/observe/monitor"
	"bmpcollector/internal/security"
)

// Options says what to serve. Only Monitor is required.
type Options struct {
	Monitor *monitor.Monitor
	// Ready returns why the collector cannot take data, or nil.
	Ready func() error
	// Tail visits a bounded amount of the newest events after a position, 0
	// meaning recent history. The events are valid only during the call. It
	// returns the next position, and whether it passed over any events.
	Tail func(after int64, visit func([]event.Event)) (next int64, skipped bool)
	// With a Password, everything but the health checks needs it. An empty
	// User admits any user name.
	User, Password string
	// Security knows the RPKI data and the alerts.
	Security *security.Guard
	// BMPAddr is where routers connect, for the page to show.
	BMPAddr string
	// Glass answers questions about routes.
	Glass lookingglass.Glass
	// Incidents says what happened.
	Incidents *incidents.Store
}

// The page sets only text, never markup; Trusted Types make the browser hold it to that.
const contentSecurityPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

// A scrape of many routers takes memory, so only a few may run at once.
const (
	maxScrapes    = 4
	scrapeTimeout = 25 * time.Second
)

type server struct {
	Options
	guard    *guard
	polls    pollBudget
	lanes    lanes
	followed followedSearches
}

// New returns the handler of every path.
func New(options Options) http.Handler {
	s := &server{Options: options, guard: newGuard(options.User, options.Password), lanes: newLanes()}

	private := http.NewServeMux()
	private.Handle("GET /metrics", promhttp.HandlerFor(s.Monitor.Gatherer(), promhttp.HandlerOpts{
		ErrorHandling:       promhttp.ContinueOnError,
		MaxRequestsInFlight: maxScrapes,
		Timeout:             scrapeTimeout,
	}))
	for _, e := range Endpoints() {
		private.Handle("GET /api/v1/"+e.Path, s.handler(e))
	}
	private.HandleFunc("GET /api/v1/openapi.json", serveOpenAPI)
	private.HandleFunc("GET /api/", func(w http.ResponseWriter, r *http.Request) {
		fail(w, http.StatusNotFound, fmt.Errorf("%s is not part of the API", r.URL.Path))
	})
	private.Handle("GET /", pageHandler())

	mux := http.NewServeMux()
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { plain(w, http.StatusOK, "ok") })
	mux.HandleFunc("GET /readyz", s.readyz)
	mux.Handle("/", s.guard.wrap(private))

	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		header := w.Header()
		header.Set("Content-Security-Policy", contentSecurityPolicy)
		header.Set("X-Content-Type-Options", "nosniff")
		header.Set("Cross-Origin-Resource-Policy", "same-origin")
		header.Set("Referrer-Policy", "no-referrer")
		header.Set("Cache-Control", "no-store")
		mux.ServeHTTP(w, r)
	})
}

// now is what a moment such as 15m counts back from.
func (s *server) now() time.Time { return s.Monitor.Now() }

// notReady returns the reason, or "" if the collector is ready.
func (s *server) notReady() string {
	if s.Ready == nil {
		return ""
	}
	if err := s.Ready(); err != nil {
		return cmp.Or(err.Error(), "no reason given")
	}
	return ""
}

func (s *server) readyz(w http.ResponseWriter, r *http.Request) {
	switch reason := s.notReady(); {
	case reason == "":
		plain(w, http.StatusOK, "ready")
	case s.guard.admits(r):
		plain(w, http.StatusServiceUnavailable, "not ready: "+reason)
	default: // The reason may name paths and servers.
		plain(w, http.StatusServiceUnavailable, "not ready")
	}
}

func plain(w http.ResponseWriter, code int, text string) {
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	w.WriteHeader(code)
	fmt.Fprintln(w, text)
}
