package delivery

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/files/linefile"
	"bmpcollector/internal/testkit/simdisk"
	"bmpcollector/sinks"
)

type identity struct {
	session string
	msg     uint64
	idx     uint32
}

// delivered is what the simulation keeps of an event.
type delivered struct {
	identity
	kind    event.Type
	content string
	loss    event.DataLoss
}

// collecting is the part of a batch that all simulated sinks share.
type collecting struct {
	size   int
	events []delivered
}

func (b *collecting) Add(events []event.Event) {
	for _, e := range events {
		d := delivered{identity: identity{e.Session, e.Msg, e.Idx}, kind: e.Body.Type()}
		switch body := e.Body.(type) {
		case *event.Route:
			d.content = body.Prefix.String()
		case *event.PeerDown:
			d.content = fmt.Sprint(e.PeerASN)
		case *event.RouterDown:
			d.content = body.Reason
		case *event.DataLoss:
			d.loss = *body
		}
		b.events = append(b.events, d)
	}
}

func (b *collecting) Full() bool { return len(b.events) >= b.size }
func (b *collecting) Reset()     { b.events = b.events[:0] }

// server stands for Kafka or, if exact, for ClickHouse. It has outages, stores
// parts of batches and loses acknowledgements.
type server struct {
	exact bool

	mu        sync.Mutex
	rng       *rand.Rand
	flaky     bool
	downUntil time.Time
	events    []delivered
	has       map[identity]bool
}

func newServer(seed uint64, exact bool) *server {
	return &server{exact: exact, rng: rand.New(rand.NewPCG(seed, 1)), has: make(map[identity]bool)}
}

func (s *server) setFlaky(flaky bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.flaky = flaky
}

func (s *server) failFor(d time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if until := time.Now().Add(d); until.After(s.downUntil) {
		s.downUntil = until
	}
}

func (s *server) stored() []delivered {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.events)
}

// client is a server's sink in one run. An exact one asks what the server has only
// for its first batch and after an error, and so depends on Traits.Repeatable.
type client struct {
	server  *server
	process *simdisk.Process
	size    int
	inDoubt bool
}

func (c *client) Open(context.Context) error { return nil }
func (c *client) Close() error               { return nil }
func (c *client) NewBatch() sinks.Batch      { return &clientBatch{collecting{size: c.size}, c} }

func (c *client) Traits() sinks.Traits {
	if c.server.exact {
		return sinks.Traits{Interval: time.Second, Repeatable: true}
	}
	return sinks.Traits{Queue: 1}
}

type clientBatch struct {
	collecting
	client *client
}

func (b *clientBatch) Send(context.Context) (_ sinks.Rejected, err error) {
	c, s := b.client, b.client.server
	s.mu.Lock()
	defer s.mu.Unlock()
	events := b.events
	switch {
	case !c.process.Alive() || time.Now().Before(s.downUntil):
		events, err = nil, errors.New("the server is away")
	case s.flaky && s.rng.IntN(10) == 0:
		events, err = events[:s.rng.IntN(len(events)+1)], errors.New("no acknowledgement")
	}
	for _, e := range events {
		if !c.inDoubt || !s.exact || !s.has[e.identity] {
			s.events, s.has[e.identity] = append(s.events, e), true
		}
	}
	c.inDoubt = err != nil
	return sinks.Rejected{}, err
}

// lineBook gives each event a line of its own, which is cheaper to read than JSON.
type lineBook struct {
	mu     sync.Mutex
	events []delivered
}

const lineStart = "event "

func lineOf(number int) string {
	return fmt.Sprintf("%s%d %s\n", lineStart, number, strings.Repeat("-", number%50))
}

// fileSink is sinks/jsonl with another encoding.
type fileSink struct {
	*linefile.Writer
	book *lineBook
	size int
}

func newFileSink(process *simdisk.Process, book *lineBook, size int) *fileSink {
	return &fileSink{linefile.New(process, outputPath, lineStart), book, size}
}

func (s *fileSink) Open(context.Context) error { return s.Writer.Open() }
func (s *fileSink) Traits() sinks.Traits       { return sinks.Traits{Queue: 3} }
func (s *fileSink) NewBatch() sinks.Batch {
	return &fileBatch{collecting: collecting{size: s.size}, sink: s}
}

type fileBatch struct {
	collecting
	sink  *fileSink
	lines []byte
}

func (b *fileBatch) Reset() { b.events, b.lines = b.events[:0], nil }

func (b *fileBatch) Send(ctx context.Context) (sinks.Rejected, error) {
	book := b.sink.book
	book.mu.Lock()
	for _, e := range b.events {
		b.lines, book.events = append(b.lines, lineOf(len(book.events))...), append(book.events, e)
	}
	book.mu.Unlock()
	n, err := b.sink.Write(ctx, b.lines)
	b.events, b.lines = b.events[:0], b.lines[n:]
	return sinks.Rejected{}, err
}
