package e2e

import (
	"bytes"
	"context"
	wire "encoding/binary"
	"encoding/pem"
	"fmt"
	"maps"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/segmentio/kafka-go"

	"bmpcollector/event"
	"bmpcollector/internal/testkit/load"
	"bmpcollector/internal/testkit/testenv"
)

func protobufEvents(t *testing.T, records []testenv.KafkaRecord) (events []event.Event) {
	t.Helper()
	for _, r := range records {
		decoded, err := event.Decode(event.FormatProtobuf, r.Value)
		if err != nil || !strings.HasPrefix(r.Headers, "format=protobuf,type=") {
			t.Fatalf("a record with the headers %q: %v", r.Headers, err)
		}
		events = append(events, decoded...)
	}
	return events
}

// expectProtobufLikeJSON decodes recordings to a file and to one partition at once.
func expectProtobufLikeJSON(t *testing.T, recordings []string) {
	broker, output := testenv.SharedKafka(t), filepath.Join(t.TempDir(), "events.jsonl")
	topic := broker.Topic(t)
	decode(t, append(recordings, "--output", output, "--kafka", broker.Addr, "--kafka-topic", topic, "--kafka-partitions", "1", "--kafka-format", "protobuf")...)
	got, want := new(event.Encoder).AppendLines(nil, protobufEvents(t, broker.Read(t, topic))), readFile(t, output)
	if compareLines(t, got, want); len(want) == 0 || len(got) != len(want) {
		t.Errorf("Kafka has %d bytes of events, and the file %d", len(got), len(want))
	}
	t.Logf("%d events of %d recordings", bytes.Count(want, []byte("\n")), len(recordings))
}

func TestProtobufCarriesEveryFixture(t *testing.T) {
	expectProtobufLikeJSON(t, glob(t, "fixtures/*.bmp"))
}

func TestProtobufCarriesEveryCapture(t *testing.T) {
	dir, figures := expectedFigures(t)
	var recordings []string
	for _, name := range slices.Sorted(maps.Keys(figures)) {
		recordings = append(recordings, filepath.Join(dir, name))
	}
	expectProtobufLikeJSON(t, recordings)
}

func TestTheManualsPythonReadsProtobuf(t *testing.T) {
	broker, python := testenv.SharedKafka(t), testenv.ProtobufPython(t)
	topic := broker.Topic(t)
	decode(t, fixturePath(t, "frr.bmp"), "--kafka", broker.Addr, "--kafka-topic", topic, "--kafka-partitions", "1", "--kafka-format", "protobuf")
	var want strings.Builder
	for _, e := range expectedEvents(t, "frr") {
		if r, ok := e.Body.(*event.Route); ok {
			var path []uint32
			if r.Attributes != nil {
				path = r.ASPath
			}
			fmt.Fprintln(&want, e.Router, r.Action, r.Prefix, strings.ReplaceAll(fmt.Sprint(path), " ", ", "))
		}
	}
	// The program runs for ever, so its print is made to end it after the last route.
	const ending = `import builtins, os, signal
signal.alarm(120)
left = %d
def print(*words):
    global left
    builtins.print(*words, flush=True)
    if (left := left - 1) == 0:
        os._exit(0)
`
	program := strings.NewReplacer("kafka1:9092", broker.Addr, "bmp.events", topic, "example", topic).Replace(testenv.DocBlock(t, "kafka.md", "Read Protobuf in Python"))
	if got := python("-c", fmt.Sprintf(ending, strings.Count(want.String(), "\n"))+program); got != want.String() {
		t.Errorf("got\n%s\nwant\n%s", got, &want)
	}
}

// cutOpenBMP walks the header's fields, as readers of the format do.
func cutOpenBMP(t *testing.T, value []byte) (collector, router string, address net.IP, received time.Time, message []byte) {
	be := wire.BigEndian
	n := int(be.Uint16(value[38:]))
	m := int(be.Uint16(value[72+n:]))
	message = value[78+n+m:]
	if string(value[:6]) != "OBMP\x01\x07" || int(be.Uint16(value[6:])) != 78+n+m || int(be.Uint32(value[8:])) != len(message) ||
		value[12] != 0x80 || value[13] != 12 || be.Uint32(value[74+n+m:]) != 1 {
		t.Fatalf("bad header %x", value[:78+n+m])
	}
	received = time.Unix(int64(be.Uint32(value[14:])), 1000*int64(be.Uint32(value[18:])))
	return string(value[40:][:n]), string(value[74+n:][:m]), value[56+n:][:4], received, message
}

