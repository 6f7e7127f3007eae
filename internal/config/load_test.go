package config

import (
	"io"
	"net/netip"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"

	"bmpcollector/bmptlv"
)

func TestMain(m *testing.M) {
	// A developer's own settings must not reach the tests.
	for _, entry := range os.Environ() {
		if name, _, _ := strings.Cut(entry, "="); strings.HasPrefix(name, variablePrefix) {
			os.Unsetenv(name)
		}
	}
	os.Exit(m.Run())
}

func newFlags(groups Group) (*pflag.FlagSet, *Loader) {
	flags := pflag.NewFlagSet("test", pflag.ContinueOnError)
	flags.SetOutput(io.Discard)
	return flags, NewLoader(flags, groups)
}

func write(t testing.TB, name, content string) {
	t.Helper()
	if err := os.WriteFile(name, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
}

// load saves file as c.yaml in the working directory and loads it with args.
func load(t testing.TB, file string, args ...string) (*Settings, error) {
	t.Helper()
	write(t, "c.yaml", file)
	flags, loader := newFlags(All)
	if err := flags.Parse(append([]string{"--config", "c.yaml"}, args...)); err != nil {
		return nil, FlagError(flags, err)
	}
	return loader.Load()
}

func mustLoad(t testing.TB, file string, args ...string) *Settings {
	t.Helper()
	s, err := load(t, file, args...)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func printed(t testing.TB, s *Settings) string {
	t.Helper()
	var out strings.Builder
	if err := s.Print(&out); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s = %+v, want %+v", what, got, want)
	}
}

func TestDefaults(t *testing.T) {
	t.Chdir(t.TempDir())
	t.Setenv("XDG_STATE_HOME", "/state")
	s := mustLoad(t, "")
	host, _ := os.Hostname()
	equal(t, "collector", s.Collector, host)
	equal(t, "addresses", []string{s.Access.Listen, s.HTTP.Listen}, []string{":11019", "127.0.0.1:11080"})
	equal(t, "journal", s.Journal, Journal{"/state/bmpcollector", 10 << 30, "block", "report", time.Second})
	equal(t, "session", s.Session, Session{500 * time.Millisecond, 4096, 4 << 20, 1 << 20, 65536, time.Minute})
	equal(t, "router", s.Router(netip.Addr{}), Router{Decoding: Decoding{AddPath: "auto", BGPTSCode: 255}})
	for addr, want := range map[string]bool{
		"127.0.0.12": true, "10.1.2.3": true, "172.31.0.1": true, "192.168.0.1": true, "100.127.0.1": true,
		"169.254.1.1": true, "::1": true, "fd00::1": true, "fe80::1": true,
		"172.32.0.1": false, "100.128.0.1": false, "192.0.2.1": false, "2001:db8::1": false,
	} {
		got := slices.ContainsFunc(s.Access.Allow, func(p netip.Prefix) bool { return p.Contains(netip.MustParseAddr(addr)) })
		equal(t, "allowed "+addr, got, want)
	}
}

func TestPrecedence(t *testing.T) {
	t.Chdir(t.TempDir())
	t.Setenv("BMPCOLLECTOR_KAFKA_TOPIC", "env")
	t.Setenv("BMPCOLLECTOR_COLLECTOR", "env\r")
	t.Setenv("BMPCOLLECTOR_OUTPUT", "")
	s := mustLoad(t, "kafka-topic: file\ncollector: file\noutput: file\nallow: [10.0.0.0/8]\nkafka: k:9092\nmax-peers: 65536\nhttp: off\n",
		"--kafka-topic", "first", "--kafka-topic=flag", "--allow", "192.0.2.1,::ffff:198.51.100.0/120", "--allow", "2001:db8::/32", "--kafka=")
	equal(t, "values", []string{s.Kafka.Topic, s.Collector, s.Output.Path, s.HTTP.Listen}, []string{"flag", "env", "file", ""})
	equal(t, "allow", prefixes(&s.Access.Allow).String(), "192.0.2.1/32,198.51.100.0/24,2001:db8::/32")
	equal(t, "brokers", len(s.Kafka.Brokers), 0)
	equal(t, "given", []bool{s.Given("kafka-topic"), s.Given("collector"), s.Given("max-peers"), s.Given("listen")}, []bool{true, true, true, false})
	out := printed(t, s)
	for _, line := range []string{"kafka-topic: flag # from a flag\n", "collector: env # from the environment\n", "output: file # from the file\n", "journal-limit: 10GiB\n"} {
		if !strings.Contains(out, line) {
			t.Errorf("no %q in\n%s", line, out)
		}
	}
}

func TestUnits(t *testing.T) {
	for text, want := range map[string]float64{"4096": 4096, "64KiB": 65536, "1.5 GiB": 1610612736, "2mib": 2097152, "1TiB": 1099511627776} {
		if got, err := parseSize(text); got != want || err != nil {
			t.Errorf("size %q = %v, %v; want %v", text, got, err, want)
		}
	}
	for text, want := range map[string]time.Duration{"0": 0, "30d": 720 * time.Hour, "1d12h": 36 * time.Hour, "1.5d": 36 * time.Hour, "500 ms": time.Second / 2} {
		if got, err := parseDuration(text); got != want || err != nil {
			t.Errorf("duration %q = %v, %v; want %v", text, got, err, want)
		}
	}
}

func TestErrorsNameThePlace(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, c := range []struct{ file, want string }{
		{"# note\n\nlisen: :1\n", `c.yaml:3: unknown key "lisen"; did you mean "listen"?`},
		{"Kafka_Topic: x\n", `c.yaml:1: unknown key "Kafka_Topic"; did you mean "kafka-topic"?`},
		{"retention: 3d\n", `did you mean "clickhouse-retention"?`},
		{"config: other.yaml\n", `c.yaml:1: unknown key "config"`},
		{"http: off\njournal-full: drop-odlest\n", `c.yaml:2: journal-full: "drop-odlest" is not one of block, drop-oldest; did you mean "drop-oldest"?`},
		{"log-level: warning\n", `did you mean "warn"?`},
		{"tlv-scheme: 21\n", `did you mean "d21"?`},
		{"kafka-tls: ture\n", `did you mean "true"?`},
		{"journal-limit: 10GB\n", `c.yaml:1: journal-limit: "10GB" is not a size in bytes, KiB, MiB, GiB or TiB; did you mean "10GiB"?`},
		{"journal-limit: 16777217TiB\n", `is not from 1MiB to 1024TiB`},
		{"sequence-hold: 500\n", `"500" is not a duration with a unit`},
		{"clickhouse-retention: 30 days\n", `did you mean "30d"?`},
		{"clickhouse-retention: 999999d\n", `is not a duration`},
		{"clickhouse-retention: -1h\n", `is not from 0 to`},
		{"bgp-ts-code: 256\n", `c.yaml:1: bgp-ts-code: "256" is not a whole number from 0 to 255`},
		{"listen: 11019\n", `did you mean ":11019"?`},
		{"listen: 10.0.0.256:1\n", `is not HOST:PORT`},
		{"dial: [a:1, b]\n", `c.yaml:1: dial: "b" is not HOST:PORT`},
		{"kafka-topic: a b\n", `is not a topic name`},
		{"allow:\n  - 10.0.0.0/8\n  - 10.0.0.1/8\n", `c.yaml:3: allow: "10.0.0.1/8" has host bits set; write 10.0.0.0/8 for the range or 10.0.0.1 for the host`},
		{"allow: []\n", `c.yaml:1: allow: is empty`},
		{"listen: off\n", `c.yaml:1: listen: is off and dial is empty`},
		{"allow:\n", `c.yaml:1: allow: has no value`},
		{"output: a\nhttp: off\noutput: b\n", `c.yaml:3: output is already set on line 1`},
		{"output: [a]\n", `c.yaml:1: output: takes a plain value`},
		{"kafka:\n  topic: x\n", `c.yaml:1: kafka: settings do not nest; did you mean "kafka-topic"?`},
		{"listen=:1\n", `c.yaml:1: expected lines of "key: value"`},
		{"output: a\n---\noutput: b\n", `c.yaml:2: a second YAML document`},
		{"http: off\nallow:\n\t- 10.0.0.0/8\n", `c.yaml:3: not valid YAML: indent with spaces`},
		{"http: off\nallow:\n  - 10.0.0.0/8\n  - 11.0.0.0/8\n output: x\n", `c.yaml:5: not valid YAML`},
		{"http: off\noutput: \"x\nlisten: :1\n", `c.yaml:2: not valid YAML`},
		{"# a\u00a0note\nhttp:\u00a0off\n\n# note\noutput: x\n", `c.yaml:2: not valid YAML: replace the no-break space`},
		{"```yaml\nhttp: off\n```\n", `c.yaml:1: not valid YAML: remove this Markdown fence`},
		{"log-level: ｉｎｆｏ\n", `did you mean "info"?`},
		{"clickhouse: https://h:8443\n", `c.yaml:1: clickhouse: takes the native protocol`},
		{"http: off\ncollector: caf\xe9\n", `c.yaml:2: the text is neither UTF-8 nor UTF-16`},
		{"kafka-filter:\n  type: [route]\n  familly: evpn\n", `c.yaml:3: unknown key "familly"; did you mean "family"?`},
		{"kafka-filter:\n  rib: []\n", `c.yaml:2: rib: is empty`},
		{"kafka-filter: type=peer-down\n", `did you mean "peer_down"?`},
		{"kafka-filter: family=ipv4-unicats\n", `did you mean "ipv4-unicast"?`},
		{"kafka-filter: type= rib=loc-rib\n", `type= has no value`},
		{"kafka-filter: route\n", `is not a filter`},
		{"routers:\n  - addrss: 10.0.0.1\n", `c.yaml:2: unknown key "addrss"; did you mean "address"?`},
		{"routers:\n  - name: a\n", `c.yaml:2: this router has no address`},
		{"routers:\n  10.0.0.1: {name: a}\n", `c.yaml:2: routers: expected a list`},
		{"routers:\n  - address: 10.0.0.1\n  - address: 10.0.0.1/32\n", `c.yaml:3: 10.0.0.1/32 already has an entry, on line 2`},
		{"routers:\n  - address: ::1\n    md5-password: " + strings.Repeat("x", 81), `c.yaml:3: md5-password: a TCP-MD5 key has at most 80 bytes`},
		{"routers:\n  - address: ::1\n    md5-password: ''\n", `c.yaml:3: md5-password: is empty`},
		{"tlv-flags-code: 9\nrouters:\n  - address: ::1\n    tlv-sequence-code: 9\n", `c.yaml:4: tlv-sequence-code: tlv-sequence-code and tlv-flags-code are both 9`},
		{"kafka: k:1\nkafka-sasl: plain\n", `c.yaml:2: kafka-sasl: needs kafka-user`},
		{"kafka: k:1\nkafka-user: u\n", `c.yaml:2: kafka-user: needs kafka-sasl`},
		{"kafka: k:1\nkafka-tls: false\nkafka-tls-ca: ca.pem\n", `c.yaml:2: kafka-tls: is false`},
		{"http-user: u\n", `c.yaml:1: http-user: needs http-password`},
		{"http-user: u\nhttp-password-file: absent\n", `c.yaml:2: http-password-file: open absent: no such file`},
		{"http-user: u\nhttp-password: a\nhttp-password-file: b\n", `c.yaml:3: http-password-file: give http-password or http-password-file, not both`},
		{"tls-cert: a.pem\n", `c.yaml:1: tls-cert: needs tls-key`},
		{"clickhouse: clickhose://h:9000\n", `did you mean "clickhouse"?`},
	} {
		if _, err := load(t, c.file); err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%q\n got: %v\nwant: %s", c.file, err, c.want)
		}
	}
}

