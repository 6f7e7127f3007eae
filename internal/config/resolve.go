package config

import (
	"errors"
	"fmt"
	"strings"
)

// resolve checks the settings against each other and reads the files they name.
func (l *loading) resolve(groups Group) {
	if l.Collector == "" {
		l.reject("collector", "needs a name")
	}
	if l.BFD.ExpressDiag == l.BFD.SyncedDiag {
		l.reject(l.firstGiven("bfd-synced-diag", "bfd-express-diag"), "bfd-express-diag and bfd-synced-diag must differ")
	}
	l.checkTLVCodes(l.decoding, l.origins)
	for _, e := range l.routers {
		if e.Numbering.Timestamp|e.Numbering.Sequence|e.Numbering.Flags != 0 {
			l.checkTLVCodes(l.routerFor(e.prefix).Decoding, e.origins)
		}
	}
	l.resolveRPKI()
	l.resolveNames()
	l.resolveKafka()
	l.resolveClickHouse()
	if groups&Serving != 0 {
		l.resolveAccess()
		l.resolveHTTP()
		l.resolveNotify()
		if l.Journal.Dir == "" {
			l.reject("data-dir", "needs a directory for the journal")
		}
	}
}

// place says where the named setting was given, for an error.
func (s *Settings) place(name string) string {
	if s.Given(name) {
		return s.origins[name].place
	}
	return "--" + name
}

func (l *loading) reject(name, problem string) { l.fail(l.place(name), errors.New(problem)) }

func (l *loading) firstGiven(names ...string) string {
	for _, name := range names {
		if l.Given(name) {
			return name
		}
	}
	return names[0]
}

// checkTLVCodes reports two TLVs with one code, at the one that origins holds.
func (l *loading) checkTLVCodes(d Decoding, origins map[string]origin) {
	owners := map[string]string{}
	for _, o := range d.options() {
		code := o.value.String()
		if !strings.HasPrefix(o.name, "tlv-") || !strings.HasSuffix(o.name, "-code") || code == "0" {
			continue
		}
		if other := owners[code]; other != "" {
			from, ok := origins[o.name]
			if !ok {
				from, ok = origins[other]
			}
			if ok {
				l.fail(from.place, fmt.Errorf("%s and %s are both %s", other, o.name, code))
			}
		}
		owners[code] = o.name
	}
}

// resolveSecret settles between the setting name and name-file. They are two
// spellings of one setting, so the usual precedence applies between them.
func (l *loading) resolveSecret(origins map[string]origin, name string, secret *Secret, file *string) {
	direct, indirect := origins[name], origins[name+"-file"]
	switch {
	case *file == "":
	case direct.source > indirect.source:
		*file = ""
		delete(origins, name+"-file")
	case direct.source == indirect.source && secret.IsSet():
		l.fail(indirect.place, fmt.Errorf("give %s or %s-file, not both", name, name))
	default:
		var err error
		if *secret, err = readSecret(*file); err != nil {
			l.fail(indirect.place, err)
		}
		delete(origins, name)
	}
}

func (l *loading) resolveKafka() {
	k := &l.Kafka
	if len(k.Brokers) == 0 {
		return
	}
	l.resolveSecret(l.origins, "kafka-password", &k.Password, &k.passwordFile)
	hasPassword := k.Password.IsSet() || k.passwordFile != ""
	switch {
	case k.SASL != "" && (k.User == "" || !hasPassword):
		l.reject("kafka-sasl", "needs kafka-user, and kafka-password or kafka-password-file")
	case k.SASL == "" && (k.User != "" || hasPassword):
		l.reject(l.firstGiven("kafka-user", "kafka-password", "kafka-password-file"), "needs kafka-sasl: plain, scram-sha-256, scram-sha-512 or oauthbearer")
	}
	l.resolveKafkaOAuth()
	if k.RawTopic == k.Topic {
		l.reject("kafka-raw-topic", "is the same as kafka-topic, whose consumers could not read raw messages")
	}
	if k.tlsFiles != (tlsFiles{}) && !l.Given("kafka-tls") {
		k.useTLS = true
	}
	if k.useTLS {
		k.TLS = l.clientTLS("kafka-tls", k.tlsFiles)
	} else if k.tlsFiles != (tlsFiles{}) && l.origins["kafka-tls"].source <= l.origins[l.firstGiven("kafka-tls-ca", "kafka-tls-cert", "kafka-tls-key")].source {
		l.reject("kafka-tls", "is false, but certificate files are given for Kafka")
	}
}

func (l *loading) resolveClickHouse() {
	c := &l.ClickHouse
	if !c.DSN.IsSet() {
		return
	}
	l.resolveSecret(l.origins, "clickhouse-password", &c.Password, &c.passwordFile)
	if c.tlsFiles != (tlsFiles{}) {
		c.TLS = l.clientTLS("clickhouse-tls", c.tlsFiles)
	}
}

func (l *loading) resolveAccess() {
	a := &l.Access
	switch {
	case a.Listen == "" && len(a.Dial) == 0:
		l.reject("listen", "is off and dial is empty, so no router could be reached")
	case a.Listen != "" && len(a.Allow) == 0:
		l.reject("allow", "is empty, so no router could connect; 0.0.0.0/0,::/0 admits all")
	}
	a.TLS = l.serverTLS("tls", a.tlsFiles)
	l.resolveMD5()
}

func (l *loading) resolveHTTP() {
	h := &l.HTTP
	if h.Listen == "" {
		return
	}
	h.TLS = l.serverTLS("http-tls", h.tlsFiles)
	l.resolveSecret(l.origins, "http-password", &h.Password, &h.passwordFile)
	switch hasPassword := h.Password.IsSet() || h.passwordFile != ""; {
	case h.User != "" && !hasPassword:
		l.reject("http-user", "needs http-password or http-password-file")
	case h.User == "" && hasPassword:
		l.reject(l.firstGiven("http-password", "http-password-file"), "needs http-user")
	case strings.Contains(h.User, ":"):
		l.reject("http-user", "basic authentication allows no colon in a user's name")
	}
}
