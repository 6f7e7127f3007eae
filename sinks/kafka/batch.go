package kafka

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	kafkago "github.com/segmentio/kafka-go"

	"bmpcollector/event"
	"bmpcollector/sinks"
)

// protobufLimit is the size at which the events of one message go on in another record.
const protobufLimit = maxRequest / 2

// run is consecutive records of one session, with the same headers.
type run struct {
	key    []byte
	values []byte
	label
	// pinned marks the copy of a run for all partitions that goes to partition.
	pinned    bool
	partition int
}

type label struct {
	session string
	// types are those of the events in each record, with commas between them.
	types string
}

// span is a run by position, while the buffers may still move.
type span struct {
	keyFrom, keyTo, end int
	label
}

// batch knows nothing of partitions until it is sent, so it can be filled while
// the cluster is away, and beside other batches.
type batch struct {
	sink    *sink
	encoder event.Encoder
	values  []byte
	keys    []byte
	spans   []span

	// The router of the last key, which starts at keyFrom.
	router   string
	routerIP netip.Addr
	keyFrom  int

	// pending is what has not been acknowledged, from the first Send on.
	pending  []run
	rejected sinks.Rejected
	// ready has all of pending, from Seal until the first attempt to send it.
	ready []request
}

func (b *batch) Add(events []event.Event) {
	for len(events) > 0 {
		first, n := &events[0], 1
		types := string(first.Body.Type())
		switch b.sink.format {
		case formatJSON:
			for n < len(events) && string(events[n].Body.Type()) == types && sameSource(events[n].Envelope, first.Envelope) {
				n++
			}
			b.values = b.encoder.AppendLines(b.values, events[:n])
		case formatProtobuf:
			values, start := openValue(b.values)
			b.values, n = event.AppendProtobuf(values, events, protobufLimit)
			closeValue(b.values, start)
			types = addTypes(types, events[1:n])
		default: // The raw format has no way to say what an event says.
			return
		}
		b.endSpan(first.Envelope, types)
		events = events[n:]
	}
}

func sameSource(a, b *event.Envelope) bool {
	return a == b || a.RouterIP == b.RouterIP && a.Router == b.Router && a.Session == b.Session
}

// addTypes adds those types of events to a list that it does not have yet.
func addTypes(types string, events []event.Event) string {
	for i := range events {
		if name := string(events[i].Body.Type()); name != types && !slices.Contains(strings.Split(types, ","), name) {
			types += "," + name
		}
	}
	return types
}

// endSpan accounts for the values that were just appended.
func (b *batch) endSpan(from *event.Envelope, types string) {
	last, l := len(b.spans)-1, label{session: from.Session, types: types}
	if last < 0 || from.RouterIP != b.routerIP || from.Router != b.router {
		b.router, b.routerIP, b.keyFrom = from.Router, from.RouterIP, len(b.keys)
		b.keys = b.appendKey(b.keys, from)
	} else if b.spans[last].label == l {
		b.spans[last].end = len(b.values)
		return
	}
	b.spans = append(b.spans, span{keyFrom: b.keyFrom, keyTo: len(b.keys), end: len(b.values), label: l})
}

func (b *batch) appendKey(dst []byte, from *event.Envelope) []byte {
	if b.sink.format == formatOpenBMP {
		hash := routerHash(from)
		return append(dst, hash[:]...)
	}
	if dst = append(dst, from.Router...); from.RouterIP.IsValid() {
		dst = from.RouterIP.WithZone("").AppendTo(append(dst, '@'))
	}
	return dst
}

func (b *batch) Full() bool { return len(b.values) >= b.sink.format.batchSize() }

func (b *batch) Reset() {
	if cap(b.values) > 2*b.sink.format.batchSize() { // One huge record must not cost memory for good.
		b.values = nil
	}
	clear(b.pending[:cap(b.pending)])
	b.values, b.keys, b.spans, b.pending = b.values[:0], b.keys[:0], b.spans[:0], b.pending[:0]
	b.rejected, b.ready = sinks.Rejected{}, b.ready[:0]
}

// pendingRuns makes pending runs of what was added, and returns all that is pending.
func (b *batch) pendingRuns() []run {
	from := 0
	for _, s := range b.spans {
		b.pending = append(b.pending, run{key: b.keys[s.keyFrom:s.keyTo], values: b.values[from:s.end], label: s.label})
		from = s.end
	}
	b.spans = b.spans[:0]
	return b.pending
}

// Seal makes the requests for the batch of a single router. They all go to one partition,
// one after another, and the broker would otherwise wait while each is compressed.
func (b *batch) Seal(sinks.Mark) {
	runs := b.pendingRuns()
	b.ready = b.ready[:0]
	if slices.ContainsFunc(runs, func(r run) bool { return r.concernsAll() || !bytes.Equal(r.key, runs[0].key) }) {
		return
	}
	for rest := (lane{runs: slices.Clone(runs)}); rest.next < len(runs); {
		b.ready = slices.Grow(b.ready, 1)[:len(b.ready)+1] // This brings back an old buffer.
		r := &b.ready[len(b.ready)-1]
		r.shrink()
		b.sink.prepare(r, rest.runs[rest.next:], maxRequest)
		rest.advance(r.valuesSize)
	}
}

// Send reports the rejected events of all attempts with the one that succeeds.
func (b *batch) Send(ctx context.Context) (sinks.Rejected, error) {
	b.pendingRuns()
	if err := b.sink.withCluster(ctx, func(c *cluster) error { return b.sendPending(ctx, c) }); err != nil {
		return sinks.Rejected{}, err
	}
	return b.rejected, nil
}

// concernsAll reports whether the run is news about the collector itself. The
// members of a consumer group each read only some partitions, and all need it.
func (r *run) concernsAll() bool {
	return len(r.key) == 0 && r.types == string(event.TypeDataLoss)
}

// deal shares runs out among the lanes, and returns those that got any.
func (s *sink) deal(runs []run) (busy []*lane) {
	put := func(r run, partition int) {
		l := &s.lanes[partition]
		if len(l.runs) == 0 {
			busy = append(busy, l)
		}
		l.runs = append(l.runs, r)
	}
	for _, r := range runs {
		switch {
		case r.pinned:
			put(r, r.partition%len(s.lanes))
		case r.concernsAll():
			for _, r.partition = range s.partitions {
				r.pinned = true
				put(r, r.partition)
			}
		default:
			// Java's partitioner. Consistent keeps an empty key in one place too.
			put(r, kafkago.Murmur2Balancer{Consistent: true}.Balance(kafkago.Message{Key: r.key}, s.partitions...))
		}
	}
	return busy
}

// sendPending sends the pending runs, and takes back what was not acknowledged.
func (b *batch) sendPending(ctx context.Context, c *cluster) error {
	s := b.sink
	busy := s.deal(b.pending)
	if len(b.ready) > 0 {
		busy[0].ready, b.ready = b.ready, b.ready[:0]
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
	s.noteLosses(busy)
	b.pending = b.pending[:0]
	for _, l := range busy {
		b.pending = append(b.pending, l.runs[l.next:]...)
		b.rejected.Count += l.rejected.Count
		b.rejected.Cause = cmp.Or(b.rejected.Cause, l.rejected.Cause)
		clear(l.runs)
		*l = lane{partition: l.partition, end: l.end, runs: l.runs[:0]}
	}
	for _, err := range errs {
		if errors.Is(err, sinks.ErrSettings) {
			return err
		}
	}
	return cmp.Or(errs[:]...)
}