func TestAllErrorsAtOnce(t *testing.T) {
	t.Chdir(t.TempDir())
	t.Setenv("BMPCOLLECTOR_KAFAK", "k:1")
	t.Setenv("BMPCOLLECTOR_MAX_PEERS", "0")
	// Kubernetes sets these; they are no misspellings.
	t.Setenv("BMPCOLLECTOR_SERVICE_HOST", "10.0.0.1")
	t.Setenv("BMPCOLLECTOR_PORT", "tcp://10.0.0.1:11019")
	t.Setenv("BMPCOLLECTOR_PORT_11019_TCP_ADDR", "10.0.0.1")
	_, err := load(t, "zzzzzz: 1\n", "--add-path", "of")
	want := `c.yaml:1: unknown key "zzzzzz"
BMPCOLLECTOR_KAFAK: unknown variable; did you mean "BMPCOLLECTOR_KAFKA"?
BMPCOLLECTOR_MAX_PEERS: "0" is not a whole number from 1 to 16777216
--add-path: "of" is not one of auto, on, off; did you mean "on"?`
	if err == nil || err.Error() != want {
		t.Errorf("got\n%v\nwant\n%s", err, want)
	}
}

func TestGroups(t *testing.T) {
	t.Chdir(t.TempDir())
	write(t, "c.yaml", "output: x\nlisten: :1\nhttp-user: u\nhttp-password-file: not-readable-here\n")
	t.Setenv("BMPCOLLECTOR_CONFIG", "c.yaml")
	flags, loader := newFlags(Pipeline)
	if s, err := loader.Load(); err != nil || s.Output.Path != "x" {
		t.Errorf("the collector's file did not serve decode: %v", err)
	}
	for arg, want := range map[string]string{
		"--listen=:1":        "unknown flag: --listen; it is a flag of run and demo",
		"--kafak=k:1":        "unknown flag: --kafak; did you mean --kafka?",
		"-kafka-password=pw": "unknown flag: -kafka-password; did you mean --kafka-password?",
	} {
		equal(t, arg, FlagError(flags, flags.Parse([]string{arg})).Error(), want)
	}
}

