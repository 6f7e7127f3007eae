package kafka

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"testing"
	"time"

	kafkago "github.com/segmentio/kafka-go"

	"bmpcollector/internal/testkit/testenv"
	"bmpcollector/sinks"
)

func TestBadSettings(t *testing.T) {
	const secret = "hunter2"
	one := []string{"127.0.0.1:9092"}
	oauth := func(o OAuth) Config {
		return Config{Brokers: one, SASL: "oauthbearer", User: "u", Password: secret, OAuth: o}
	}
	for cause, config := range map[string]Config{
		"no broker":              {},
		"is not HOST:PORT":       {Brokers: []string{"kafka"}},
		`":9092" is not`:         {Brokers: []string{":9092"}},
		`"k:99999" is not`:       {Brokers: []string{"k:99999"}},
		"broker 1 is a URL":      {Brokers: []string{"kafka://u:" + secret + "@k:9092"}},
		"not a topic name":       {Brokers: one, Topic: "a b"},
		"-1 partitions":          {Brokers: one, Partitions: -1},
		"40000 replicas":         {Brokers: one, Replication: 40000},
		"needs a SASL mechanism": {Brokers: one, User: "u", Password: secret},
		`"gssapi" is not plain`:  {Brokers: one, SASL: "gssapi"},
		"needs a user":           {Brokers: one, SASL: "plain", Password: secret},
		`"avro" is not json`:     {Brokers: one, Format: "avro"},
		`"brotli" is not none`:   {Brokers: one, Compression: "brotli"},
		"needs a token URL":      oauth(OAuth{}),
		"must look like https":   oauth(OAuth{TokenURL: "idp/" + secret}),
		"must not hold a user":   oauth(OAuth{TokenURL: "https://u:" + secret + "@127.0.0.1/token"}),
		`"auth=x" is not NAME`:   oauth(OAuth{TokenURL: "https://127.0.0.1/token", Extensions: []string{"auth=x"}}),
		`"a=\x01" is not NAME`:   oauth(OAuth{TokenURL: "https://127.0.0.1/token", Extensions: []string{"a=\x01"}}),
		"a token URL needs":      {Brokers: one, SASL: "plain", User: "u", Password: secret, OAuth: OAuth{TokenURL: "https://127.0.0.1/token"}},
		"SCRAM forbids":          {Brokers: one, SASL: "scram-sha-256", User: "u", Password: secret + "\n"},
	} {
		_, err := New(config)
		if !errors.Is(err, sinks.ErrSettings) || !strings.Contains(err.Error(), cause) || strings.Contains(err.Error(), secret) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
}

func TestTLSAndSASL(t *testing.T) {
	k := testenv.StartSecureKafka(t)
	const password, wrong = testenv.KafkaPassword, "hunter2"
	trusting := &tls.Config{RootCAs: k.Certs.ClientTLS(t).RootCAs}
	at := func(addr string, c Config) Config {
		c.Brokers, c.Partitions = []string{addr}, 1
		return c
	}
	login := func(mechanism, user, password string) Config {
		return at(k.SASLTLSAddr, Config{TLS: trusting, SASL: mechanism, User: user, Password: password})
	}
	oauth := func(client, secret string, change func(*OAuth)) Config {
		c := login("oauthbearer", client, secret)
		c.OAuth = OAuth{TokenURL: k.Tokens.URL, Scope: "kafka", TLS: k.Tokens.Client().Transport.(*http.Transport).TLSClientConfig}
		if change != nil {
			change(&c.OAuth)
		}
		return c
	}
	for name, config := range map[string]Config{
		"oauthbearer":                 oauth("writer", password, nil),
		"oauthbearer with extensions": oauth("writer", password, func(o *OAuth) { o.Extensions = []string{"logicalCluster=lkc-1", "pool=a"} }),
		"client certificate":          at(k.TLSAddr, Config{TLS: k.Certs.ClientTLS(t)}),
		"plain without TLS":           at(k.SASLAddr, Config{SASL: "plain", User: "writer", Password: password}),
		"plain":                       login("plain", "writer", password),
		"scram-sha-256":               login("scram-sha-256", "writer", password),
		"scram-sha-512":               login("SCRAM-SHA-512", "writer", password),
	} {
		t.Run(name, func(t *testing.T) {
			config.Topic = k.Topic(t)
			if must(t, Check(t.Context(), config)); partitionCount(t, k.Kafka, config.Topic) > 0 {
				t.Error("Check created the topic")
			}
			b, n := openSink(t, config).NewBatch(), newNetwork(2)
			n.fill(b, 50)
			send(t, b)
			must(t, Check(t.Context(), config))
			n.check(t, k.Read(t, config.Topic))
		})
	}

	k.CreateTopic(t, defaultTopic, 1)
	missing := login("plain", "reader", password)
	missing.Topic = "missing"
	writeOnly := login("plain", "reader", password)
	writeOnly.Topic = "write-only"
	allowWrite(t, k.Kafka, "reader", writeOnly.Topic)
	for _, c := range []struct {
		config   Config
		cause    string
		settings bool
	}{
		{login("plain", "writer", wrong), `not accept the password of user "writer"`, true},
		{login("scram-sha-256", "writer", wrong), "not accept the password", true},
		{login("scram-sha-512", "nobody", password), "not accept the password", true},
		{login("scram-sha-512", "reader", password), `user "reader" may not write to the topic: it lacks the ACL Write`, true},
		{missing, "lacks the ACL", true},
		{writeOnly, "may not create it: it lacks the ACL Create", true},
		{oauth("reader", password, nil), "lacks the ACL Write", true},
		{oauth("writer", wrong, nil), `gives client "writer" no token, and answers "401 Unauthorized invalid_client`, true},
		{oauth("writer", password, func(o *OAuth) { o.Scope = "mail" }), "does not accept the token", true},
		{oauth("writer", password, func(o *OAuth) { o.TLS = nil }), "certificate of the token endpoint", true},
		{oauth("writer", password, func(o *OAuth) { o.TokenURL = fmt.Sprint("http://127.0.0.1:", testenv.FreePort(t)) }), "for a token", false},
		{at(k.SASLAddr, Config{SASL: "scram-sha-256", User: "writer", Password: password}), "does not offer SASL mechanism", true},
		{at(k.Addr, Config{SASL: "plain", User: "writer", Password: password}), "does not use SASL", true},
		{at(k.TLSAddr, Config{TLS: testenv.NewCerts(t).ClientTLS(t)}), "certificate is not trusted", true},
		{at(k.TLSAddr, Config{TLS: trusting}), "wants a client certificate", true},
		{at(k.TLSAddr, Config{}), "expects TLS", true},
		{at(k.SASLAddr, Config{}), "TLS or SASL settings", false},
		{at(k.Addr, Config{TLS: trusting}), "TLS or SASL settings", false},
	} {
		for _, err := range []error{Check(t.Context(), c.config), newSink(t, c.config).Open(t.Context())} {
			if err == nil || errors.Is(err, sinks.ErrSettings) != c.settings || !strings.Contains(err.Error(), c.cause) ||
				strings.Contains(err.Error(), password) || strings.Contains(err.Error(), wrong) {
				t.Errorf("got %v, want %q", err, c.cause)
			}
		}
	}

	t.Run("Write is the only right needed", func(t *testing.T) {
		var log strings.Builder
		k.CreateTopic(t, writeOnly.Topic, 1)
		writeOnly.Logger = slog.New(slog.NewTextHandler(&log, nil))
		sendSome(t, openSink(t, writeOnly)).check(t, k.Read(t, writeOnly.Topic))
		if strings.Count(log.String(), "DescribeConfigs") != 1 {
			t.Errorf("the log is %q", &log)
		}
	})

	t.Run("a token is shared, and bridges an outage", func(t *testing.T) {
		config := oauth("writer", password, nil)
		config.Topic, config.Partitions = k.Topic(t), 8
		before := k.Tokens.Issued.Load()
		s := openSink(t, config)
		if sendSome(t, s); k.Tokens.Issued.Load() != before+1 {
			t.Errorf("%d tokens were fetched", k.Tokens.Issued.Load()-before)
		}
		k.Tokens.Down.Store(true)
		defer k.Tokens.Down.Store(false)
		s.(*sink).pool.sasl.(*oauthBearer).renewAt = time.Now()
		must(t, s.Close())
		must(t, s.Open(t.Context()))
		if err := Check(t.Context(), config); err == nil || errors.Is(err, sinks.ErrSettings) || !strings.Contains(err.Error(), "503") {
			t.Errorf("without a token, got %v", err)
		}
	})

	t.Run("quota", func(t *testing.T) {
		t.Parallel()
		config := writeOnly // No other test writes as this user now.
		config.Topic = "quota"
		allowWrite(t, k.Kafka, config.User, config.Topic)
		testQuota(t, k.Kafka, config)
	})
	t.Run("sessions end", func(t *testing.T) {
		t.Parallel()
		k.Tokens.Seconds.Store(int64(testenv.KafkaSessionLife.Seconds()))
		testSessionsEnd(t, k.Kafka, oauth("writer", password, nil), at(k.SASLAddr, Config{SASL: "plain", User: "writer", Password: password}))
	})
}

// The broker hangs up on a request that comes after the session's end, which
// would cost an attempt.
func testSessionsEnd(t *testing.T, k *testenv.Kafka, configs ...Config) {
	var opened []sinks.Sink
	for _, config := range configs {
		config.Topic = k.Topic(t)
		s := openSink(t, config)
		sendSome(t, s)
		opened = append(opened, s)
	}
	time.Sleep(testenv.KafkaSessionLife + time.Second/2) // Longer does no harm.
	for _, s := range opened {
		b := s.NewBatch()
		newNetwork(1).fill(b, 5)
		send(t, b)
	}
}

func allowWrite(t *testing.T, k *testenv.Kafka, user, topic string) {
	filter := kafkago.ACLFilter{
		ResourceTypeFilter: kafkago.ResourceTypeTopic, ResourceNameFilter: topic, ResourcePatternTypeFilter: kafkago.PatternTypeLiteral,
		Operation: kafkago.ACLOperationTypeWrite, PermissionType: kafkago.ACLPermissionTypeAllow,
	}
	k.Admin(t, func(ctx context.Context, c *kafkago.Client) error {
		_, err := c.CreateACLs(ctx, &kafkago.CreateACLsRequest{ACLs: []kafkago.ACLEntry{{
			Principal: "User:" + user, Host: "*", PermissionType: filter.PermissionType, Operation: filter.Operation,
			ResourceType: filter.ResourceTypeFilter, ResourceName: topic, ResourcePatternType: kafkago.PatternTypeLiteral,
		}}})
		testenv.Eventually(t, time.Minute, "the right to take effect", func() bool {
			res, err := c.DescribeACLs(ctx, &kafkago.DescribeACLsRequest{Filter: filter})
			return err == nil && len(res.Resources) > 0
		})
		return err
	})
}
