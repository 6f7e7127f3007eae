package config

import (
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"bmpcollector/event"
)

// Finding is a setting that is well formed, but that the user will probably regret.
type Finding struct {
	// Place names the flag, the variable, or the file and line.
	Place string
	// Problem says what will happen, and what was probably meant.
	Problem string
	// Fatal says that the setting cannot work. "config check" refuses it, but a
	// collector only warns, because it started with such settings in earlier releases.
	Fatal bool
}

func (f Finding) Error() string { return f.Place + ": " + f.Problem }

// Findings returns what was doubtful when the settings were loaded.
func (s *Settings) Findings() []Finding { return s.findings }

func (l *loading) warn(name, format string, args ...any) {
	l.findings = append(l.findings, Finding{l.place(name), fmt.Sprintf(format, args...), false})
}

func (l *loading) condemn(name, format string, args ...any) {
	l.findings = append(l.findings, Finding{l.place(name), fmt.Sprintf(format, args...), true})
}

// review looks for regrettable settings among those that loaded without an error.
func (l *loading) review(groups Group) {
	l.reviewOutput()
	l.reviewSink("kafka", len(l.Kafka.Brokers) > 0, l.reviewKafka)
	l.reviewSink("clickhouse", l.ClickHouse.DSN.IsSet(), l.reviewClickHouse)
	if groups&Serving != 0 {
		l.reviewHTTP()
		l.reviewRouters()
	}
}

// reviewSink reviews a sink that is on, and otherwise looks for settings that were meant for it.
func (l *loading) reviewSink(sink string, on bool, review func()) {
	if on {
		review()
		return
	}
	if l.Given(sink) { // An empty value turns off the sink of a settings file on purpose.
		return
	}
	for _, o := range l.options(All) {
		if strings.HasPrefix(o.name, sink+"-") && l.Given(o.name) && o.value.String() != o.def {
			l.warn(o.name, "has no effect, because %s is not set", sink)
			return
		}
	}
}

func (l *loading) reviewOutput() {
	o := &l.Output
	if meant := map[string]string{".zst": "zstd", ".gz": "gzip"}[filepath.Ext(o.Path)]; meant != "" && meant != o.Compression {
		l.warn("output", "is named like a %s file, but will not be one; set output-compression to %[1]s", meant)
	}
	if l.Given("output-compression") && o.Compression != "none" && !l.Given("output") && (len(l.Kafka.Brokers) > 0 || l.ClickHouse.DSN.IsSet()) {
		l.warn("output-compression", "has no effect, because output is not set")
	}
}

func (l *loading) reviewKafka() {
	k := &l.Kafka
	if k.TLS == nil && k.SASL != "" && !strings.HasPrefix(k.SASL, "scram-") {
		l.warn("kafka-sasl", "%s without TLS sends the credentials in clear text; set kafka-tls, or use scram-sha-512", k.SASL)
	}
}

func (l *loading) reviewClickHouse() {
	c := &l.ClickHouse
	// No history is meant to last 120 minutes, but ten years are 120 months.
	if r := c.Retention; r > 0 && r <= 2*time.Hour {
		meant := "30d"
		if r%time.Minute == 0 && r != time.Hour && r != 2*time.Hour {
			meant = fmt.Sprintf("%dmo", r/time.Minute)
		}
		l.warn("clickhouse-retention", "deletes all history that is older than %s minutes, because m is minutes and mo is months%s",
			strconv.FormatFloat(r.Minutes(), 'g', 3, 64), suggest(meant))
	}
	if dropped := droppedEndings(&c.Filter); dropped != nil {
		l.warn("clickhouse-filter", "keeps routes but drops %s, so rib can show routes that are gone; add these to type=", strings.Join(dropped, ","))
	}
	if u, err := url.Parse(c.DSN.Reveal()); err == nil {
		l.reviewDSN(u)
	}
}

