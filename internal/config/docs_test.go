package config

import (
	"flag"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"bmpcollector/bmptlv"
	"bmpcollector/internal/testkit/testenv"
)

var update = flag.Bool("update", false, "rewrite the flag tables in docs/configuration.md")

func readProjectFile(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(testenv.Root(t), path))
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

func flagTables() string {
	var b strings.Builder
	for _, sec := range new(Settings).sections() {
		fmt.Fprintf(&b, "\n### %s\n\n", sec.title)
		if sec.group == Serving {
			b.WriteString("Not for `decode`.\n\n")
		}
		b.WriteString("| Flag | Default | Meaning |\n|---|---|---|\n")
		for _, o := range sec.options {
			def := ""
			if o.def != "" && !o.describesDefault() {
				def = "`" + o.def + "`"
			}
			fmt.Fprintf(&b, "| `--%s` | %s | %s |\n", strings.TrimSpace(o.name+" "+o.arg), def, o.usage)
		}
	}
	return b.String()
}

func TestManualListsEveryFlag(t *testing.T) {
	testenv.GeneratedDoc(t, "configuration.md", "go test ./internal/config -run Manual -update", flagTables(), *update)
}

func TestExampleFile(t *testing.T) {
	example, certs := readProjectFile(t, "deploy/bmpcollector.yaml"), testenv.NewCerts(t)
	t.Chdir(t.TempDir())
	equal(t, "departures from the defaults", mustLoad(t, "").Changed(mustLoad(t, example)), nil)

	// Every line that is commented out must work when it is put in force.
	write(t, "pw", "secret\n")
	example = regexp.MustCompile(`(?m)^#([a-z]|  (- |[a-z]|  [a-z]))`).ReplaceAllString(example, "$1")
	example = regexp.MustCompile(`/etc/bmpcollector/\w+\.password`).ReplaceAllString(example, "pw")
	s := mustLoad(t, strings.NewReplacer("/etc/bmpcollector/collector.pem", certs.ServerCert,
		"/etc/bmpcollector/collector.key", certs.ServerKey, "/etc/bmpcollector/routers-ca.pem", certs.CA,
		"/etc/bmpcollector/clickhouse.crt", certs.ClientCert, "/etc/bmpcollector/clickhouse.key", certs.ClientKey).Replace(example))
	equal(t, "edge-1", s.Router(netip.MustParseAddr("192.0.2.1")), Router{"edge-1", Decoding{"on", bmptlv.Numbering{Scheme: bmptlv.D21}, 255}})
	equal(t, "filter", s.Kafka.Filter.String(), "rib=adj-in-post,loc-rib family=ipv4-unicast,ipv6-unicast prefix=192.0.2.0/24,2001:db8::/32")
}

func TestManualsExamplesLoad(t *testing.T) {
	manuals := readProjectFile(t, "docs/configuration.md") + readProjectFile(t, "docs/access.md")
	t.Chdir(t.TempDir())
	write(t, "pw", "secret\n")
	blocks := regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllStringSubmatch(manuals, -1)
	if len(blocks) == 0 {
		t.Fatal("no YAML example found")
	}
	for _, block := range blocks {
		mustLoad(t, regexp.MustCompile(`/etc/bmpcollector/\w+\.password`).ReplaceAllString(block[1], "pw"))
	}
}
