package config

import (
	"crypto/tls"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"testing"
	"unicode/utf16"

	"bmpcollector/internal/testkit/testenv"
)

// savedAs returns text as various editors save it.
func savedAs(text string) map[string]string {
	wide := func(order binary.AppendByteOrder, text string) string {
		var b []byte
		for _, unit := range utf16.Encode([]rune(text)) {
			b = order.AppendUint16(b, unit)
		}
		return string(b)
	}
	crlf := strings.ReplaceAll(text, "\n", "\r\n")
	var utf32 []byte
	for _, r := range "\ufeff" + text {
		utf32 = binary.LittleEndian.AppendUint32(utf32, uint32(r))
	}
	return map[string]string{
		"clean": text, "no last newline": strings.TrimSuffix(text, "\n"),
		"CRLF": crlf, "CR": strings.ReplaceAll(text, "\n", "\r"), "BOM": "\ufeff" + crlf,
		"UTF-16LE": wide(binary.LittleEndian, "\ufeff"+crlf), "UTF-16BE": wide(binary.BigEndian, "\ufeff"+text),
		"UTF-16LE bare": wide(binary.LittleEndian, text), "UTF-16BE bare": wide(binary.BigEndian, crlf),
		"UTF-32LE": string(utf32),
	}
}

func TestEncodings(t *testing.T) {
	certs := testenv.NewCerts(t)
	cert, err := os.ReadFile(certs.ServerCert)
	if err != nil {
		t.Fatal(err)
	}
	t.Chdir(t.TempDir())
	const file = "collector: zürich-🌍\nhttp-user: u\nhttp-password-file: pw\ntls-cert: cert.pem\n"
	for form, content := range savedAs(file) {
		t.Run(form, func(t *testing.T) {
			write(t, "pw", savedAs(" pässword \n")[form])
			write(t, "cert.pem", savedAs(string(cert))[form])
			s := mustLoad(t, content, "--tls-key", certs.ServerKey)
			equal(t, "collector", s.Collector, "zürich-🌍")
			equal(t, "password", s.HTTP.Password.Reveal(), " pässword ")
			equal(t, "certificate", s.Access.TLS.Certificates[0].Leaf.Subject.CommonName, "localhost")
			if _, err := load(t, savedAs(file + "lisen: x\n")[form]); err == nil || !strings.HasPrefix(err.Error(), "c.yaml:5: ") {
				t.Errorf("the error is not at line 5: %v", err)
			}
		})
	}
}

func TestSecretPrecedence(t *testing.T) {
	t.Chdir(t.TempDir())
	write(t, "pw", "from-file\n")
	t.Setenv("BMPCOLLECTOR_HTTP_PASSWORD", "from-env")
	equal(t, "over the key", mustLoad(t, "http-user: u\nhttp-password-file: absent\n").HTTP.Password.Reveal(), "from-env")
	equal(t, "under the flag", mustLoad(t, "http-user: u\n", "--http-password-file=pw").HTTP.Password.Reveal(), "from-file")
	for content, want := range map[string]string{"\n": "pw is empty", "a\nb\n": "pw has more than one line"} {
		write(t, "pw", content)
		if _, err := load(t, "http-user: u\n", "--http-password-file=pw"); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", content, err, want)
		}
	}
}

func TestSecretsNeverShow(t *testing.T) {
	t.Chdir(t.TempDir())
	write(t, "pw", "hunter2\n")
	s := mustLoad(t, `
clickhouse: clickhouse://u:hunter2@h:9000/db?secure=true&password=hunter2
clickhouse-password-file: pw
kafka: k:1
kafka-sasl: plain
kafka-user: u
kafka-password: hunter2
routers: [{address: 10.0.0.1, md5-password: hunter2}]
`, "--http-user=u", "--http-password=hunter2")
	equal(t, "revealed", s.ClickHouse.Password.Reveal()+s.Kafka.Password.Reveal(), "hunter2hunter2")

	var out strings.Builder
	out.WriteString(printed(t, s))
	for _, want := range []string{"clickhouse://u:********@h:9000/db?secure=true&password=********", "clickhouse-password-file: pw", "md5-password: '********'"} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("no %s in\n%s", want, &out)
		}
	}
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%q", "%d"} {
		fmt.Fprintf(&out, verb+verb, s, struct{ hidden Secret }{s.Kafka.Password})
	}
	slog.New(slog.NewTextHandler(&out, nil)).Info("", "kafka", s.Kafka, "password", s.Kafka.Password)
	slog.New(slog.NewJSONHandler(&out, nil)).Info("", "password", s.Kafka.Password)
	if err := json.NewEncoder(&out).Encode(s.Access.MD5); err != nil {
		t.Error(err)
	}
	for _, file := range []string{
		"http-password: *hunter2", "http-password: !hunter2", "http-password: &hunter2", "http-password: #hunter2",
		"http-password: [hunter2]", "http-password: {hunter2}", "http-password: 'hunter2", "http-password:hunter2",
		"http-pasword: hunter2", "routers: [{address: 10.0.0.1, md5-password:hunter2}]", "kafka: u:hunter2@k:1",
		"clickhouse: u:hunter2@h", "clickhouse: clickhouse://u:hunter2/x@h", "clickhouse: clickhouse://u:1/hunter2@h",
		"clickhouse: clickhouse://u:%hunter2@h", "clickhouse: clickhose://u:hunter2@h",
	} {
		_, err := load(t, file)
		if err == nil {
			t.Errorf("%q was accepted", file)
		}
		fmt.Fprintln(&out, err)
	}
	for line := range strings.Lines(out.String()) {
		if strings.Contains(line, "hunter2") {
			t.Errorf("the secret shows in %s", line)
		}
	}
}

func TestTLSFiles(t *testing.T) {
	c := testenv.NewCerts(t)
	t.Chdir(t.TempDir())
	s := mustLoad(t, "kafka: k:1\nclickhouse: clickhouse://h\n",
		"--tls-cert", c.ServerCert, "--tls-key", c.ServerKey, "--tls-client-ca", c.CA,
		"--http-tls-cert", c.ServerCert, "--http-tls-key", c.ServerKey,
		"--kafka-tls-ca", c.CA, "--kafka-tls-cert", c.ClientCert, "--kafka-tls-key", c.ClientKey, "--clickhouse-tls-ca", c.CA)
	pool := c.ClientTLS(t).RootCAs
	equal(t, "client certificates", []tls.ClientAuthType{s.Access.TLS.ClientAuth, s.HTTP.TLS.ClientAuth}, []tls.ClientAuthType{tls.RequireAndVerifyClientCert, tls.NoClientCert})
	equal(t, "trust", pool.Equal(s.Access.TLS.ClientCAs) && pool.Equal(s.Kafka.TLS.RootCAs) && pool.Equal(s.ClickHouse.TLS.RootCAs), true)
	equal(t, "Kafka's certificate", s.Kafka.TLS.Certificates[0].Leaf.Subject.CommonName, "test client")
	equal(t, "the switch alone", mustLoad(t, "kafka: k:1\n", "--kafka-tls").Kafka.TLS != nil, true)
	equal(t, "no TLS", mustLoad(t, "kafka: k:1\n").Kafka.TLS == nil, true)

	for want, args := range map[string][]string{
		"private key does not match":      {"--tls-cert", c.ServerCert, "--tls-key", c.ClientKey},
		"--tls-client-ca: needs tls-cert": {"--tls-client-ca", c.CA},
		"holds no PEM certificate":        {"--kafka=k:1", "--kafka-tls-ca", c.ClientKey},
	} {
		if _, err := load(t, "", args...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
