package kafka

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"sync"
	"sync/atomic"

	kafkago "github.com/segmentio/kafka-go"

	"bmpcollector/event"
	"bmpcollector/sinks"
)

// batchSize is the JSON that makes a batch full: a few requests' worth.
const batchSize = 4 * maxRequest

// run is consecutive events of one router and type.
type run struct {
	key   []byte
	kind  event.Type
	lines []byte
	// standIn marks the data_loss event that replaces a refused one.
	standIn bool
}

// span is a run by position, while the buffers may still move.
type span struct {
	keyFrom, keyTo, end int
	kind                event.Type
}

// batch knows nothing of partitions until it is sent, so it can be filled while
// the cluster is away.
type batch struct {
	sink    *sink
	encoder event.Encoder
	lines   []byte
	keys    []byte
	spans   []span

	// The router of the last key, which starts at keyFrom.
	router   string
	routerIP netip.Addr
	keyFrom  int

	// pending is what has not been acknowledged, from the first Send on.
	pending  []run
	rejected sinks.Rejected
}

func (b *batch) Add(events []event.Event) {
	for len(events) > 0 {
		first, n := &events[0], 1
		kind := first.Body.Type()
		for n < len(events) && events[n].Body.Type() == kind && sameRouter(events[n].Envelope, first.Envelope) {
			n++
		}
		b.lines = b.encoder.AppendLines(b.lines, events[:n])
		b.endSpan(first.Envelope, kind)
		events = events[n:]
	}
}

func sameRouter(a, b *event.Envelope) bool {
	return a == b || a.RouterIP == b.RouterIP && a.Router == b.Router
}

// endSpan accounts for the lines that were just appended.
func (b *batch) endSpan(from *event.Envelope, kind event.Type) {
	last := len(b.spans) - 1
	if last < 0 || from.RouterIP != b.routerIP || from.Router != b.router {
		b.router, b.routerIP, b.keyFrom = from.Router, from.RouterIP, len(b.keys)
		b.keys = append(b.keys, from.Router...)
		if from.RouterIP.IsValid() {
			b.keys = from.RouterIP.WithZone("").AppendTo(append(b.keys, '@'))
		}
	} else if b.spans[last].kind == kind {
		b.spans[last].end = len(b.lines)
		return
	}
	b.spans = append(b.spans, span{keyFrom: b.keyFrom, keyTo: len(b.keys), end: len(b.lines), kind: kind})
}

func (b *batch) Full() bool { return len(b.lines) >= batchSize }

func (b *batch) Reset() {
	if cap(b.lines) > 2*batchSize { // One huge record must not cost memory for good.
		b.lines = nil
	}
	clear(b.pending[:cap(b.pending)])
	b.lines, b.keys, b.spans, b.pending = b.lines[:0], b.keys[:0], b.spans[:0], b.pending[:0]
	b.rejected = sinks.Rejected{}
}

// Send reports the rejected events of all attempts with the one that succeeds.
func (b *batch) Send(ctx context.Context) (sinks.Rejected, error) {
	from := 0
	for _, s := range b.spans {
		b.pending = append(b.pending, run{key: b.keys[s.keyFrom:s.keyTo], kind: s.kind, lines: b.lines[from:s.end]})
		from = s.end
	}
	b.spans = b.spans[:0]
	if err := b.sink.withCluster(ctx, func(c *cluster) error { return b.sendPending(ctx, c) }); err != nil {
		return sinks.Rejected{}, err
	}
	return b.rejected, nil
}

// sendPending deals the pending runs out to their partitions, and takes back
// what was not acknowledged.
func (b *batch) sendPending(ctx context.Context, c *cluster) error {
	s := b.sink
	var busy []*lane
	for _, r := range b.pending {
		// Java's partitioner. Consistent keeps an empty key in one place too.
		l := &s.lanes[kafkago.Murmur2Balancer{Consistent: true}.Balance(kafkago.Message{Key: r.key}, s.partitions...)]
		if len(l.runs) == 0 {
			busy = append(busy, l)
		}
		l.runs = append(l.runs, r)
	}
	var workers sync.WaitGroup
	var taken atomic.Int64
	var errs [inFlight]error
	for i := range min(inFlight, len(busy)) {
		workers.Go(func() {
			for n := taken.Add(1); n <= int64(len(busy)) && errs[i] == nil; n = taken.Add(1) {
				errs[i] = s.producers[i].drain(ctx, c, busy[n-1])
			}
		})
	}
	workers.Wait()
	b.pending = b.pending[:0]
	for _, l := range busy {
		b.pending = append(b.pending, l.runs[l.next:]...)
		b.rejected.Count += l.rejected.Count
		b.rejected.Cause = cmp.Or(b.rejected.Cause, l.rejected.Cause)
		clear(l.runs)
		*l = lane{partition: l.partition, runs: l.runs[:0]}
	}
	for _, err := range errs {
		if errors.Is(err, sinks.ErrSettings) {
			return err
		}
	}
	return cmp.Or(errs[:]...)
}
