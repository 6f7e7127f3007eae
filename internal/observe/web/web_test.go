package web

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"path"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"bmpcollector/internal/observe/monitor"
	"bmpcollector/internal/testkit/testenv"
)

var privatePaths = []string{"/", "/main.js", "/metrics", "/api/v1/status", "/api/v1/sessions", "/api/v1/beacons", "/api/v1/events"}

func login(user, password string) func(*http.Request) {
	return func(r *http.Request) { r.SetBasicAuth(user, password) }
}

func host(name string) func(*http.Request) { return func(r *http.Request) { r.Host = name } }

func TestHealthChecks(t *testing.T) {
	r := newRig(t, Options{Password: "secret"})
	if health, ready := r.get("/healthz"), r.get("/readyz"); health.code != 200 || ready.code != 200 {
		t.Errorf("got %v and %v", health, ready)
	}
	r.change(func() { r.notReady = errors.New("the journal is full") })
	if a := r.get("/healthz"); a.code != 200 {
		t.Errorf("/healthz: %v", a)
	}
	if a := r.get("/readyz"); a.code != 503 || a.body != "not ready\n" {
		t.Errorf("/readyz without the password: %v", a)
	}
	if a := r.get("/readyz", login("", "secret")); a.code != 503 || a.body != "not ready: the journal is full\n" {
		t.Errorf("/readyz with the password: %v", a)
	}
}

func TestPassword(t *testing.T) {
	r := newRig(t, Options{User: "noc", Password: "secret"})
	for _, path := range privatePaths {
		if a := r.get(path); a.code != 401 || !strings.HasPrefix(a.header.Get("WWW-Authenticate"), "Basic ") {
			t.Errorf("%s without a password: %v", path, a)
		}
		for _, wrong := range [][2]string{{"noc", "secre"}, {"noc", "secrets"}, {"noc", ""}, {"", "secret"}, {"secret", "noc"}} {
			if a := r.get(path, login(wrong[0], wrong[1])); a.code != 401 {
				t.Errorf("%s as %q: status %d", path, wrong, a.code)
			}
		}
		if a := r.get(path, login("noc", "secret"), host("bmp.example.net")); a.code != 200 || strings.Contains(a.body, "secret") {
			t.Errorf("%s with the password: %v", path, a)
		}
	}
	anyUser := newRig(t, Options{Password: "secret"})
	if right, wrong := anyUser.get("/", login("x", "secret")), anyUser.get("/", login("x", "y")); right.code != 200 || wrong.code != 401 {
		t.Errorf("with no user set: status %d and %d", right.code, wrong.code)
	}
}

// Only the Host header differs; every request goes to the test's own server.
func TestForeignNamesAreRefusedOnLoopback(t *testing.T) {
	r := newRig(t, Options{})
	for name, want := range map[string]int{
		"localhost": 200, "LOCALHOST.:11080": 200, "bmp.localhost:1": 200, "127.0.0.1:11080": 200, "[::1]:11080": 200,
		"example.net": 403, "localhost.example.net:11080": 403, "127.0.0.1.example.net": 403, "notlocalhost": 403,
	} {
		for _, path := range privatePaths {
			if a := r.get(path, host(name)); a.code != want {
				t.Errorf("%s as %s: status %d, want %d", path, name, a.code, want)
			}
		}
		if a := r.get("/healthz", host(name)); a.code != 200 {
			t.Errorf("/healthz as %s: status %d", name, a.code)
		}
	}

	// Whoever listens on another address reaches it by whatever name they gave it.
	ctx := context.WithValue(t.Context(), http.LocalAddrContextKey, &net.TCPAddr{IP: net.IPv4(192, 0, 2, 1)})
	recorder := httptest.NewRecorder()
	r.Config.Handler.ServeHTTP(recorder, httptest.NewRequestWithContext(ctx, http.MethodGet, "http://bmp.example.net/metrics", nil))
	if recorder.Code != 200 {
		t.Errorf("on another address: status %d", recorder.Code)
	}
}

func TestNothingCanBeChanged(t *testing.T) {
	r := newRig(t, Options{})
	for _, path := range privatePaths {
		if a := r.get(path, func(r *http.Request) { r.Method = http.MethodPost }); a.code != http.StatusMethodNotAllowed {
			t.Errorf("POST %s: status %d", path, a.code)
		}
	}
}

func TestPageFiles(t *testing.T) {
	r := newRig(t, Options{})
	files, err := fs.Glob(page, "page/*")
	if err != nil || len(files) == 0 {
		t.Fatal(files, err)
	}
	for _, file := range files {
		name := "/" + path.Base(file)
		a := r.get(name)
		if a.code != 200 || a.header.Get("Content-Type") == "" || !strings.HasPrefix(a.header.Get("Content-Security-Policy"), "default-src 'none';") {
			t.Errorf("%s: status %d, %v", name, a.code, a.header)
		}
		if strings.Contains(strings.ReplaceAll(a.body, "http://www.w3.org/2000/svg", ""), "://") {
			t.Errorf("%s refers to something outside", name)
		}
		if again := r.get(name, func(r *http.Request) { r.Header.Set("If-None-Match", a.header.Get("ETag")) }); again.code != http.StatusNotModified {
			t.Errorf("%s again: status %d", name, again.code)
		}
	}
	if a := r.get("/missing.js"); a.code != 404 {
		t.Errorf("a missing file: status %d", a.code)
	}
}

func TestServeWithTLSFinishesARequestAndStops(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	certs := testenv.NewCerts(t)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	closed := make(chan struct{})
	handler := New(Options{Monitor: monitor.New(monitor.Options{}), Ready: func() error {
		stop()
		<-closed // The server is now stopping, with this request in progress.
		return nil
	}})
	served := make(chan error, 1)
	go func() {
		served <- Serve(ctx, notifyingListener{listener, closed}, handler, certs.ServerTLS(t), slog.New(slog.DiscardHandler))
	}()

	client := http.Client{Transport: &http.Transport{TLSClientConfig: certs.ClientTLS(t), DisableKeepAlives: true}}
	response, err := client.Get("https://" + listener.Addr().String() + "/readyz")
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	if body, _ := io.ReadAll(response.Body); string(body) != "ready\n" {
		t.Errorf("got %q", body)
	}
	if err := <-served; err != nil {
		t.Error(err)
	}
}

type notifyingListener struct {
	net.Listener
	closed chan struct{}
}

func (l notifyingListener) Close() error {
	err := l.Listener.Close()
	if err == nil {
		close(l.closed)
	}
	return err
}

func TestServeReportsAFailedListener(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	listener.Close()
	err = Serve(t.Context(), listener, http.NotFoundHandler(), nil, slog.New(slog.DiscardHandler))
	if !errors.Is(err, net.ErrClosed) || !strings.Contains(err.Error(), listener.Addr().String()) {
		t.Errorf("got %v", err)
	}
}
