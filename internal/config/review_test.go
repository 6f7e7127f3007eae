package config

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// expectFinding checks that findings is the one that says want, or is empty if want is.
func expectFinding(t *testing.T, what string, findings []Finding, fatal bool, want string) {
	t.Helper()
	if want == "" && len(findings) == 0 {
		return
	}
	if want == "" || len(findings) != 1 || findings[0].Fatal != fatal || !strings.Contains(findings[0].Error(), want) {
		t.Errorf("%s: got %#v, want %q, fatal %t", what, findings, want, fatal)
	}
}

func TestRegrettableSettingsLoadWithAFinding(t *testing.T) {
	t.Chdir(t.TempDir())
	const db = "--clickhouse clickhouse://db"
	for _, c := range []struct {
		args  string
		fatal bool
		says  string
	}{
		{"", false, ""},
		{db + " --clickhouse-retention 6m", false, `older than 6 minutes, because m is minutes and mo is months; did you mean "6mo"?`},
		{db + " --clickhouse-retention 12h", false, ""},
		{db + "?ssl=true", true, "?secure=true"},
		{db + "?sslMode=require", true, "?secure=true"},
		{db + ":8123", true, "HTTP interface"},
		{db + "1:9000,db2:8443", true, "HTTP interface"},
		{db + ":9440", false, "add ?secure=true"},
		{db + ":9440?secure=false", false, "add ?secure=true"},
		{db + ":9440?secure", false, ""},
		{db + ":9000?secure=true", false, "9440"},
		{db + "?secure=true&skip_verify=true", false, "clickhouse-tls-ca"},
		{db + " --clickhouse-filter type=route,router_up,router_down,peer_up,data_loss", false, "drops peer_down,"},
		{db + " --clickhouse-filter type=stats", false, ""},
		{db + " --clickhouse-filter rib=loc-rib", false, ""},
		{"--clickhouse-retention 30d", false, "no effect, because clickhouse is not set"},
		{"--output events.zst", false, "set output-compression to zstd"},
		{"--output events.gz --output-compression gzip", false, ""},
		{"--output-compression gzip --kafka k:9092", false, "no effect, because output is not set"},
		{"--kafka-topic t --kafka=", false, ""},
		{"--kafka k --kafka-sasl plain --kafka-user u --kafka-password p", false, "clear text"},
		{"--kafka k --kafka-sasl plain --kafka-user u --kafka-password p --kafka-tls", false, ""},
		{"--kafka k --kafka-sasl scram-sha-512 --kafka-user u --kafka-password p", false, ""},
		{"--http :11080", false, "set http-user"},
		{"--http 203.0.113.1:80", false, "set http-user"},
		{"--http :11080 --http-user u --http-password p", false, "set http-tls-cert"},
		{"--http [::1]:11080", false, ""},
		{"--http localhost:11019", true, "both take port 11019"},
		{"--output $HOME/events", false, "variables are not expanded"},
	} {
		expectFinding(t, c.args, mustLoad(t, "", strings.Fields(c.args)...).Findings(), c.fatal, c.says)
	}
	expectFinding(t, "a router", mustLoad(t, "routers:\n  - address: 192.0.2.1\n").Findings(), false, "c.yaml:2: address: 192.0.2.1/32 is not in allow")
}

func TestUnambiguousSpellingsAreAccepted(t *testing.T) {
	t.Chdir(t.TempDir())
	for text, days := range map[string]int{"4w": 28, "1y": 365, "6mo": 180, "1y2w24h": 380} {
		equal(t, text, mustLoad(t, "clickhouse-retention: "+text).ClickHouse.Retention, time.Duration(days)*24*time.Hour)
	}
	s := mustLoad(t, "", "--listen", "::1:11019", "--kafka", "kafka://a,PLAINTEXT://b:1/,c,[::1],2001:db8::1:19092")
	equal(t, "listen", s.Access.Listen, "[::1]:11019")
	equal(t, "brokers", s.Kafka.Brokers, []string{"a:9092", "b:1", "c:9092", "[::1]:9092", "[2001:db8::1]:19092"})
}

