// Package bfd measures links from captured BFD Express Path packets
// (draft-giacalone-bfd-express-path-00).
//
// Experimental: no router implements the draft, and it leaves the time format
// and the diagnostic codes open. A time is read as four bytes of milliseconds
// since midnight UTC and two of microseconds.
//
// No packet says when a response or an unanswered request arrived, so the
// capture's time stands in. The capture must therefore be taken on one end of
// the link: the one that polls, if only one does.
package bfd

import (
	"cmp"
	"fmt"
	"net/netip"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/input/capture"
)

// The values of LinkDelay.Error, from section 7 of the draft. The local end has
// what the remote one lacks.
const (
	errExpressPath = "express-path-mismatch"
	errClockSync   = "clock-sync-mismatch"
)

// maxLinks bounds the memory: up to twice as many are remembered.
const maxLinks = 4096

// Options name the diagnostic codes, which were never assigned. The draft treats
// them as two bits, but the field holds one value, so SyncedDiag implies the other.
type Options struct {
	// ExpressDiag marks a sender whose clock is not synchronized. Zero means 30.
	ExpressDiag uint8
	// SyncedDiag marks one whose clock is. Zero means 31.
	SyncedDiag uint8
}

// Meter follows the BFD sessions of one capture. It is not safe for concurrent use.
type Meter struct {
	opts Options
	// When recent fills up it becomes older, and the links still in older are forgotten.
	recent, older map[linkKey]*link
}

type linkKey struct {
	low, high netip.Addr
	port      uint16
}

type link struct {
	ends     [2]end
	mismatch mismatch // the one last reported
}

type mismatch struct {
	name  string
	local *end
}

// New returns a Meter that has seen nothing.
func New(opts Options) *Meter {
	opts.ExpressDiag, opts.SyncedDiag = cmp.Or(opts.ExpressDiag, 30), cmp.Or(opts.SyncedDiag, 31)
	return &Meter{opts: opts, recent: map[linkKey]*link{}}
}

// Observe returns what a datagram tells: nothing, a measurement, a mismatch
// that is new, or both. Other traffic is ignored. An error costs only that packet.
func (m *Meter) Observe(d capture.Datagram) ([]*event.LinkDelay, error) {
	if d.To.Port() != singleHopPort && d.To.Port() != multihopPort {
		return nil, nil
	}
	p, ok, err := parse(d.Payload)
	if err != nil {
		return nil, fmt.Errorf("BFD packet from %v to %v at %v: %w", d.From.Addr(), d.To.Addr(), event.TimeOf(d.Time), err)
	}
	if !ok {
		return nil, nil
	}
	l, from, to := m.link(d)
	from.heard, from.requiredRx = true, p.requiredRx
	ours := p.diag == m.opts.ExpressDiag || p.diag == m.opts.SyncedDiag
	from.express = ours || p.size > controlSize
	if ours || p.up { // A session that is down needs the field to say why.
		from.synced = p.diag == m.opts.SyncedDiag
	}

	var events []*event.LinkDelay
	if now := l.findMismatch(); now != l.mismatch {
		if l.mismatch = now; now.local == from {
			events = append(events, &event.LinkDelay{Source: "bfd", LocalIP: from.addr, RemoteIP: to.addr, Error: now.name})
		} else if now.local == to {
			events = append(events, &event.LinkDelay{Source: "bfd", LocalIP: to.addr, RemoteIP: from.addr, Error: now.name})
		}
	}
	var measured *event.LinkDelay
	switch {
	case p.size == responseSize:
		measured = to.answered(from, p, d.Time)
	case p.size == requestSize && p.poll:
		from.polled(p, d.Time)
	case p.size == requestSize:
		measured = from.sentPeriodic(to, p, d.Time)
	}
	if measured != nil {
		events = append(events, measured)
	}
	return events, nil
}

func (m *Meter) link(d capture.Datagram) (l *link, from, to *end) {
	key, sender := linkKey{d.From.Addr(), d.To.Addr(), d.To.Port()}, 0
	if key.high.Less(key.low) {
		key.low, key.high, sender = key.high, key.low, 1
	}
	if l = m.recent[key]; l == nil {
		if l = m.older[key]; l == nil {
			l = &link{ends: [2]end{{addr: key.low}, {addr: key.high}}}
		}
		if len(m.recent) >= maxLinks {
			m.older, m.recent = m.recent, map[linkKey]*link{}
		}
		m.recent[key] = l
	}
	return l, &l.ends[sender], &l.ends[1-sender]
}

func (l *link) findMismatch() mismatch {
	for i := range l.ends {
		switch local, remote := &l.ends[i], &l.ends[1-i]; {
		case !local.express || !remote.heard:
		case !remote.express:
			return mismatch{errExpressPath, local}
		case local.synced && !remote.synced:
			return mismatch{errClockSync, local}
		}
	}
	return mismatch{}
}

func micros(d time.Duration) *int64 { return new(d.Round(time.Microsecond).Microseconds()) }
