package clickhouse

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"bmpcollector/internal/testkit/testenv"
	"bmpcollector/sinks"
)

func expectSettingsError(t *testing.T, err error, want string) {
	t.Helper()
	if !errors.Is(err, sinks.ErrSettings) || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want a settings error with %q", err, want)
	}
	if text := fmt.Sprint(err); strings.Contains(text, "hunter") || strings.Contains(text, testenv.ClickHousePassword) {
		t.Errorf("the password shows in %q", text)
	}
}

func TestBadSettings(t *testing.T) {
	for _, c := range []struct {
		Config
		want string
	}{
		{Config{}, "native protocol"},
		{Config{DSN: "u:hunter2@host:9000"}, "native protocol"},
		{Config{DSN: "https://u:hunter2@host:8443"}, "native protocol"},
		{Config{DSN: "clickhouse://u:hunter%zz@host"}, "malformed"},
		{Config{DSN: "clickhouse://u:12/hunter@host"}, "malformed"},
		{Config{DSN: "clickhouse://hunter:2#@host"}, "malformed"},
		{Config{DSN: "clickhouse://host?secure=hunter"}, "malformed"},
		{Config{DSN: "clickhouse://u:hunter2@"}, "malformed"},
		{Config{DSN: "clickhouse://u:hunter2@host:99999"}, "host or port"},
		{Config{DSN: "clickhouse://host/a`b"}, "database's name"},
		{Config{DSN: "clickhouse://host", Cluster: "a'b"}, "cluster's name"},
		{Config{DSN: "clickhouse://host", Retention: -time.Hour}, "negative"},
	} {
		_, err := New(c.Config)
		expectSettingsError(t, err, c.want)
	}
}

func TestTargetHasDefaultsAndNoSecret(t *testing.T) {
	for dsn, want := range map[string]string{
		"clickhouse://u:hunter2@db":                  "clickhouse://db:9000/bmp",
		"clickhouse://db/x?password=hunter2&secure":  "clickhouse://db:9440/x",
		"clickhouse://[2001:db8::1]/":                "clickhouse://[2001:db8::1]:9000/bmp",
		"tcp://u:hunter%402@a:1,b:2/x?compress=true": "clickhouse://a:1,b:2/x",
	} {
		if got := newSink(t, Config{DSN: dsn}).Traits().Target; got != want {
			t.Errorf("%s: got %s, want %s", dsn, got, want)
		}
	}
}

func TestAnAbsentServerIsNoSettingsError(t *testing.T) {
	err := newSink(t, Config{DSN: fmt.Sprintf("clickhouse://127.0.0.1:%d", testenv.FreePort(t))}).Open(t.Context())
	if err == nil || errors.Is(err, sinks.ErrSettings) {
		t.Errorf("got %v", err)
	}
}

func TestAnHTTPPortIsRecognised(t *testing.T) {
	server := httptest.NewServer(http.NotFoundHandler())
	defer server.Close()
	// The newline makes the greeting a complete, and bad, request line.
	err := newSink(t, Config{DSN: "clickhouse://" + server.Listener.Addr().String(), Password: "\n"}).Open(t.Context())
	expectSettingsError(t, err, "HTTP port")
}

func TestPasswordsAndRights(t *testing.T) {
	server := testenv.StartClickHouse(t)
	dsn := func(user string) string { return "clickhouse://" + user + "@" + server.Addr + "/with-hyphen" }
	open := func(c Config) error { return newSink(t, c).Open(t.Context()) }
	expectSettingsError(t, open(Config{DSN: dsn("writer:hunter2")}), `does not accept user "writer"`)
	expectSettingsError(t, open(Config{DSN: dsn("reader:" + testenv.ClickHousePassword)}), `"reader" lacks a right`)
	s := &store{openSink(t, Config{DSN: dsn("writer:hunter2") + "?compress=lz4", Password: testenv.ClickHousePassword}), t, server.Open(t, "with-hyphen")}
	s.write(network())
	s.expectOnce(network())
}

// The test server has no TLS port, so a proxy ends the TLS. It wants a client certificate.
func TestTLS(t *testing.T) {
	server, certs := testenv.SharedClickHouse(t), testenv.NewCerts(t)
	strict := certs.ServerTLS(t)
	strict.ClientAuth = tls.RequireAndVerifyClientCert
	listener, err := tls.Listen("tcp", "127.0.0.1:0", strict)
	if err != nil {
		t.Fatal(err)
	}
	database := server.Database(t)
	dsn := newProxy(t, listener, server.Addr).dsn(server, database)
	expectSettingsError(t, newSink(t, Config{DSN: dsn + "?secure=true"}).Open(t.Context()), "certificate")
	anonymous := certs.ClientTLS(t)
	anonymous.Certificates = nil
	if err := newSink(t, Config{DSN: dsn, TLS: anonymous}).Open(t.Context()); err == nil {
		t.Error("the proxy asks for no client certificate")
	}
	s := &store{openSink(t, Config{DSN: dsn, TLS: certs.ClientTLS(t)}), t, server.Open(t, database)}
	s.write(network())
	s.expectOnce(network())
}