func TestAmbiguousSpellingsNameTheFix(t *testing.T) {
	t.Chdir(t.TempDir())
	for args, says := range map[string]string{
		"--listen ::1:179":              `did you mean "[::1]:179"`,
		"--http http://localhost:80/":   `did you mean "localhost:80"`,
		"--kafka SASL_SSL://k:9093":     "write k:9093, and set kafka-tls",
		"--kafka kafka://k/bmp":         "set kafka-topic to bmp",
		"--clickhouse-retention 6M":     "6mo for months",
		"--clickhouse-retention 2weeks": `did you mean "2w"`,
		"--clickhouse-retention 99999y": "is not from 0 to",
		"--filter type=route":           "--output-filter",
	} {
		if _, err := load(t, "", strings.Fields(args)...); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("%s: got %v, want %q", args, err, says)
		}
	}
}

func TestATildeIsTheHomeUnlessAnEarlierReleaseMadeIt(t *testing.T) {
	home := t.TempDir()
	t.Setenv("HOME", home)
	t.Chdir(t.TempDir())
	write(t, filepath.Join(home, "key"), "secret")
	s := mustLoad(t, "data-dir: ~/bmp")
	equal(t, "directory", s.Journal.Dir, filepath.Join(home, "bmp"))
	expectFinding(t, "~", s.Findings(), false, "is taken for "+s.Journal.Dir)
	equal(t, "keys", len(mustLoad(t, "routers: [{address: 10.0.0.1, md5-password-file: ~/key}]").Access.MD5), 1)

	if err := os.MkdirAll("~/bmp", 0o700); err != nil {
		t.Fatal(err)
	}
	s = mustLoad(t, "data-dir: ~/bmp")
	equal(t, "old directory", s.Journal.Dir, "~/bmp")
	expectFinding(t, "old ~", s.Findings(), false, "move it there")
}

func TestPathsThatCannotBeWrittenAreFound(t *testing.T) {
	t.Chdir(t.TempDir())
	for args, says := range map[string]string{
		"--data-dir a/b --output events":   "",
		"--data-dir a/b --output a/events": "",
		"--data-dir c.yaml/b":              "not a directory",
		"--data-dir c.yaml":                "not a directory",
		"--data-dir a --output none/e":     "e cannot be created in none",
		"--data-dir a --output .":          "is a directory",
	} {
		expectFinding(t, args, mustLoad(t, "", strings.Fields(args)...).CheckWritable(), true, says)
	}
	if left, _ := os.ReadDir("."); len(left) != 1 {
		t.Errorf("the check left %v", left)
	}
}

// selfSigned writes cert.der and key.der, for a certificate of 90 days.
func selfSigned(t *testing.T, left time.Duration) {
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{NotBefore: time.Now().Add(left - 90*day), NotAfter: time.Now().Add(left)}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	if err != nil {
		t.Fatal(err)
	}
	key, _ := x509.MarshalPKCS8PrivateKey(private)
	write(t, "cert.der", string(cert))
	write(t, "key.der", string(key))
}

func TestCertificatesInDERLoadAndHaveTheirDatesChecked(t *testing.T) {
	t.Chdir(t.TempDir())
	for left, says := range map[time.Duration]string{-day: "expired at", day: "expires at", 60 * day: "", 100 * day: "not valid until"} {
		selfSigned(t, left)
		for _, file := range []string{"tls-cert: cert.der\ntls-key: key.der", "kafka: k\nkafka-tls-ca: cert.der"} {
			expectFinding(t, file, mustLoad(t, file).Findings(), left < 0, says)
		}
	}
}

func TestKeysThatCannotBeReadNameTheCommand(t *testing.T) {
	t.Chdir(t.TempDir())
	selfSigned(t, 60*day)
	for key, says := range map[string]string{
		string(pem.EncodeToMemory(&pem.Block{Type: "ENCRYPTED PRIVATE KEY"})):                                                   "openssl pkey -in key",
		string(pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Headers: map[string]string{"Proc-Type": "4,ENCRYPTED"}})): "openssl pkey -in key",
		"\x30\x82\x00\x03\x02\x01\x03": "openssl pkcs12",
		"\xfe\xed\xfe\xed":             "keytool",
	} {
		write(t, "key", key)
		if _, err := load(t, "tls-cert: cert.der\ntls-key: key"); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("%q: got %v, want %q", key, err, says)
		}
	}
}
