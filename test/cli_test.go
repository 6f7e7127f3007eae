package e2e

import (
	"bytes"
	"compress/gzip"
	wire "encoding/binary"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"bmpcollector/event"
	"bmpcollector/internal/testkit/testenv"
)

func TestMistakesGetAMessageAndAStatus(t *testing.T) {
	dir := t.TempDir()
	empty := writeFile(t, filepath.Join(dir, "empty"), nil)
	settings := writeFile(t, filepath.Join(dir, "bmp.yaml"), []byte("# BMP\nlisen: :11019\n"))
	taken := startCollector(t).BMP
	for _, c := range []struct {
		args   string
		status int
		says   string
	}{
		{"", 2, "a command is needed"},
		{"decod x", 2, `did you mean "decode"`},
		{"run --lisen :1", 2, "listen"},
		{"decode", 2, "needs a file"},
		{"replay fixtures/frr.bmp", 2, "--to"},
		{"decode --tlv-scheme d22 -", 2, "d21"},
		{"config check --config " + settings, 2, `bmp.yaml:2: unknown key "lisen"; did you mean "listen"?`},
		{"config check " + settings, 2, `bmp.yaml:2: unknown key "lisen"`},
		{"run " + settings, 2, "--config FILE"},
		{"config check --clickhouse clickhouse://localhost:8123", 2, "HTTP interface"},
		{"config check --output " + dir + "/none/events", 2, "make that directory"},
		{"config check --clickhouse http://localhost:8123", 2, "native protocol"},
		{"decode --output " + dir + "/none/events fixtures/frr.bmp", 2, "no such file"},
		{"decode go.mod", 1, "go.mod: "},
		{"decode " + empty, 1, "BMP"},
		{"decode " + dir + "/none", 1, "no such file"},
		{"replay --to " + nobodyListens(t) + " fixtures/frr.bmp", 1, "refused"},
		{"run --http off --data-dir " + dir + "/data --listen " + taken, 1, "address already in use"},
	} {
		if r := bmpcollector(t, nil, strings.Fields(c.args)...); r.status != c.status || !strings.Contains(r.stderr, c.says) || r.stdout != "" {
			t.Errorf("%s: got %+v, want status %d and %q", c.args, r, c.status, c.says)
		}
	}
}

func TestCheckAndRunGiveTheSameWarningsAndGoOn(t *testing.T) {
	args := []string{"--clickhouse", "clickhouse://" + nobodyListens(t), "--clickhouse-retention", "6m"}
	const warning = "m is minutes and mo is months"
	if r := bmpcollector(t, nil, append([]string{"config", "check"}, args...)...); r.status != 0 || !strings.Contains(r.stderr, warning) {
		t.Errorf("config check: %+v", r)
	}
	// What config check refuses is only a warning here.
	args[1] += "?ssl=true"
	if log := startCollector(t, args...).Log(); !strings.Contains(log, warning) || !strings.Contains(log, "secure=true") {
		t.Errorf("run logged:\n%s", log)
	}
}

func TestCheckTriesEachServerAndCreatesNothing(t *testing.T) {
	kafka, clickhouse := testenv.SharedKafka(t), testenv.SharedClickHouse(t)
	args := []string{"config", "check", "--connect", "--kafka", kafka.Addr, "--kafka-topic", kafka.Topic(t), "--clickhouse", clickhouse.DSN("only_checked")}
	if r := bmpcollector(t, nil, args...); r.status != 0 || strings.Count(r.stderr, ": ok\n") != 2 {
		t.Errorf("with both servers up: %+v", r)
	}
	expectRows(t, "databases", testenv.QueryLines(t, clickhouse.Open(t, "system"), "SELECT name FROM databases WHERE name = 'only_checked'"))

	cache := nobodyListens(t)
	if r := bmpcollector(t, nil, append(args, "--rpki", cache)...); r.status != 1 || !strings.Contains(r.stderr, "rpki "+cache+": dial") {
		t.Errorf("with a cache that is down: %+v", r)
	}
	if r := bmpcollector(t, nil, append(args, "--clickhouse-password", "wrong")...); r.status != 2 || !strings.Contains(r.stderr, "password") {
		t.Errorf("with a wrong password: %+v", r)
	}
}

