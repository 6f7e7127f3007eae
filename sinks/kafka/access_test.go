package kafka

import (
	"crypto/tls"
	"errors"
	"strings"
	"testing"

	"bmpcollector/internal/testkit/testenv"
	"bmpcollector/sinks"
)

func TestBadSettings(t *testing.T) {
	const secret = "hunter2"
	one := []string{"127.0.0.1:9092"}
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
	for name, config := range map[string]Config{
		"client certificate": at(k.TLSAddr, Config{TLS: k.Certs.ClientTLS(t)}),
		"plain without TLS":  at(k.SASLAddr, Config{SASL: "plain", User: "writer", Password: password}),
		"plain":              login("plain", "writer", password),
		"scram-sha-256":      login("scram-sha-256", "writer", password),
		"scram-sha-512":      login("SCRAM-SHA-512", "writer", password),
	} {
		t.Run(name, func(t *testing.T) {
			config.Topic = k.Topic(t)
			b, n := openSink(t, config).NewBatch(), newNetwork(2)
			n.fill(b, 50)
			send(t, b)
			n.check(t, k.Read(t, config.Topic))
		})
	}

	k.CreateTopic(t, defaultTopic, 1)
	missing := login("plain", "reader", password)
	missing.Topic = "missing"
	for _, c := range []struct {
		config   Config
		cause    string
		settings bool
	}{
		{login("plain", "writer", wrong), `not accept the password of user "writer"`, true},
		{login("scram-sha-256", "writer", wrong), "not accept the password", true},
		{login("scram-sha-512", "nobody", password), "not accept the password", true},
		{login("scram-sha-512", "reader", password), `user "reader" may not write`, true},
		{missing, "may not create it", true},
		{at(k.SASLAddr, Config{SASL: "scram-sha-256", User: "writer", Password: password}), "does not offer SASL mechanism", true},
		{at(k.Addr, Config{SASL: "plain", User: "writer", Password: password}), "does not use SASL", true},
		{at(k.TLSAddr, Config{TLS: testenv.NewCerts(t).ClientTLS(t)}), "certificate is not trusted", true},
		{at(k.TLSAddr, Config{TLS: trusting}), "wants a client certificate", true},
		{at(k.TLSAddr, Config{}), "expects TLS", true},
		{at(k.SASLAddr, Config{}), "TLS or SASL settings", false},
		{at(k.Addr, Config{TLS: trusting}), "TLS or SASL settings", false},
	} {
		err := newSink(t, c.config).Open(t.Context())
		if err == nil || errors.Is(err, sinks.ErrSettings) != c.settings || !strings.Contains(err.Error(), c.cause) ||
			strings.Contains(err.Error(), password) || strings.Contains(err.Error(), wrong) {
			t.Errorf("got %v, want %q", err, c.cause)
		}
	}
}
