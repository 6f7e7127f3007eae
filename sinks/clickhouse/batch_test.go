package clickhouse

import (
	"fmt"
	"net/netip"
	"runtime"
	"testing"

	"github.com/ClickHouse/ch-go/proto"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/sinks"
)

// update returns the events of a typical UPDATE.
func update(routes int) []event.Event {
	story := newStory()
	attributes := announce(event.AdjInPre, "10.0.0.0/8", 64601, 3356, 174, 64510).Attributes
	attributes.MED, attributes.Communities = new(uint32(10)), []bgpparse.Community{3356<<16 | 2, 3356<<16 | 501, 174<<16 | 21000, 1, 2}
	var bodies []event.Body
	for i := range routes {
		r := announce(event.AdjInPre, fmt.Sprintf("203.%d.%d.0/24", i/256, i%256), 1)
		r.Attributes = attributes
		bodies = append(bodies, r)
	}
	peer := neighbour("192.0.2.1", 64601)
	peer.PeerKey = peer.Key() // As in all events from a collector.
	story.connect("s1", "edge1", "10.0.0.1").say(peer, bodies...)
	return story.take()[1:]
}

// encode does the collector's part of an insert.
func encode(t testing.TB, b sinks.Batch, k *block, buffer *proto.Buffer) {
	routes := b.(*batch).tableOf(event.TypeRoute)
	input := k.input(routes)
	for from := 0; from < len(routes.rows); buffer.Reset() {
		from = k.fill(routes, from, len(routes.rows))
		if err := (proto.Block{Columns: len(input), Rows: len(k.bodies)}).EncodeBlock(buffer, proto.Version, input); err != nil {
			t.Fatal(err)
		}
	}
}

func TestRoutesAllocateNothing(t *testing.T) {
	b, events := new(Sink).NewBatch(), update(4)
	var k block
	var buffer proto.Buffer
	const updates = 5000
	perBatch := testing.AllocsPerRun(3, func() {
		b.Reset()
		for range updates {
			b.Add(events)
		}
		encode(t, b, &k, &buffer)
	})
	if perBatch > 100 {
		t.Errorf("a batch of %d routes made %v allocations", 4*updates, perBatch)
	}
}

func TestAFullBatchFitsItsMemory(t *testing.T) {
	heap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	for name, vary := range map[string]func(e *event.Event, n int){
		"a table": func(*event.Event, int) {},
		"no next hop twice": func(e *event.Event, n int) {
			e.Body.(*event.Route).NextHop = netip.AddrFrom4([4]byte{10, byte(n >> 16), byte(n >> 8), byte(n)})
		},
	} {
		before, b, events := heap(), new(Sink).NewBatch(), update(4)
		for n := 0; !b.Full(); n++ {
			vary(&events[0], n)
			b.Add(events)
		}
		if used := heap() - before; used > 84<<20 {
			t.Errorf("%s: a full batch uses %d MiB", name, used>>20)
		}
		runtime.KeepAlive(b)
	}
}

func TestSharedAttributesCountOncePerRoute(t *testing.T) {
	b, events := new(Sink).NewBatch(), update(3100)
	events[0].Body.(*event.Route).UnknownAttrs = []bgpparse.RawAttribute{{Code: 99, Value: make([]byte, 32<<10)}}
	if b.Add(events); !b.Full() {
		t.Error("3,100 routes of 64 KiB each do not fill a batch")
	}
	var k block
	var buffer proto.Buffer
	if encode(t, b, &k, &buffer); cap(buffer.Buf) > 2*blockBytes {
		t.Errorf("a block took %d bytes", cap(buffer.Buf))
	}
}

func BenchmarkEncode(b *testing.B) {
	for _, routes := range []int{1, 4} {
		b.Run(fmt.Sprint(routes, " per UPDATE"), func(b *testing.B) {
			batch, events := new(Sink).NewBatch(), update(routes)
			var k block
			var buffer proto.Buffer
			var total int
			for b.Loop() {
				for batch.Reset(); !batch.Full(); total += routes {
					batch.Add(events)
				}
				encode(b, batch, &k, &buffer)
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(total), "ns/route")
		})
	}
}
