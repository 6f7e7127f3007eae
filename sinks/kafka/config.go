package kafka

import (
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net"
	"regexp"
	"strconv"
	"strings"

	"github.com/segmentio/kafka-go/sasl"
	"github.com/segmentio/kafka-go/sasl/plain"
	"github.com/segmentio/kafka-go/sasl/scram"
)

const (
	defaultTopic      = "bmp.events"
	defaultPartitions = 12
)

// Config holds the settings of the sink. Only Brokers is required.
type Config struct {
	// Brokers are the HOST:PORT addresses at which the cluster is first asked.
	Brokers []string
	// Topic is "bmp.events" if empty.
	Topic string
	// Partitions and Replication apply only if the topic has to be created.
	// Zero means 12 partitions, and the cluster's default replication.
	Partitions  int
	Replication int

	// TLS is nil for plain TCP. Without a ServerName, each broker's own is checked.
	TLS *tls.Config

	// SASL is "plain", "scram-sha-256", "scram-sha-512", "oauthbearer" or empty.
	SASL     string
	User     string
	Password string
	// OAuth applies only to "oauthbearer".
	OAuth OAuth

	// Format is "json" or "protobuf". It is "json" if empty.
	Format string
	// Compression is "none", "snappy", "lz4", "zstd" or "gzip". It is "snappy" if empty.
	Compression string
	// Logger, unless nil, is warned of quotas and of topic settings that put events at risk.
	Logger *slog.Logger
}

var topicName = regexp.MustCompile(`^[a-zA-Z0-9._-]{1,249}$`)

func (c *Config) check() error {
	if len(c.Brokers) == 0 {
		return errors.New("no broker is given")
	}
	for i, broker := range c.Brokers {
		if strings.ContainsAny(broker, "@/") { // A URL may hold a password, so it is not quoted.
			return fmt.Errorf("broker %d is a URL; give HOST:PORT alone", i+1)
		}
		host, port, _ := net.SplitHostPort(broker)
		if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 || host == "" || strings.ContainsAny(host, ", ") {
			return fmt.Errorf("broker %q is not HOST:PORT", broker)
		}
	}
	_, knownFormat := formats[c.Format]
	_, knownCodec := codecs[c.Compression]
	switch {
	case !knownFormat:
		return fmt.Errorf("format %q is not json or protobuf", c.Format)
	case !knownCodec:
		return fmt.Errorf("compression %q is not none, snappy, lz4, zstd or gzip", c.Compression)
	case !topicName.MatchString(c.Topic) || c.Topic == "." || c.Topic == "..":
		return fmt.Errorf("%q is not a topic name: use up to 249 letters, digits, dots, dashes and underscores", c.Topic)
	case c.Partitions < 0 || c.Partitions > math.MaxInt32:
		return fmt.Errorf("a topic cannot have %d partitions", c.Partitions)
	case c.Replication < 0 || c.Replication > math.MaxInt16:
		return fmt.Errorf("a topic cannot have %d replicas", c.Replication)
	}
	return nil
}

// mechanism returns nil if there is to be no login.
func (c *Config) mechanism() (sasl.Mechanism, error) {
	const choices = "plain, scram-sha-256, scram-sha-512 or oauthbearer"
	var hash scram.Algorithm
	name := strings.ToLower(c.SASL)
	if name != "oauthbearer" && c.OAuth.TokenURL != "" {
		return nil, errors.New("a token URL needs SASL mechanism oauthbearer")
	}
	switch name {
	case "":
		if c.User != "" || c.Password != "" {
			return nil, errors.New("a user or password needs a SASL mechanism: " + choices)
		}
		return nil, nil
	case "plain", "oauthbearer":
	case "scram-sha-256":
		hash = scram.SHA256
	case "scram-sha-512":
		hash = scram.SHA512
	default:
		return nil, fmt.Errorf("SASL mechanism %q is not %s", c.SASL, choices)
	}
	if c.User == "" || c.Password == "" {
		return nil, errors.New("SASL needs a user and a password")
	}
	if name == "oauthbearer" {
		return newOAuthBearer(c.OAuth, c.User, c.Password)
	}
	if hash == nil {
		return plain.Mechanism{Username: c.User, Password: c.Password}, nil
	}
	mechanism, err := scram.Mechanism(hash, c.User, c.Password)
	if err != nil { // Its text quotes the password.
		return nil, errors.New("the user or password has a character that SCRAM forbids, such as a line break")
	}
	return mechanism, nil
}
