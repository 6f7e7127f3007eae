package kafka

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/testkit/testenv"
	"bmpcollector/sinks"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newSink(t testing.TB, config Config) sinks.Sink {
	t.Helper()
	s, err := New(config)
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	return s
}

func openSink(t testing.TB, config Config) sinks.Sink {
	t.Helper()
	s := newSink(t, config)
	must(t, s.Open(t.Context()))
	return s
}

// network makes records for some routers, and remembers them if sent is set.
type network struct {
	rng     *rand.Rand
	routers int
	msg     uint64
	sent    map[string][]string // each key's events as JSON
}

func newNetwork(routers int) *network {
	return &network{rng: rand.New(rand.NewPCG(1, 2)), routers: routers, sent: map[string][]string{}}
}

// envelope gives pairs of routers the same name, or else the same address.
func (n *network) envelope() *event.Envelope {
	r := n.rng.IntN(n.routers)
	n.msg++
	return &event.Envelope{
		Collector: "collector-1", Session: fmt.Sprintf("0194f3a2c6b07d3e%08x", r), Msg: n.msg,
		Router: fmt.Sprint("edge", r/2), RouterIP: netip.AddrFrom4([4]byte{192, 0, 2, byte(r % 2)}),
		Received: 1_700_000_000_000_000 + event.Time(n.msg), RouterTime: 1_700_000_000_000_000,
		Peer: &event.Peer{PeerType: "global", PeerASN: 64500, PeerIP: netip.MustParseAddr("198.51.100.1"), PeerID: netip.MustParseAddr("198.51.100.1")},
	}
}

// update is one UPDATE of an Internet table: four prefixes with a random path.
func (n *network) update() []event.Event {
	attrs := &event.Attributes{NextHop: netip.MustParseAddr("198.51.100.1"), Origin: "igp", ASPath: []uint32{64500}}
	for range 2 + n.rng.IntN(4) {
		attrs.ASPath = append(attrs.ASPath, n.rng.Uint32N(70000))
		attrs.Communities = append(attrs.Communities, bgpparse.Community(64500<<16|n.rng.Uint32N(3000)))
	}
	attrs.OriginASN = &attrs.ASPath[len(attrs.ASPath)-1]
	envelope, events := n.envelope(), make([]event.Event, 4)
	for i := range events {
		a := n.rng.Uint32()
		events[i] = event.Event{Envelope: envelope, Idx: uint32(i), Body: &event.Route{
			Action: event.Announce, Attributes: attrs,
			RouteKey: event.RouteKey{
				RIB: event.AdjInPre, Family: bgpparse.IPv4Unicast,
				Prefix: netip.PrefixFrom(netip.AddrFrom4([4]byte{byte(a), byte(a >> 8), byte(a >> 16)}), 24),
			},
		}}
	}
	return events
}

// noise is an event with size bytes that do not compress.
func (n *network) noise(size int) []event.Event {
	raw := make([]byte, size)
	for i := range raw {
		raw[i] = byte(n.rng.Uint32())
	}
	return []event.Event{{Envelope: n.envelope(), Idx: 7, Body: &event.DecodeError{Error: "noise", Raw: raw}}}
}

// expect notes that events should arrive.
func (n *network) expect(events []event.Event) []event.Event {
	for _, e := range events {
		line := new(event.Encoder).AppendLines(nil, []event.Event{e})
		key := e.Router + "@" + e.RouterIP.String()
		n.sent[key] = append(n.sent[key], string(line[:len(line)-1]))
	}
	return events
}

// fill adds updates, and now and then a Peer Down.
func (n *network) fill(b sinks.Batch, records int) {
	for range records {
		if n.rng.IntN(20) == 0 {
			b.Add(n.expect([]event.Event{{Envelope: n.envelope(), Body: &event.PeerDown{Cause: event.CauseHoldTimer}}}))
		} else {
			b.Add(n.expect(n.update()))
		}
	}
}

var bothFormats = []string{event.FormatJSON, event.FormatProtobuf}

// asJSON turns each Protobuf record into the JSON records of its events, and checks its headers.
func asJSON(t testing.TB, records []testenv.KafkaRecord) (list []testenv.KafkaRecord) {
	t.Helper()
	for _, r := range records {
		headers := strings.Split(r.Headers, ",")
		if headers[0] != "format=protobuf" {
			list = append(list, r)
			continue
		}
		events, err := event.Decode(event.FormatProtobuf, r.Value)
		must(t, err)
		want := []string{"format=protobuf"}
		for _, e := range events {
			r.Value, err = e.MarshalJSON()
			must(t, err)
			if r.Headers = "type=" + string(e.Body.Type()); !slices.Contains(want, r.Headers) {
				want = append(want, r.Headers)
			}
			list = append(list, r)
		}
		if !slices.Equal(headers, want) {
			t.Fatalf("the headers are %q, want %q", headers, want)
		}
	}
	return list
}

func takeLosses(s sinks.Sink) []sinks.Loss { return s.(sinks.LossReporter).TakeLosses() }

// check fails unless the first deliveries in records are what was sent, in
// order, with each router in one partition. It returns the number of repeats.
func (n *network) check(t testing.TB, records []testenv.KafkaRecord) (repeats int) {
	t.Helper()
	seen, next, partitions := map[string]bool{}, map[string]int{}, map[string]int{}
	for _, r := range asJSON(t, records) {
		if p, ok := partitions[r.Key]; ok && p != r.Partition {
			t.Fatalf("%s is in partitions %d and %d", r.Key, p, r.Partition)
		}
		partitions[r.Key] = r.Partition
		if kind := bytes.SplitN(r.Value, []byte{'"'}, 5)[3]; r.Headers != "type="+string(kind) {
			t.Fatalf("headers %q on %s", r.Headers, r.Value)
		}
		if seen[string(r.Value)] {
			repeats++
			continue
		}
		seen[string(r.Value)] = true
		if i, want := next[r.Key], n.sent[r.Key]; i >= len(want) || want[i] != string(r.Value) {
			t.Fatalf("event %d of %q is %.500s, want %.500q", i, r.Key, r.Value, want[min(i, len(want)):min(i+1, len(want))])
		}
		next[r.Key]++
	}
	for key, want := range n.sent {
		if next[key] != len(want) {
			t.Fatalf("%s: %d of %d events arrived", key, next[key], len(want))
		}
	}
	return repeats
}

// send delivers a batch in one attempt, with nothing rejected.
func send(t testing.TB, b sinks.Batch) {
	t.Helper()
	b.(sinks.Sealer).Seal(sinks.Mark{})
	rejected, err := b.Send(t.Context())
	must(t, errors.Join(err, rejected.Cause))
	b.Reset()
}

// persist retries as the collector does, and counts the failures.
func persist(ctx context.Context, b sinks.Batch) (rejected sinks.Rejected, failures int, err error) {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Minute)
	defer cancel()
	b.(sinks.Sealer).Seal(sinks.Mark{})
	for ; ; failures++ {
		rejected, err = b.Send(ctx)
		if err == nil || ctx.Err() != nil || errors.Is(err, sinks.ErrSettings) {
			b.Reset()
			return rejected, failures, err
		}
		time.Sleep(10 * time.Millisecond)
	}
}

func decode(t testing.TB, r testenv.KafkaRecord) (e event.Event) {
	t.Helper()
	must(t, json.Unmarshal(r.Value, &e))
	return e
}
