package kafka

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"syscall"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/protocol"

	"bmpcollector/sinks"
)

func isOneOf(err error, targets ...error) bool {
	return slices.ContainsFunc(targets, func(target error) bool { return errors.Is(err, target) })
}

// leaderIsMoving reports the errors that fresh metadata usually cures.
func leaderIsMoving(err error) bool {
	return isOneOf(err, kafkago.UnknownTopicOrPartition, kafkago.LeaderNotAvailable, kafkago.NotLeaderForPartition,
		protocol.ErrNoTopic, protocol.ErrNoPartition, protocol.ErrNoLeader)
}

// refusesRecords reports the errors that the same records would get again, and
// others might not. The broker has then stored none of them.
func refusesRecords(err error) bool {
	return isOneOf(err, kafkago.MessageSizeTooLarge, kafkago.RecordListTooLarge, kafkago.InvalidRecord)
}

func settingsError(format string, args ...any) error {
	return fmt.Errorf("%s: %w", fmt.Sprintf(format, args...), sinks.ErrSettings)
}

func (c *Config) principal() string {
	if c.User == "" {
		return "this client"
	}
	return fmt.Sprintf("user %q", c.User)
}

func hungUp(err error) bool {
	return isOneOf(err, io.EOF, io.ErrUnexpectedEOF, syscall.ECONNRESET, syscall.EPIPE)
}

// explain names the destination and, where it can, the cure.
func (s *sink) explain(err error) error {
	if err = s.config.diagnose(err); len(s.partitions) == 0 && hungUp(err) {
		// A broker that is stopping does the same, so this is only a hint.
		err = fmt.Errorf("the broker hung up, as it does if the TLS or SASL settings do not suit its port: %w", err)
	}
	return fmt.Errorf("kafka %s: %w", s.Traits().Target, err)
}

// diagnose says what a person can do about err, if that is known.
func (c *Config) diagnose(err error) error {
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	_, notTLS := errors.AsType[tls.RecordHeaderError](err)
	op, _ := errors.AsType[*net.OpError](err)
	switch {
	case errors.Is(err, sinks.ErrSettings):
	case errors.Is(err, kafkago.SASLAuthenticationFailed) && c.OAuth.TokenURL != "":
		err = settingsError("the broker does not accept the token or the extensions of %s", c.principal())
	case errors.Is(err, kafkago.SASLAuthenticationFailed):
		err = settingsError("the broker does not accept the password of %s", c.principal())
	case errors.Is(err, kafkago.UnsupportedSASLMechanism):
		err = settingsError("the broker does not offer SASL mechanism %s", c.SASL)
	case errors.Is(err, kafkago.IllegalSASLState):
		err = settingsError("the broker does not use SASL on this port")
	case isOneOf(err, kafkago.TopicAuthorizationFailed, kafkago.ClusterAuthorizationFailed):
		err = settingsError("%s may not write to the topic: it lacks the ACL Write", c.principal())
	case isOneOf(err, kafkago.UnsupportedCompressionType, kafkago.UnsupportedForMessageFormat):
		err = settingsError("the broker does not take compression %s; choose another (%v)", cmp.Or(c.Compression, "snappy"), err)
	case errors.Is(err, kafkago.InvalidTimestamp):
		err = settingsError("this machine's clock is too far from the broker's")
	case isOneOf(err, kafkago.InvalidTopic, kafkago.UnsupportedVersion):
		err = settingsError("%v", err)
	case untrusted:
		err = settingsError("the broker's certificate is not trusted (%v)", err)
	case notTLS:
		err = settingsError("the broker does not use TLS on this port")
	case op != nil && op.Op == "remote error" && strings.Contains(op.Err.Error(), "certificate"):
		err = settingsError("the broker wants a client certificate that it trusts (%v)", op.Err)
	case strings.Contains(err.Error(), "expecting TLS"): // kafka-go has no value for it.
		err = settingsError("the broker expects TLS on this port")
	}
	return err
}
