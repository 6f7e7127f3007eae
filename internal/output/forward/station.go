// Package forward passes each router's BMP session on to other BMP stations.
//
// Each [Station] reads the journal at its own pace, and has one link, with its own
// TCP connection, for each session. It keeps no durable place in the journal: a
// session cannot outlive this process, and a station that is down must not make the
// journal fill up and stop the routers.
package forward

import (
	"context"
	"log/slog"
	"math"
	"net/netip"
	"sync"
	"time"

	"bmpcollector/bmp"
	"bmpcollector/event"
	"bmpcollector/internal/network/roster"
	"bmpcollector/internal/pipeline/delivery"
	"bmpcollector/internal/pipeline/journal"
	"bmpcollector/internal/pipeline/normalize"
	"bmpcollector/internal/pipeline/record"
	"bmpcollector/internal/text/ratelog"
	"bmpcollector/rib"
)

// Options describe one station.
type Options struct {
	// Address is the station's HOST:PORT.
	Address string
	// Proxy starts each connection with a PROXY header that names the router.
	Proxy bool
	// Own is where the collector itself listens, if it does.
	Own     netip.AddrPort
	Journal *journal.Journal
	// RIB is the live RIB, or nil. RIBLag returns how many bytes of the journal it has
	// yet to take in.
	RIB    *rib.RIB
	RIBLag func() int64
	Log    *slog.Logger
}

// Station forwards to one address.
type Station struct {
	Options
	follower *delivery.Follower
	// failures is for what repeats as long as the station is down, and notices for what
	// is said once for each connection.
	failures, notices *slog.Logger
	timing            timing
	normalizer        normalize.Normalizer // It belongs to the dispatcher.

	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup

	// mu guards what follows, and the fields of each link that say so.
	mu sync.Mutex
	// queued and backlogged are the bytes that wait for the links, in memory and in the journal.
	queued, backlogged int
	// hold keeps the journal from the least offset that is needed by a link with a backlog.
	hold   *journal.Hold
	needed map[*link]int64
	links  map[string]*link // By session, until it ends.
	// closing holds, by router, the last link whose session has ended but which is
	// still sending.
	closing map[router]*link
	active  int // Links that have not finished.
	failing int // Links whose last try failed.
	status  delivery.Status
}

type router struct {
	name string
	addr netip.Addr
}

type timing struct {
	dial, firstRetry, lastRetry time.Duration
	// stall is how long a station may take no bytes before its connection is given up.
	stall time.Duration
}

// New returns a station that will get every session that begins from now on.
func New(opts Options) *Station {
	name := "forward-" + opts.Address
	log := opts.Log.With("station", opts.Address)
	s := &Station{
		Options:  opts,
		follower: delivery.NewFollower(delivery.FollowerOptions{Name: name, Journal: opts.Journal, Log: opts.Log}),
		failures: ratelog.New(log, 3, 30*time.Second), notices: ratelog.New(log, 200, time.Second),
		timing: timing{dial: 10 * time.Second, firstRetry: 200 * time.Millisecond, lastRetry: 5 * time.Second, stall: time.Minute},
		links:  map[string]*link{}, closing: map[router]*link{}, needed: map[*link]int64{},
		status: delivery.Status{Name: name, Target: "BMP station " + opts.Address},
	}
	s.hold, _ = opts.Journal.Hold()
	s.hold.Move(math.MaxInt64)
	s.ctx, s.cancel = context.WithCancel(context.Background())
	return s
}

// Start begins to forward. Stop must follow.
func (s *Station) Start() {
	s.running.Go(func() { s.follower.RunRecords(s.ctx, (*dispatcher)(s)) })
}

// Stop waits until the station has had all that is in the journal, or is down, or ctx
// ends. It then closes the connections. All sessions must have ended.
func (s *Station) Stop(ctx context.Context) {
	done := func() bool {
		caughtUp := s.follower.LagBytes() == 0
		s.mu.Lock()
		defer s.mu.Unlock()
		return caughtUp && s.active == 0
	}
	if !poll(ctx, done) {
		s.Log.Warn("a BMP station has not caught up, and misses the rest", "station", s.Address)
	}
	s.cancel()
	s.running.Wait()
}

// poll reports whether done came true before ctx ended.
func poll(ctx context.Context, done func() bool) bool {
	for !done() {
		select {
		case <-ctx.Done():
			return false
		case <-time.After(5 * time.Millisecond):
		}
	}
	return true
}

// Status describes the station as if it were a sink whose events are BMP messages. It
// is up unless some session cannot reach it.
func (s *Station) Status() delivery.Status {
	lag := s.follower.LagBytes()
	s.mu.Lock()
	defer s.mu.Unlock()
	status := s.status
	status.Up, status.LagBytes = s.failing == 0, lag+int64(s.queued+s.backlogged)
	return status
}

// dispatcher is the side of a Station that the journal's reader calls.
type dispatcher Station

func (d *dispatcher) Record(session *record.Session, r *record.Record) {
	s := (*Station)(d)
	s.mu.Lock()
	defer s.mu.Unlock()
	l := s.links[session.ID]
	if l == nil {
		l = newLink(s, session, r.Msg == 0)
		// A router that reconnects must not overtake its own last messages.
		before := s.closing[l.router]
		s.links[session.ID] = l
		s.active++
		s.running.Go(func() { l.run(before) })
	}
	if r.Own || bmp.Type(r.Data[5]) == bmp.TypePeerUp || bmp.Type(r.Data[5]) == bmp.TypePeerDown {
		s.normalizer.Normalize(session, r, l.followPeers)
	}
	if r.Own {
		return
	}
	if l.history.note(r); l.accepting && s.ctx.Err() == nil {
		l.enqueue(r)
	}
}

// followPeers drops the messages of a peer that has gone down. It needs the station's lock.
func (l *link) followPeers(events []event.Event) {
	for i, e := range events {
		if l.known == nil {
			l.known = l.roster.Open(e.Envelope)
		}
		l.roster.Apply(l.known, &events[i])
		for _, n := range l.roster.Notices() {
			if n.Kind == roster.ReportCleared && !n.Report.Up {
				delete(l.history.peers, keyOf(&n.Report.Peer))
			}
		}
	}
}

func (d *dispatcher) End(session string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if l := d.links[session]; l != nil {
		delete(d.links, session)
		d.closing[l.router] = l
		close(l.ended)
	}
}

// Lost starts the sessions' connections afresh, since the station would otherwise keep
// routes whose withdrawals it missed.
func (d *dispatcher) Lost(sessions []string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, id := range sessions {
		if l := d.links[id]; l != nil {
			l.abandon(errBehind)
		}
	}
}
