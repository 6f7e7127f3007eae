package kafka

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"

	kafkago "github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/protocol/fetch"

	"bmpcollector/event"
	"bmpcollector/internal/testkit/testenv"
	"bmpcollector/sinks"
)

// storedCodec asks the broker how the first batch of partition 0 is compressed.
func storedCodec(t *testing.T, k *testenv.Kafka, topic string) (name string) {
	k.Admin(t, func(ctx context.Context, c *kafkago.Client) error {
		res, err := c.Transport.RoundTrip(ctx, c.Addr, &fetch.Request{ReplicaID: -1, MaxBytes: 1, SessionEpoch: -1, Topics: []fetch.RequestTopic{{
			Topic: topic, Partitions: []fetch.RequestPartition{{CurrentLeaderEpoch: -1, PartitionMaxBytes: 1}},
		}}})
		if err == nil {
			name = res.(*fetch.Response).Topics[0].Partitions[0].RecordSet.Attributes.Compression().String()
		}
		return err
	})
	return strings.Replace(name, "uncompressed", "none", 1)
}

// The broker unpacks each batch to check it, and kcat unpacks it again.
func TestCompression(t *testing.T) {
	for _, name := range []string{"none", "snappy", "lz4", "zstd", "gzip"} {
		t.Run(name, func(t *testing.T) {
			k, config := shared(t)
			config.Partitions, config.Compression = 1, name
			b, n := openSink(t, config).NewBatch(), newNetwork(3)
			for _, messages := range []int{1, 600, 2} { // The second takes two requests, and many blocks of each codec.
				n.fill(b, messages)
				b.Add(n.expect(n.noise(100 * messages)))
				send(t, b)
			}
			n.check(t, k.Read(t, config.Topic))
			if got := storedCodec(t, k, config.Topic); got != name {
				t.Errorf("the broker has %s", got)
			}
		})
	}
}

// largeUpdate has routes that do not compress, and an alert among them.
func (n *network) largeUpdate(routes int) (events []event.Event) {
	first := n.update()[0]
	for i := range routes {
		var address [16]byte
		for j := range address {
			address[j] = byte(n.rng.Uint32())
		}
		r := *first.Body.(*event.Route)
		r.Prefix = netip.PrefixFrom(netip.AddrFrom16(address), 128)
		events = append(events, event.Event{Envelope: first.Envelope, Idx: uint32(i), Body: &r})
	}
	events[routes/3].Body = &event.Alert{Kind: "wrong-origin"}
	return events
}

func TestLargeMessageIsSplit(t *testing.T) {
	for name, c := range map[string]struct {
		settings      []string
		routes, least int
	}{
		"by our limit":       {nil, protobufLimit / 20, 2},
		"by the topic's own": {[]string{"max.message.bytes=3000"}, 1000, 16 * 1000 / 3000},
	} {
		t.Run(name, func(t *testing.T) {
			k, config := shared(t)
			k.CreateTopic(t, config.Topic, 1, c.settings...)
			config.Format = event.FormatProtobuf
			s, n := openSink(t, config), newNetwork(1)
			b := s.NewBatch()
			n.fill(b, 1)
			b.Add(n.expect(n.largeUpdate(c.routes)))
			n.fill(b, 1)
			send(t, b)
			records := k.Read(t, config.Topic)
			if parts := len(records) - 2; n.check(t, records) > 0 || parts < c.least || parts > 4*c.least || takeLosses(s) != nil {
				t.Errorf("%d parts, a repeat or a loss", parts)
			}
		})
	}
}

func newRawSink(t *testing.T, config Config) (sinks.Sink, RawBatch) {
	s, err := NewRaw(config)
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	must(t, s.Open(t.Context()))
	return s, s.NewBatch().(RawBatch)
}

func TestOpenBMPHeader(t *testing.T) {
	k, config := shared(t)
	config.Partitions = 1
	_, b := newRawSink(t, config)
	message := []byte("\x03\x00\x00\x00\x06\x04")
	from := event.Envelope{Collector: "abc", Session: "1", Router: "r1", RouterIP: netip.MustParseAddr("::ffff:192.0.2.1"), Received: 0x6A000000*1e6 + 0x123}
	b.AddMessage(&from, message)
	b.Add([]event.Event{{Envelope: &from, Body: &event.DataLoss{}}})
	from.Session, from.RouterIP, from.Router = "2", netip.MustParseAddr("2001:db8::1"), strings.Repeat("é", 200)
	b.AddMessage(&from, message)
	send(t, b)

	// The hashes are from md5sum.
	const collector = "900150983cd24fb0d6963f7d28e17f72" + "0003" + "616263"
	const v4, v6 = "d0f88d6c87767262ba8e93d6acccd784", "1d64d10fff2ff210518623b74a8c1696"
	want := []string{
		"4f424d50" + "0107" + "0053" + "00000006" + "80" + "0c" + "6a000000" + "00000123" + collector +
			v4 + "c0000201000000000000000000000000" + "0002" + "7231" + "00000001" + "030000000604",
		"4f424d50" + "0107" + "014f" + "00000006" + "c0" + "0c" + "6a000000" + "00000123" + collector +
			v6 + "20010db8000000000000000000000001" + "00fe" + strings.Repeat("c3a9", 127) + "00000001" + "030000000604",
	}
	var got, keys []string
	for _, r := range k.Read(t, config.Topic) {
		got, keys = append(got, hex.EncodeToString(r.Value)), append(keys, hex.EncodeToString([]byte(r.Key))+" "+r.Headers)
	}
	if !slices.Equal(got, want) || !slices.Equal(keys, []string{v4 + " format=openbmp", v6 + " format=openbmp"}) {
		t.Errorf("got  %q with keys %q\nwant %q", got, keys, want)
	}
	if _, err := NewRaw(Config{Brokers: config.Brokers}); !errors.Is(err, sinks.ErrSettings) {
		t.Errorf("without a topic, got %v", err)
	}
}

func TestRefusedRawMessageIsALoss(t *testing.T) {
	k, config := shared(t)
	k.CreateTopic(t, config.Topic, 1, "max.message.bytes=3000")
	s, b := newRawSink(t, config)
	noise := newNetwork(1).noise(5000)[0]
	for _, message := range [][]byte{[]byte("before"), noise.Body.(*event.DecodeError).Raw, []byte("after")} {
		b.AddMessage(noise.Envelope, message)
	}
	rejected, err := b.Send(t.Context())
	must(t, err)
	if l := takeLosses(s); rejected.Count != 1 || len(l) != 1 || l[0].Reason != "rejected" || !slices.Equal(l[0].Sessions, []string{noise.Session}) {
		t.Errorf("rejected %+v, and lost %+v", rejected, l)
	}
	if r := k.Read(t, config.Topic); len(r) != 2 || !bytes.HasSuffix(r[0].Value, []byte("before")) || !bytes.HasSuffix(r[1].Value, []byte("after")) {
		t.Errorf("got %+v", r)
	}
}
