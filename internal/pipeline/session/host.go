// Package session turns the bytes of one BMP connection into journal records:
// it frames messages, puts them in sequence order and tracks peers.
//
// A message passes through a [Stream], which frames it, an orderer and a session,
// and each of them calls only the next. One goroutine owns all three. The large buffers belong to the [Host] and
// are lent only while there is work, so that an idle router costs little.
package session

import (
	"crypto/rand"
	"encoding/base32"
	"encoding/binary"
	"log/slog"
	"net/netip"
	"runtime"
	"sync/atomic"
	"time"

	"bmpcollector/internal/config"
	"bmpcollector/internal/pipeline/journal"
	"bmpcollector/internal/pipeline/normalize"
	"bmpcollector/internal/pipeline/record"
	"bmpcollector/internal/text/ratelog"
)

// Host is what all sessions share. It is safe for concurrent use.
type Host struct {
	journal  *journal.Journal
	watch    func(record.Session) Watcher
	limited  *slog.Logger // For what reconnecting can provoke.
	settings atomic.Pointer[config.Settings]

	directory directory

	// Waiting for a workspace is first come, first served, so no router starves.
	workspaces chan *workspace
	buffers    buffers
	// connections counts those that are open. decoders has a place for each workspace.
	connections atomic.Int64
	decoders    chan struct{}
}

// workspace is what a stream needs while it turns messages into a block.
type workspace struct {
	// arriving is the message that has just been read, and released one that was held.
	arriving, released normalize.Message
	normalizer         normalize.Normalizer
	block              record.Writer
	scratch            []byte
}

// NewHost returns a host whose sessions write to j. It calls watch when a
// session begins, from that session's goroutine.
func NewHost(settings *config.Settings, j *journal.Journal, watch func(record.Session) Watcher, log *slog.Logger) *Host {
	h := &Host{
		journal: j, watch: watch, limited: ratelog.New(log, 2000, 100*time.Millisecond),
		workspaces: make(chan *workspace, min(runtime.GOMAXPROCS(0), 16)), buffers: newBuffers(),
	}
	h.settings.Store(settings)
	h.decoders = make(chan struct{}, cap(h.workspaces))
	for range cap(h.workspaces) {
		h.workspaces <- new(workspace)
	}
	return h
}

// Reload changes how the messages that arrive from now on are read. A session
// keeps its name and its limits.
func (h *Host) Reload(settings *config.Settings) { h.settings.Store(settings) }

// Open starts a stream. addr is invalid for a raw file. name stands for the
// router in logs until it has a better one.
func (h *Host) Open(addr netip.Addr, name string) *Stream {
	s := &Stream{host: h, source: source{addr: addr.WithZone(""), origin: name, limits: h.settings.Load().Session}}
	s.restart()
	return s
}

var idEncoding = base32.NewEncoding("0123456789abcdefghjkmnpqrstvwxyz").WithPadding(base32.NoPadding)

// newID returns 20 characters that sort by time: 52 bits of microseconds and 48
// random ones.
func newID(at time.Time) string {
	var b [14]byte
	_, _ = rand.Read(b[6:]) // It never fails.
	binary.BigEndian.PutUint64(b[:], uint64(at.UnixMicro())<<12|uint64(binary.BigEndian.Uint16(b[6:])&0xFFF))
	return idEncoding.EncodeToString(b[:])[:20]
}
