// Package deploy_test checks the deployment files against each other and
// against the collector's settings, as far as that goes without Docker or systemd.
package deploy_test

import (
	"encoding/xml"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"go.yaml.in/yaml/v3"

	"bmpcollector/internal/config"
	"bmpcollector/internal/testkit/configtest"
)

// composeFile has the keys that the file uses, so that a misspelt one fails.
type composeFile struct {
	Name      string
	Collector service           `yaml:"x-collector"`
	Sinks     map[string]string `yaml:"x-sinks"`
	Services  map[string]service
	Volumes   map[string]struct{}
}

type service struct {
	Image, Hostname, Restart                 string
	Build                                    struct{ Context string }
	Command, Profiles, Ports, Volumes, Tmpfs []string
	Environment                              map[string]string
	Ulimits                                  struct{ Nofile int }
	ReadOnly                                 bool          `yaml:"read_only"`
	CapDrop                                  []string      `yaml:"cap_drop"`
	SecurityOpt                              []string      `yaml:"security_opt"`
	DependsOn                                []string      `yaml:"depends_on"`
	StopGracePeriod                          time.Duration `yaml:"stop_grace_period"`
}

func read(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

// submatch returns the first group of the first line that matches pattern.
func submatch(t *testing.T, text, pattern string) string {
	t.Helper()
	m := regexp.MustCompile("(?m)" + pattern).FindStringSubmatch(text)
	if m == nil {
		t.Fatalf("nothing matches %s", pattern)
	}
	return m[1]
}

// readCompose sets each required variable to its own name and leaves the others unset.
func readCompose(t *testing.T) composeFile {
	t.Helper()
	text := regexp.MustCompile(`\$\{(\w+):\?[^}]*\}`).ReplaceAllString(read(t, "compose.yaml"), "$1")
	decoder := yaml.NewDecoder(strings.NewReader(regexp.MustCompile(`\$\{\w+:-\}`).ReplaceAllString(text, `""`)))
	decoder.KnownFields(true)
	var file composeFile
	if err := decoder.Decode(&file); err != nil {
		t.Fatal(err)
	}
	return file
}

func settingsFrom(t *testing.T, environment map[string]string) *config.Settings {
	t.Helper()
	for name, value := range environment {
		t.Setenv(name, value)
	}
	return configtest.Load(t, config.All)
}

func TestComposePinsImagesAndExposesOnlyBMP(t *testing.T) {
	var exposed, published []string
	for name, s := range readCompose(t).Services {
		if s.Build.Context == "" && !regexp.MustCompile(`(:v?\d+\.\d+\.\d+|:-\d+\.\d+\.\d+\})$`).MatchString(s.Image) {
			t.Errorf("%s: the image %q is not pinned", name, s.Image)
		}
		for _, port := range s.Ports {
			if !strings.HasPrefix(port, "127.0.0.1:") {
				exposed = append(exposed, name+" "+port)
			}
			hostPort := submatch(t, port, `(\d+):\d+$`)
			if slices.Contains(published, hostPort) {
				t.Errorf("port %s is published twice", hostPort)
			}
			published = append(published, hostPort)
		}
	}
	if !slices.Equal(exposed, []string{"collector 0.0.0.0:11019:11019"}) {
		t.Errorf("published beyond loopback: %q", exposed)
	}
}

func TestComposeRefersToWhatExists(t *testing.T) {
	file := readCompose(t)
	for name, s := range file.Services {
		for _, other := range s.DependsOn {
			if _, ok := file.Services[other]; !ok {
				t.Errorf("%s depends on %s, which is no service", name, other)
			}
		}
		for _, mount := range s.Volumes {
			source, _, _ := strings.Cut(mount, ":")
			if _, declared := file.Volumes[source]; declared {
				continue
			}
			// Docker would mount an empty directory in place of a missing file.
			if _, err := os.Stat(source); err != nil || !strings.HasPrefix(source, "./") || !strings.HasSuffix(mount, ":ro") {
				t.Errorf("%s: %s is neither a volume nor a read-only mount of what exists (%v)", name, mount, err)
			}
		}
	}
	manual := read(t, "../docs/install.md")
	for _, m := range regexp.MustCompile(`\$\{(\w+)`).FindAllStringSubmatch(read(t, "compose.yaml"), -1) {
		if !strings.Contains(manual, m[1]) {
			t.Errorf("docs/install.md does not mention %s", m[1])
		}
	}
}

func TestComposeCollectorsReachTheirSinks(t *testing.T) {
	services := readCompose(t).Services
	clickhouse, kafka := services["clickhouse"].Environment, services["kafka"].Environment
	for _, name := range []string{"collector", "demo"} {
		t.Run(name, func(t *testing.T) {
			s := settingsFrom(t, services[name].Environment)
			if !strings.Contains(kafka["KAFKA_ADVERTISED_LISTENERS"], "://"+s.Kafka.Brokers[0]+",") {
				t.Errorf("Kafka does not advertise %s", s.Kafka.Brokers[0])
			}
			dsn := "clickhouse://" + clickhouse["CLICKHOUSE_USER"] + "@clickhouse:9000/" + clickhouse["CLICKHOUSE_DB"]
			if s.ClickHouse.DSN.Reveal() != dsn || s.ClickHouse.Password.Reveal() != clickhouse["CLICKHOUSE_PASSWORD"] {
				t.Error("the DSN or the password is not the one that ClickHouse is given")
			}
			if s.HTTP.Listen != ":11080" {
				t.Errorf("Prometheus cannot reach %s from its container", s.HTTP.Listen)
			}
			if services[name].StopGracePeriod <= s.DrainTimeout {
				t.Error("Docker would kill the collector while it drains")
			}
		})
	}
	if !slices.Equal(services["demo"].Profiles, []string{"demo"}) {
		t.Error("the demo would start unasked")
	}
}

func TestGrafanaOnlyReads(t *testing.T) {
	var users struct {
		ReadOnly string `xml:"profiles>grafana>readonly"`
		Profile  string `xml:"users>grafana>profile"`
		Password struct {
			Variable string `xml:"from_env,attr"`
		} `xml:"users>grafana>password"`
		Grants []string `xml:"users>grafana>grants>query"`
	}
	if err := xml.Unmarshal([]byte(read(t, "clickhouse/grafana-user.xml")), &users); err != nil {
		t.Fatal(err)
	}
	if users.ReadOnly != "2" || users.Profile != "grafana" || !slices.Equal(users.Grants, []string{"GRANT SELECT ON bmp.*"}) {
		t.Errorf("the user can do more than read: %+v", users)
	}
	services := readCompose(t).Services
	server, client := services["clickhouse"].Environment, services["grafana"].Environment
	if v := users.Password.Variable; server[v] == "" || server[v] != client[v] || server[v] == server["CLICKHOUSE_PASSWORD"] {
		t.Errorf("ClickHouse and Grafana must share %q, and it must not be the collector's password", v)
	}
}

func TestDockerfile(t *testing.T) {
	dockerfile := read(t, "../Dockerfile")
	if image, needed := submatch(t, dockerfile, ` golang:([\d.]+)`), submatch(t, read(t, "../go.mod"), `^go (\S+)`); image != needed {
		t.Errorf("the image has Go %s and go.mod asks for %s", image, needed)
	}
	if user, owner := submatch(t, dockerfile, `^USER ([1-9]\d*:\d+)$`), submatch(t, dockerfile, `--chown=(\S+)`); user != owner {
		t.Errorf("it runs as %s, but the journal belongs to %s", user, owner)
	}
	dir := settingsFrom(t, map[string]string{"XDG_STATE_HOME": submatch(t, dockerfile, `^ENV XDG_STATE_HOME=(\S+)`)}).Journal.Dir
	if dir != submatch(t, dockerfile, `^VOLUME (\S+)`) || !slices.Contains(readCompose(t).Services["collector"].Volumes, "journal:"+dir) {
		t.Errorf("the journal in %s is on no volume", dir)
	}
}

func TestUnitFitsTheExampleSettings(t *testing.T) {
	unit := read(t, "systemd/bmpcollector.service")
	s := settingsFrom(t, map[string]string{
		"XDG_STATE_HOME":      submatch(t, unit, `^Environment=XDG_STATE_HOME=(\S+)`),
		"BMPCOLLECTOR_CONFIG": submatch(t, unit, `^Environment=BMPCOLLECTOR_CONFIG=/etc/bmpcollector/(\S+)`),
	})
	if writable := "/var/lib/" + submatch(t, unit, `^StateDirectory=(\S+)`); s.Journal.Dir != writable {
		t.Errorf("the journal is in %s, but the service can write only to %s", s.Journal.Dir, writable)
	}
	if stop, _ := time.ParseDuration(submatch(t, unit, `^TimeoutStopSec=(\d+)$`) + "s"); stop <= s.DrainTimeout {
		t.Errorf("systemd would kill the collector after %v, while it drains", stop)
	}
}
