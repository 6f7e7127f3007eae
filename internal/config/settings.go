// Package config resolves the collector's settings from flags, BMPCOLLECTOR_*
// variables and a YAML file, in that order of precedence.
//
// Each setting is one row of the table in options.go, which gives its flag, its
// variable, its key, its default and its bounds. Loading reads the secret and
// certificate files too, so settings that load are ready to use.
package config

import (
	"crypto/tls"
	"log/slog"
	"net/netip"
	"time"

	"bmpcollector/bmptlv"
	book "bmpcollector/internal/names"
	"bmpcollector/sinks/kafka"
)

// Settings are the resolved settings. They do not change once loaded: a reload
// makes new ones.
type Settings struct {
	Collector string
	LogLevel  slog.Level
	// LogFormat is "text" or "json".
	LogFormat string

	Session   Session
	BFD       BFD
	Security  Security
	Incidents Incidents
	// Names is nil unless the settings were loaded.
	Names *book.Book

	Output     Output
	Kafka      Kafka
	ClickHouse ClickHouse

	// These are complete only if the Serving group was asked for.
	Access       Access
	HTTP         HTTP
	Forward      Forward
	Notify       Notify
	Journal      Journal
	DrainTimeout time.Duration
	LiveRIB      LiveRIB
	History      time.Duration
	HistoryLimit int64
	PeerMetrics  bool
	ForgetAfter  time.Duration

	file     string
	decoding Decoding
	names    nameSettings
	routers  []routerEntry // most specific first
	origins  map[string]origin
	findings []Finding
}

// Decoding says how to read one router's messages.
type Decoding struct {
	// AddPath is "auto", "on" or "off".
	AddPath   string
	Numbering bmptlv.Numbering
	// BGPTSCode is 0 if BGP-TS is not decoded.
	BGPTSCode uint8
}

// Session bounds what one router's session may hold.
type Session struct {
	SequenceHold        time.Duration
	SequenceWindow      int
	SequenceWindowBytes int
	MaxMessage          int
	MaxPeers            int
	MessageTimeout      time.Duration
}

// BFD holds the diagnostic codes of BFD Express Path, which were never assigned.
type BFD struct {
	ExpressDiag, SyncedDiag uint8
}

// Access says how routers and the collector reach each other.
type Access struct {
	// Listen is empty if the collector only dials.
	Listen    string
	Dial      []string
	Allow     []netip.Prefix
	ProxyFrom []netip.Prefix
	// MD5 holds the TCP-MD5 keys. The longest prefix decides.
	MD5 map[netip.Prefix]Secret
	// TLS is nil for plain TCP.
	TLS                      *tls.Config
	MaxConnections           int
	MaxConnectionsPerAddress int

	tlsFiles tlsFiles
}

// HTTP configures the metrics, the health checks and the web page.
type HTTP struct {
	// Listen is empty if HTTP is off.
	Listen string
	// TLS is nil for plain HTTP.
	TLS *tls.Config
	// User and Password are both set or both empty.
	User     string
	Password Secret

	tlsFiles     tlsFiles
	passwordFile string
}

// Forward names the BMP stations that get a copy of each session.
type Forward struct {
	Stations []string
	Proxy    bool
}

// Journal configures the journal.
type Journal struct {
	Dir   string
	Limit int64
	// Full is "block" or "drop-oldest".
	Full string
	// OnLoss is "report" or "reconnect".
	OnLoss string
	Sync   time.Duration
}

// Output configures the JSON Lines sink.
type Output struct {
	// Path is "-" for standard output, and empty if it was not asked for.
	Path   string
	Filter Filter
	// Compression is "none", "zstd" or "gzip".
	Compression string
	// Text asks for lines that people read, in place of JSON. Only "decode" sets it.
	Text bool
}

// Kafka configures the Kafka sink, which is off without Brokers.
type Kafka struct {
	Brokers []string
	Topic   string
	// RawTopic is empty unless the BMP messages themselves are wanted too.
	RawTopic            string
	Format, Compression string
	// Partitions and Replication apply if the topic has to be created. A
	// Replication of 0 leaves the choice to the broker.
	Partitions, Replication int
	// TLS is nil for plain TCP.
	TLS *tls.Config
	// SASL is empty, "plain", "scram-sha-256", "scram-sha-512" or "oauthbearer".
	SASL     string
	User     string
	Password Secret
	OAuth    kafka.OAuth
	Filter   Filter

	useTLS       bool
	oauthCA      string
	tlsFiles     tlsFiles
	passwordFile string
}

// ClickHouse configures the ClickHouse sink, which is off without a DSN.
type ClickHouse struct {
	DSN Secret
	// Password replaces the DSN's unless it is empty.
	Password Secret
	// TLS is nil unless an authority was named; the DSN may still ask for TLS.
	TLS *tls.Config
	// Retention is 0 to keep everything.
	Retention time.Duration
	Cluster   string
	Filter    Filter

	tlsFiles     tlsFiles
	passwordFile string
}

// Given reports whether the setting with this flag name came from a flag, a
// variable or the file, and not from its default.
func (s *Settings) Given(name string) bool { return s.origins[name].source != fromDefault }
