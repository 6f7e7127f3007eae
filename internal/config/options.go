package config

import (
	"math"
	"os"
	"path/filepath"
	"runtime"
	"time"
)

// Group is a set of settings that a command takes.
type Group uint8

// The groups.
const (
	// Pipeline holds the log, decoding and sink settings, which "decode" takes.
	Pipeline Group = 1 << iota
	// Serving holds what only a running collector needs: access, HTTP, the journal.
	Serving
	// All is what "run", "demo" and "config check" take.
	All = Pipeline | Serving
)

// option is one setting, bound to the field that holds it.
type option struct {
	name string
	// arg names the value in help. It is empty for a switch.
	arg   string
	def   string
	value value
	usage string
}

// section is a run of related options, as help and the manual show them.
type section struct {
	title   string
	group   Group
	options []option
}

const (
	kib = 1 << 10
	mib = 1 << 20
	day = 24 * time.Hour

	// The top bit of a type marks an enterprise TLV and is no part of the code.
	maxTLVCode = 0x7fff

	// Loopback, RFC 1918, RFC 6598, link-local and unique local addresses.
	defaultAllow = "127.0.0.0/8,10.0.0.0/8,172.16.0.0/12,192.168.0.0/16,100.64.0.0/10,169.254.0.0/16,::1/128,fc00::/7,fe80::/10"
)

// sections lists every setting, bound to s.
func (s *Settings) sections() []section {
	return []section{
		{"General", Pipeline, []option{
			{"config", "FILE", "", text(&s.file), "YAML file of settings, its keys named as the flags"},
			{"collector", "NAME", "", text(&s.Collector), "this collector's name in events (default: the host name)"},
			{"log-level", "LEVEL", "info", logLevel(&s.LogLevel), "debug, info, warn or error"},
			{"log-format", "FORMAT", "text", choice(&s.LogFormat, "text", "json"), "text or json; logs go to standard error"},
		}},
		{"Routers", Serving, append(s.Access.options(),
			option{"message-timeout", "DURATION", "1m", duration(&s.Session.MessageTimeout, time.Millisecond, day), "time for a router to finish a message that it has started"},
		)},
		{"Decoding", Pipeline, append(s.decoding.options(),
			option{"bfd-express-diag", "N", "30", number(&s.BFD.ExpressDiag, 1, 31), "BFD diagnostic code of an Express Path sender whose clock is not synchronized"},
			option{"bfd-synced-diag", "N", "31", number(&s.BFD.SyncedDiag, 1, 31), "BFD diagnostic code of an Express Path sender whose clock is synchronized"},
		)},
		{"Sessions", Pipeline, []option{
			{"sequence-hold", "DURATION", "500ms", duration(&s.Session.SequenceHold, time.Millisecond, time.Hour), "how long a message waits for a missing sequence number"},
			{"sequence-window", "N", "4096", number(&s.Session.SequenceWindow, 1, 1<<24), "most messages that a session holds for reordering"},
			{"sequence-window-bytes", "SIZE", "4MiB", size(&s.Session.SequenceWindowBytes, 4*kib, 1024*mib), "most bytes that a session holds for reordering"},
			{"max-message", "SIZE", "1MiB", size(&s.Session.MaxMessage, 4*kib, 16*mib), "longest BMP message; a longer one ends its session"},
			{"max-peers", "N", "65536", number(&s.Session.MaxPeers, 1, 1<<24), "most peers in one session"},
		}},
		{"Routing security", Pipeline, s.Security.options()},
		{"JSON Lines", Pipeline, []option{
			{"output", "FILE", "", text(&s.Output.Path), "append events to this file; - is standard output, the default if there is no other sink"},
			{"output-compression", "CODEC", "none", choice(&s.Output.Compression, "none", "zstd", "gzip"), "none, zstd or gzip"},
			{"output-filter", "FILTER", "", &s.Output.Filter, "write only these events, such as 'type=route,peer_down rib=loc-rib family=evpn prefix=10.0.0.0/8'"},
		}},
		{"Kafka", Pipeline, s.Kafka.options()},
		{"ClickHouse", Pipeline, s.ClickHouse.options()},
		{"Incidents", Serving, s.Incidents.options()},
		{"Notifications", Serving, s.Notify.options()},
		{"Forwarding", Serving, []option{
			{"forward", "HOST:PORT,...", "", hostPorts(&s.Forward.Stations), "pass each router's BMP session on to these stations"},
			{"forward-proxy", "", "false", boolean(&s.Forward.Proxy), "start each forwarded connection with a PROXY header that has the router's address"},
		}},
		{"Journal", Serving, []option{
			{"data-dir", "DIR", "", text(&s.Journal.Dir), "the journal's directory, locked while in use (default: bmpcollector in the user's state directory)"},
			{"journal-limit", "SIZE", "10GiB", size(&s.Journal.Limit, mib, 1<<50), "most disk space that the journal takes"},
			{"journal-full", "POLICY", "block", choice(&s.Journal.Full, "block", "drop-oldest"), "at the limit: block stops reading routers, drop-oldest discards and reports data_loss"},
			{"journal-sync", "DURATION", "1s", duration(&s.Journal.Sync, time.Millisecond, time.Hour), "longest time before written data is synced to disk"},
			{"on-loss", "ACTION", "report", choice(&s.Journal.OnLoss, "report", "reconnect"), "after a data_loss: report marks the sessions as suspect, reconnect also closes them so that their routers send the tables again"},
			{"drain-timeout", "DURATION", "10s", duration(&s.DrainTimeout, 0, day), "how long a stopping collector waits for its sinks to catch up"},
		}},
		{"HTTP", Serving, s.HTTP.options()},
		{"Looking glass", Serving, []option{
			{"live-rib", "SIZE", "auto", &s.LiveRIB, "most memory for the routes in force; 0 keeps none, and auto is 2GiB for demo and for run with no sink named, else 0"},
			{"history", "DURATION", "7d", duration(&s.History, 0, 36500*day), "how long the past of the live RIB is kept on disk; 0 keeps none"},
			{"history-limit", "SIZE", "10GiB", size(&s.HistoryLimit, 16*mib, 1<<50), "most disk space that the history takes; the oldest goes first"},
			{"peer-metrics", "", "false", boolean(&s.PeerMetrics), "export each peer's state and its routes as metrics, for up to 10,000 peers and 10,000 tables"},
			{"forget-after", "DURATION", "7d", duration(&s.ForgetAfter, time.Second, 3650*day), "how long routers and peers that have gone are remembered"},
		}},
	}
}