func TestEveryCommandHasExamples(t *testing.T) {
	for _, command := range []string{"", "run", "demo", "routes", "status", "tail", "decode", "replay", "config", "config check", "schema", "version", "completion"} {
		if r := bmpcollector(t, nil, append(strings.Fields(command), "--help")...); r.status != 0 || !strings.Contains(r.stdout, "Examples:") {
			t.Errorf("%s --help: %+v", command, r)
		}
	}
	if r := bmpcollector(t, nil, "version"); !strings.HasPrefix(r.stdout, "bmpcollector ") {
		t.Errorf("version: %+v", r)
	}
	if r := bmpcollector(t, nil, "__complete", "run", "--kafka-to"); !strings.HasPrefix(r.stdout, "--kafka-topic") {
		t.Errorf("completion: %+v", r)
	}
}

func TestDecodeReadsACompressedPipe(t *testing.T) {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, _ = w.Write(readFile(t, fixturePath(t, "frr.bmp"))) // A buffer never fails.
	_ = w.Close()
	r := bmpcollector(t, packed.Bytes(), "decode", "-")
	compareLines(t, comparableLines(parseEvents(t, []byte(r.stdout))), readFile(t, fixturePath(t, "frr.jsonl")))
}

func TestDecodeGivesWhatItCan(t *testing.T) {
	session, all := readFile(t, fixturePath(t, "bmpv4.bmp")), len(expectedEvents(t, "bmpv4"))
	r := bmpcollector(t, session[:len(session)-3], "decode", "-")
	if r.status != 0 || strings.Count(r.stdout, "\n") != all-1 || !strings.Contains(r.stderr, "WARN") {
		t.Errorf("a truncated file: %+v", r)
	}
	if r = bmpcollector(t, session, "decode", "go.mod", "-"); r.status != 1 || strings.Count(r.stdout, "\n") != all {
		t.Errorf("after a file that is not BMP: %+v", r)
	}
}

func TestDecodeMeasuresBFDExpressPath(t *testing.T) {
	var capture bytes.Buffer
	file := pcapgo.NewWriter(&capture)
	if err := file.WriteFileHeader(1500, layers.LinkTypeRaw); err != nil {
		t.Fatal(err)
	}
	// A poll takes 2 ms to arrive, waits 5 ms, and its answer takes 3 ms.
	const synced, poll, final = 1<<5 | 31, 0xE0, 0xD0
	for i, p := range []struct {
		flags  byte
		at     int
		stamps []uint32
	}{{poll, 0, []uint32{0}}, {final, 10, []uint32{0, 2, 7}}} {
		control := append([]byte{synced, p.flags, 3, byte(26 + 6*len(p.stamps))}, make([]byte, 22)...)
		for _, ms := range p.stamps {
			control = append(wire.BigEndian.AppendUint32(control, uint32(3*time.Hour.Milliseconds())+ms), 0, 0)
		}
		ip := &layers.IPv4{Version: 4, Protocol: layers.IPProtocolUDP, SrcIP: net.IP{192, 0, 2, byte(1 + i)}, DstIP: net.IP{192, 0, 2, byte(2 - i)}}
		packet := gopacket.NewSerializeBuffer()
		err := gopacket.SerializeLayers(packet, gopacket.SerializeOptions{FixLengths: true}, ip, &layers.UDP{SrcPort: 49152, DstPort: 3784}, gopacket.Payload(control))
		if size := len(packet.Bytes()); err != nil || file.WritePacket(gopacket.CaptureInfo{Timestamp: millis(p.at), CaptureLength: size, Length: size}, packet.Bytes()) != nil {
			t.Fatal("cannot write the capture", err)
		}
	}
	r := bmpcollector(t, capture.Bytes(), "decode", "-")
	if r.status != 0 || !strings.Contains(r.stdout, `"local_ip":"192.0.2.1","remote_ip":"192.0.2.2","delay_us":2000,"round_trip_us":5000`) {
		t.Errorf("%+v", r)
	}
}