func TestRouters(t *testing.T) {
	t.Chdir(t.TempDir())
	s := mustLoad(t, `
tlv-flags-code: 40
routers:
  - {address: 10.1.0.0/16, name: site, tlv-scheme: d19, bgp-ts-code: 0, md5-password: inner}
  - {address: 10.1.1.1, name: edge, add-path: auto, tlv-flags-code: 0}
  - {address: 10.0.0.0/8, tlv-scheme: d21, add-path: on, tlv-sequence-code: 41, md5-password: outer}
  - {address: "fe80::/64", name: link}
`, "--bgp-ts-code=200")
	for addr, want := range map[string]Router{
		"192.0.2.1":       {"", Decoding{"auto", bmptlv.Numbering{Flags: 40}, 200}},
		"10.2.0.1":        {"", Decoding{"on", bmptlv.Numbering{Scheme: bmptlv.D21, Sequence: 41, Flags: 40}, 200}},
		"10.1.0.1":        {"site", Decoding{"on", bmptlv.Numbering{Scheme: bmptlv.D19, Sequence: 41, Flags: 40}, 0}},
		"::ffff:10.1.1.1": {"edge", Decoding{"auto", bmptlv.Numbering{Scheme: bmptlv.D19, Sequence: 41}, 0}},
		"fe80::1%eth0":    {"link", Decoding{"auto", bmptlv.Numbering{Flags: 40}, 200}},
	} {
		equal(t, addr, s.Router(netip.MustParseAddr(addr)), want)
	}
	equal(t, "keys", s.Access.MD5, map[netip.Prefix]Secret{
		netip.MustParsePrefix("10.1.0.0/16"): NewSecret("inner"), netip.MustParsePrefix("10.0.0.0/8"): NewSecret("outer"),
	})
}