func (a *Access) options() []option {
	return []option{
		{"listen", "ADDR", ":11019", listenAddress(&a.Listen), "address for BMP connections, or off"},
		{"allow", "CIDR,...", defaultAllow, prefixes(&a.Allow), "addresses that may connect (default: loopback, private, shared and link-local ranges)"},
		{"dial", "HOST:PORT,...", "", hostPorts(&a.Dial), "routers that wait to be called"},
		{"proxy-from", "CIDR,...", "", prefixes(&a.ProxyFrom), "proxies whose connections start with a PROXY protocol header"},
		{"tls-cert", "FILE", "", text(&a.tlsFiles.cert), "PEM certificate; routers must then connect with TLS"},
		{"tls-key", "FILE", "", text(&a.tlsFiles.key), "PEM key of tls-cert"},
		{"tls-client-ca", "FILE", "", text(&a.tlsFiles.ca), "PEM authorities; routers must then present a certificate signed by one"},
		{"max-connections", "N", "4096", number(&a.MaxConnections, 1, 1<<20), "most BMP connections"},
		{"max-connections-per-address", "N", "1024", number(&a.MaxConnectionsPerAddress, 1, 1<<20), "most BMP connections from one address"},
	}
}

// options lists the settings that an entry under "routers" may also give.
func (d *Decoding) options() []option {
	return []option{
		{"add-path", "MODE", "auto", choice(&d.AddPath, "auto", "on", "off"), "whether NLRI carry path IDs: auto, on or off"},
		{"tlv-scheme", "NAME", "auto", scheme(&d.Numbering.Scheme), "BMPv4 TLV numbering: auto, early, ws44, d15, d17, d19, d20 or d21"},
		{"tlv-timestamp-code", "N", "0", number(&d.Numbering.Timestamp, 0, maxTLVCode), "type code of the Timestamp TLV; 0 leaves it to the scheme"},
		{"tlv-sequence-code", "N", "0", number(&d.Numbering.Sequence, 0, maxTLVCode), "type code of the Sequence Number TLV; 0 leaves it to the scheme"},
		{"tlv-flags-code", "N", "0", number(&d.Numbering.Flags, 0, maxTLVCode), "type code of the Flags TLV; 0 leaves it to the scheme"},
		{"bgp-ts-code", "N", "255", number(&d.BGPTSCode, 0, math.MaxUint8), "path attribute code of BGP-TS; 0 turns it off"},
	}
}