// The broker is away during the first run, so the messages also show that the
// raw topic has a place of its own in the journal.
func TestRawTopicHasEveryMessage(t *testing.T) {
	broker, c := testenv.SharedKafka(t), newCollector(t)
	topic, rawTopic, sent := broker.Topic(t), broker.Topic(t), readFile(t, fixturePath(t, "frr.bmp"))
	sent = slices.Insert(sent, len(splitMessages(sent)[0]), 3, 0, 0, 0, 7, 100, 'x') // A type that BMP does not define.
	args := []string{"--output", c.Output, "--kafka-topic", topic, "--kafka-raw-topic", rawTopic, "--kafka-filter", "type=router_up", "--kafka-compression", "zstd", "--kafka"}
	c.start("run", append(args, nobodyListens(t))...)
	sendAndClose(c.connect(), sent)
	events := c.awaitEvents(event.TypeRouterDown, 1)
	c.stop()
	c.start("run", append(args, broker.Addr)...)
	testenv.Eventually(t, time.Minute, "the raw messages", func() bool {
		return int(c.metric("bmpcollector_sink_events_total", `sink="kafka-raw"`)) >= len(splitMessages(sent))
	})
	c.stop()

	var got []byte
	first, last := events[0], events[len(events)-1]
	for _, r := range broker.Read(t, rawTopic) {
		collector, router, address, received, message := cutOpenBMP(t, r.Value)
		if at := event.TimeOf(received); collector != first.Collector || router != first.Router || address.String() != "127.0.0.1" || at < first.Received || at > last.Received {
			t.Fatalf("a message is from %q at %v, by way of %q at %v", router, address, collector, received)
		}
		got = append(got, message...)
	}
	if !bytes.Equal(got, sent) {
		t.Errorf("the topic has %d bytes of BMP, which are not the %d that were sent", len(got), len(sent))
	}
}

func TestKafkaLoginWithOAuth(t *testing.T) {
	broker := testenv.StartSecureKafka(t)
	ca := writeFile(t, filepath.Join(t.TempDir(), "provider.pem"), pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: broker.Tokens.Certificate().Raw}))
	t.Setenv("BMPCOLLECTOR_KAFKA_PASSWORD", testenv.KafkaPassword)
	decode(t, fixturePath(t, "frr.bmp"), "--kafka", broker.SASLTLSAddr, "--kafka-tls-ca", broker.Certs.CA, "--kafka-partitions", "1",
		"--kafka-sasl", "oauthbearer", "--kafka-user", "writer", "--kafka-oauth-token-url", broker.Tokens.URL, "--kafka-oauth-ca", ca,
		"--kafka-oauth-scope", "kafka", "--kafka-oauth-extensions", "logicalCluster=lkc-1,identityPoolId=pool-1")
	if got, want := len(broker.Read(t, "bmp.events")), len(expectedEvents(t, "frr")); got != want {
		t.Errorf("%d records, want %d", got, want)
	}
}

func TestDeletedKafkaTopicGivesADataLoss(t *testing.T) {
	broker, messages := testenv.SharedKafka(t), splitMessages(load.Table{Routes: 1, PerUpdate: 1}.Bytes())
	topic := broker.Topic(t)
	c := startCollector(t, "--kafka", broker.Addr, "--kafka-topic", topic, "--kafka-partitions", "2", "--kafka-format", "protobuf")
	router := c.connect(messages[:3]...)
	session := c.awaitEvents(event.TypeRoute, 1)[0].Session
	testenv.Eventually(t, time.Minute, "the route to reach Kafka", func() bool { return c.metric("bmpcollector_sink_events_total", `sink="kafka"`) >= 3 })
	broker.Admin(t, func(ctx context.Context, client *kafka.Client) error {
		_, err := client.DeleteTopics(ctx, &kafka.DeleteTopicsRequest{Topics: []string{topic}})
		return err
	})
	testenv.Eventually(t, time.Minute, "the loss to be counted", func() bool {
		_, _ = router.Write(messages[2])
		return c.metric("bmpcollector_sink_data_loss_total", `sink="kafka"`, `reason="topic-truncated"`) == 1
	})
	c.stop()
	losses := bodies[*event.DataLoss](protobufEvents(t, broker.Read(t, topic)))
	if len(losses) != 2 || losses[0].Reason != "topic-truncated" || losses[0].Affected == nil || !slices.Equal(losses[0].Sessions, []string{session}) {
		t.Errorf("the two partitions have the losses %+v", losses)
	}
}