func TestReload(t *testing.T) {
	t.Chdir(t.TempDir())
	flags, loader := newFlags(All)
	if err := flags.Parse([]string{"--config=c.yaml", "--dial=a:1", "--max-peers=5"}); err != nil {
		t.Fatal(err)
	}
	reload := func(file, secret string) *Settings {
		write(t, "c.yaml", file+"http-user: u\nhttp-password-file: pw\nrouters: [{address: '::1', md5-password-file: pw}]\n")
		write(t, "pw", secret)
		s, err := loader.Load()
		if err != nil {
			t.Fatal(err)
		}
		return s
	}
	first := reload("allow: 10.0.0.0/8\noutput: x\n", "one")
	equal(t, "unchanged", first.Changed(reload("output: x\nallow: [10.0.0.0/8]\n", "one")), nil)
	next := reload("allow: 11.0.0.0/8\nmax-peers: 6\n", "two")
	equal(t, "changed", first.Changed(next), []string{"allow", "output", "http-password", "routers"})
	equal(t, "dial", next.Access.Dial, []string{"a:1"})
	equal(t, "the first allow-list", first.Access.Allow, []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")})
}

// FuzzFile checks that no file panics, and that what loads prints as a file
// which means the same.
func FuzzFile(f *testing.F) {
	f.Add("collector: 'null'\nlisten: '[::1]:1'\noutput: '-'\nallow: ['::1', '::/0']\nclickhouse-retention: 36h\njournal-limit: 1.5GiB\n")
	f.Add("kafka-filter: {type: route, prefix: [10.0.0.0/8, '::/0']}\nrouters: [&a {address: 10.0.0.1, name: 'a: #b'}]\nhttp: off\n")
	f.Add("\xff\xfea\x00:\x00")
	f.Add("routers: &a [*a]")
	f.Fuzz(func(t *testing.T, file string) {
		t.Chdir(t.TempDir())
		// The fuzzer must not name files for us to open, and masks do not read back.
		if strings.Contains(file, "password") || strings.Contains(file, "tls") || strings.Contains(file, "://") {
			return
		}
		s, err := load(t, file)
		if err != nil {
			return
		}
		equal(t, "changed by printing", s.Changed(mustLoad(t, printed(t, s))), nil)
	})
}