func TestAWrongPasswordEndsTheStartAndIsNotShown(t *testing.T) {
	const wrong = "hunter2-wrong"
	kafka, clickhouse := testenv.StartSecureKafka(t), testenv.SharedClickHouse(t)
	for _, sink := range []string{
		fmt.Sprintf("--clickhouse clickhouse://writer:%s@%s/bmp", wrong, clickhouse.Addr),
		fmt.Sprintf("--kafka %s --kafka-sasl plain --kafka-user writer --kafka-password %s", kafka.SASLAddr, wrong),
	} {
		r := bmpcollector(t, nil, strings.Fields("run --listen 127.0.0.1:0 --http off --log-level debug --data-dir "+t.TempDir()+" "+sink)...)
		if r.status != 2 || !strings.Contains(r.stderr, "password") || strings.Contains(r.stderr, wrong) {
			t.Errorf("%s: %+v", sink, r)
		}
	}
}

func TestSecretsShowNowhere(t *testing.T) {
	const secret = "hunter2-secret"
	t.Setenv("BMPCOLLECTOR_KAFKA_PASSWORD", secret)
	args := []string{"--log-level", "debug", "--kafka", nobodyListens(t), "--kafka-sasl", "plain", "--kafka-user", "u", "--clickhouse", "clickhouse://u:" + secret + "@" + nobodyListens(t)}
	c := startCollector(t, args...)
	testenv.Eventually(t, time.Minute, "both sinks to fail", func() bool {
		return c.metric("bmpcollector_sink_errors_total", "kafka") > 0 && c.metric("bmpcollector_sink_errors_total", "clickhouse") > 0
	})
	_, metrics := c.get("/metrics")
	_, status := c.get("/api/v1/status")
	c.stop()
	check := bmpcollector(t, nil, append([]string{"config", "check"}, args...)...)
	for where, text := range map[string]string{"the metrics": metrics, "the API": status, "the log": c.Log(), "config check": check.stdout} {
		if strings.Contains(text, secret) || !strings.Contains(text, "clickhouse") {
			t.Errorf("%s: %s", where, text)
		}
	}
}

func TestDemoFillsTheSinksAndLeavesNoJournal(t *testing.T) {
	kafka, clickhouse := testenv.SharedKafka(t), testenv.SharedClickHouse(t)
	topic, database, c := kafka.Topic(t), clickhouse.Database(t), newCollector(t)
	binary(t, "bmpcollector")
	temporary := t.TempDir()
	t.Setenv("TMPDIR", temporary)
	c.start("demo", "--kafka", kafka.Addr, "--kafka-topic", topic, "--clickhouse", clickhouse.DSN(database))
	c.awaitMetric("bmpcollector_sink_up", 2)
	awaitRows(t, clickhouse.Open(t, database), "SELECT uniqExact(rib) FROM rib", "5")
	c.stop()
	if records := kafka.Read(t, topic); len(records) == 0 || !strings.HasPrefix(string(records[0].Value), `{"type":"`+string(event.TypeRouterUp)) {
		t.Errorf("%d records in Kafka", len(records))
	}
	if log := c.Log(); !strings.Contains(log, "http://"+c.HTTP) || strings.Count(log, "\n") > 10 {
		t.Errorf("it printed:\n%s", log)
	}
	left, _ := os.ReadDir(temporary)
	if _, err := os.Stat(c.DataDir); err == nil || len(left) > 0 {
		t.Errorf("it left a journal, or %v", left)
	}
}
