package session

import (
	"sync"
	"time"

	"bmpcollector/internal/pipeline/record"
)

// LossReconnect is the reason of the router_down that Host.Disconnect causes.
const LossReconnect = "loss-reconnect"

// directory finds a session's connection.
type directory struct {
	mu      sync.Mutex
	entries map[string]listing
}

type listing struct {
	session    record.Session
	connection *connection
}

// list enters a connection under its present session, or takes it out if that is zero.
func (d *directory) list(c *connection, s record.Session) {
	if s.ID == c.listedAs {
		return
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.entries == nil {
		d.entries = make(map[string]listing)
	}
	delete(d.entries, c.listedAs)
	if c.listedAs = s.ID; s.ID != "" {
		d.entries[s.ID] = listing{s, c}
	}
}

func (d *directory) find(id string) (listing, bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	entry, ok := d.entries[id]
	return entry, ok
}

// Connected returns a session if its connection is open.
func (h *Host) Connected(id string) (record.Session, bool) {
	entry, ok := h.directory.find(id)
	return entry.session, ok
}

// Disconnect ends a session and closes its connection, if that is open. It does
// not wait for either.
func (h *Host) Disconnect(id string) {
	if entry, ok := h.directory.find(id); ok {
		entry.connection.unwanted.Store(true)
		_ = entry.connection.conn.SetReadDeadline(time.Now()) // It fails only if the connection has ended.
	}
}