// droppedEndings lists the event types that a table of routes needs, and that f does not pass.
func droppedEndings(f *Filter) (dropped []string) {
	passes := func(t event.Type) bool { return len(f.Types) == 0 || slices.Contains(f.Types, t) }
	if !passes(event.TypeRoute) {
		return nil
	}
	for _, t := range []event.Type{event.TypeRouterUp, event.TypeRouterDown, event.TypePeerUp, event.TypePeerDown, event.TypeDataLoss} {
		if !passes(t) {
			dropped = append(dropped, string(t))
		}
	}
	return dropped
}

func (l *loading) reviewDSN(u *url.URL) {
	query := u.Query()
	// The driver passes a parameter that it does not know to the server, which refuses it.
	for _, foreign := range []string{"ssl", "tls", "sslmode", "ssl_mode", "use_ssl", "usessl", "https", "sslrootcert"} {
		for key := range query {
			if strings.EqualFold(key, foreign) {
				l.condemn("clickhouse", "has the parameter %s, which ClickHouse does not know; write ?secure=true for TLS", key)
			}
		}
	}
	if query.Has("user") {
		l.condemn("clickhouse", "has the parameter user, which ClickHouse does not know; write clickhouse://USER@HOST")
	}
	switchedOn := func(key string) bool {
		on, _ := strconv.ParseBool(query.Get(key))
		return on || query.Has(key) && query.Get(key) == ""
	}
	secure := l.ClickHouse.TLS != nil || switchedOn("secure")
	if secure && switchedOn("skip_verify") {
		l.warn("clickhouse", "has skip_verify, so anyone can pose as the server; name its authority with clickhouse-tls-ca instead")
	}
	for address := range strings.SplitSeq(u.Host, ",") {
		switch _, port, _ := net.SplitHostPort(address); {
		case port == "8123" || port == "8443":
			l.condemn("clickhouse", "names port %s, which is ClickHouse's HTTP interface; use the native port, 9000, or 9440 with ?secure=true", port)
		case port == "9440" && !secure:
			l.warn("clickhouse", "names port 9440, where ClickHouse expects TLS, but TLS is off; add ?secure=true")
		case port == "9000" && secure:
			l.warn("clickhouse", "turns TLS on, but names port 9000, where ClickHouse expects none; its port for TLS is 9440")
		}
	}
}

func (l *loading) reviewHTTP() {
	h := &l.HTTP
	host, port, ok := splitHostPort(h.Listen)
	if !ok {
		return
	}
	if bmpHost, bmpPort, _ := splitHostPort(l.Access.Listen); port != 0 && port == bmpPort && (host == bmpHost || isWildcard(host) || isWildcard(bmpHost)) {
		l.condemn(l.firstGiven("http", "listen"), "http and listen both take port %d; give each its own", port)
	}
	if addr, _ := netip.ParseAddr(host); addr.IsLoopback() || strings.EqualFold(host, "localhost") {
		return
	}
	switch {
	case h.User == "":
		l.warn("http", "lets anyone who can reach %s read your routes; set http-user and http-password-file, or listen on 127.0.0.1:%d", h.Listen, port)
	case h.TLS == nil:
		l.warn("http-user", "has its password cross the network in clear text; set http-tls-cert and http-tls-key")
	}
}

func isWildcard(host string) bool {
	addr, _ := netip.ParseAddr(host)
	return host == "" || addr.IsUnspecified()
}

func (l *loading) reviewRouters() {
	if len(l.Access.Dial) > 0 { // A router that is dialled needs no admission.
		return
	}
	for _, e := range l.routers {
		if !slices.ContainsFunc(l.Access.Allow, e.prefix.Overlaps) {
			problem := fmt.Sprintf("%s is not in allow, so this router will be refused; add it there", e.prefix)
			l.findings = append(l.findings, Finding{Place: e.origins["address"].place, Problem: problem})
		}
	}
}