func (k *Kafka) options() []option {
	return []option{
		{"kafka", "HOST:PORT,...", "", brokers(&k.Brokers), "send events to these brokers"},
		{"kafka-topic", "NAME", "bmp.events", topic(&k.Topic), "topic, created if missing"},
		{"kafka-format", "FORMAT", "json", choice(&k.Format, "json", "protobuf"), "encoding of the records: json or protobuf"},
		{"kafka-compression", "CODEC", "snappy", choice(&k.Compression, "none", "snappy", "lz4", "zstd", "gzip"), "none, snappy, lz4, zstd or gzip"},
		{"kafka-raw-topic", "NAME", "", optionalTopic(&k.RawTopic), "also write each BMP message to this topic, in OpenBMP's raw format"},
		{"kafka-partitions", "N", "12", number(&k.Partitions, 1, 100_000), "partitions of a topic that has to be created"},
		{"kafka-replication", "N", "0", number(&k.Replication, 0, math.MaxInt16), "replicas of a topic that has to be created; 0 is the broker's default"},
		{"kafka-tls", "", "false", boolean(&k.useTLS), "connect with TLS; any of the next three implies it"},
		{"kafka-tls-ca", "FILE", "", text(&k.tlsFiles.ca), "PEM authorities to trust in place of the system's"},
		{"kafka-tls-cert", "FILE", "", text(&k.tlsFiles.cert), "PEM client certificate"},
		{"kafka-tls-key", "FILE", "", text(&k.tlsFiles.key), "PEM key of kafka-tls-cert"},
		{"kafka-sasl", "MECHANISM", "", optionalChoice(&k.SASL, "plain", "scram-sha-256", "scram-sha-512", "oauthbearer"), "plain, scram-sha-256, scram-sha-512 or oauthbearer"},
		{"kafka-user", "NAME", "", text(&k.User), "SASL user, or OAuth client ID"},
		{"kafka-password", "SECRET", "", password{&k.Password}, "SASL password, or OAuth client secret; prefer the variable or the file to the flag"},
		{"kafka-password-file", "FILE", "", text(&k.passwordFile), "file that holds kafka-password"},
		{"kafka-oauth-token-url", "URL", "", tokenURL(&k.OAuth.TokenURL), "token endpoint for oauthbearer"},
		{"kafka-oauth-scope", "TEXT", "", text(&k.OAuth.Scope), "scope to ask the token endpoint for"},
		{"kafka-oauth-extensions", "NAME=VALUE,...", "", wordList(&k.OAuth.Extensions), "SASL extensions to send to the broker with the token"},
		{"kafka-oauth-ca", "FILE", "", text(&k.oauthCA), "PEM authorities to trust for the token endpoint, in place of the system's"},
		{"kafka-filter", "FILTER", "", &k.Filter, "send only these events; as output-filter"},
	}
}

func (c *ClickHouse) options() []option {
	return []option{
		{"clickhouse", "DSN", "", dsn{password{&c.DSN}}, "store events at clickhouse://user@host:9000/database; the database defaults to bmp"},
		{"clickhouse-password", "SECRET", "", password{&c.Password}, "password, in place of the DSN's; prefer the variable or the file to the flag"},
		{"clickhouse-password-file", "FILE", "", text(&c.passwordFile), "file that holds clickhouse-password"},
		{"clickhouse-tls-ca", "FILE", "", text(&c.tlsFiles.ca), "connect with TLS and trust these PEM authorities"},
		{"clickhouse-tls-cert", "FILE", "", text(&c.tlsFiles.cert), "connect with TLS and present this PEM client certificate"},
		{"clickhouse-tls-key", "FILE", "", text(&c.tlsFiles.key), "PEM key of clickhouse-tls-cert"},
		{"clickhouse-retention", "DURATION", "0", duration(&c.Retention, 0, 36500*day), "how long history is kept, such as 30d; 0 keeps everything"},
		{"clickhouse-cluster", "NAME", "", text(&c.Cluster), "create Replicated and Distributed tables on this cluster"},
		{"clickhouse-filter", "FILTER", "", &c.Filter, "store only these events; as output-filter"},
	}
}

func (h *HTTP) options() []option {
	return []option{
		{"http", "ADDR", "127.0.0.1:11080", listenAddress(&h.Listen), "address for the web page, /metrics, /healthz and /readyz, or off"},
		{"http-tls-cert", "FILE", "", text(&h.tlsFiles.cert), "PEM certificate; turns on HTTPS"},
		{"http-tls-key", "FILE", "", text(&h.tlsFiles.key), "PEM key of http-tls-cert"},
		{"http-user", "NAME", "", text(&h.User), "require this user by basic authentication"},
		{"http-password", "SECRET", "", password{&h.Password}, "password of http-user; prefer the variable or the file to the flag"},
		{"http-password-file", "FILE", "", text(&h.passwordFile), "file that holds http-password"},
	}
}

// options lists the settings of the given groups.
func (s *Settings) options(groups Group) []option {
	var all []option
	for _, sec := range s.sections() {
		if sec.group&groups != 0 {
			all = append(all, sec.options...)
		}
	}
	return all
}

// defaults returns the settings that hold when nothing is given.
func defaults() *Settings {
	s := &Settings{origins: map[string]origin{}}
	for _, o := range s.options(All) {
		if err := o.value.set(o.def); err != nil {
			panic("config: bad default for " + o.name + ": " + err.Error())
		}
	}
	// Without a host name or a home these stay empty, and resolve asks for them.
	s.Collector, _ = os.Hostname()
	if dir := stateDir(); dir != "" {
		s.Journal.Dir = filepath.Join(dir, "bmpcollector")
	}
	return s
}

func stateDir() string {
	if dir := os.Getenv("XDG_STATE_HOME"); filepath.IsAbs(dir) {
		return dir
	}
	home := homeOf("")
	if home == "" {
		return ""
	}
	if runtime.GOOS == "darwin" {
		return filepath.Join(home, "Library", "Application Support")
	}
	return filepath.Join(home, ".local", "state")
}
