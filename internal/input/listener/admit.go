package listener

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"time"

	"bmpcollector/internal/config"
)

const (
	reasonNotAllowed   = "not_allowed"
	reasonTotalLimit   = "max_connections"
	reasonAddressLimit = "max_connections_per_address"
	reasonProxyHeader  = "proxy_header"
	reasonTLS          = "tls_handshake"
)

// ticket is an accepted connection on its way to the handler, with the slots
// that it holds.
type ticket struct {
	conn   net.Conn
	access *config.Access // as of its arrival
	router netip.AddrPort
	// proxied says that router is still the proxy's address.
	proxied                  bool
	holdsTotal, holdsAddress bool
}

// screen makes the checks that need no reading, so that a stranger costs no
// goroutine and takes no router's slot. It returns nil after a refusal.
func (l *Listener) screen(conn net.Conn) *ticket {
	t := &ticket{conn: conn, access: l.access.Load(), router: addrPort(conn.RemoteAddr())}
	t.proxied = contains(t.access.ProxyFrom, t.router.Addr())
	if t.proxied || l.admitAddress(t) {
		if t.holdsTotal = l.slots.takeTotal(t.access.MaxConnections); t.holdsTotal {
			return t
		}
		l.refuse(t, reasonTotalLimit, "too many connections", nil, fmt.Sprintf("raise --max-connections from %d", t.access.MaxConnections))
	}
	l.release(t)
	return nil
}

// admitAddress judges the router's real address.
func (l *Listener) admitAddress(t *ticket) bool {
	addr := t.router.Addr()
	if !contains(t.access.Allow, addr) {
		l.refuse(t, reasonNotAllowed, "the address is not allowed", nil, fmt.Sprintf("add %s to --allow", addr.WithZone("")))
		return false
	}
	limit := t.access.MaxConnectionsPerAddress
	if t.holdsAddress = l.slots.takeAddress(addr, limit); !t.holdsAddress {
		l.refuse(t, reasonAddressLimit, "too many from this address", nil, fmt.Sprintf("raise --max-connections-per-address from %d", limit))
	}
	return t.holdsAddress
}

func (l *Listener) serve(ctx context.Context, t *ticket, handle Handler) {
	defer l.release(t)
	if l.handshake(ctx, t) {
		handle(ctx, t.conn, t.router)
	}
}

// release frees the slots before it closes, so that a router which sees the
// close and connects again finds room.
func (l *Listener) release(t *ticket) {
	if t.holdsAddress {
		l.slots.freeAddress(t.router.Addr())
	}
	if t.holdsTotal {
		l.slots.freeTotal()
	}
	_ = t.conn.Close()
}

// handshake reads the PROXY header and runs TLS, within one time limit.
func (l *Listener) handshake(ctx context.Context, t *ticket) (ok bool) {
	if !t.proxied && t.access.TLS == nil {
		return true
	}
	socket := t.conn
	stop := context.AfterFunc(ctx, func() { _ = socket.Close() })
	_ = socket.SetDeadline(time.Now().Add(l.handshakeTimeout)) // fails only if closed, and then so does the read
	defer func() { ok = stop() && ok && socket.SetDeadline(time.Time{}) == nil }()
	// A health check connects and leaves; neither it nor a shutdown is a refusal.
	noteworthy := func(err error) bool { return ctx.Err() == nil && !errors.Is(err, errHealthCheck) }

	if t.proxied {
		conn, router, err := readProxyHeader(socket)
		if err != nil {
			if noteworthy(err) {
				l.refuse(t, reasonProxyHeader, "no valid PROXY header", err,
					"turn on the PROXY protocol at the proxy, or take this address out of --proxy-from")
			}
			return false
		}
		// A header that names nobody but the sender may be a health check's, so the
		// address is judged only once BMP has shown that it is a router's.
		if t.conn, t.proxied = conn, router == t.router; !t.proxied {
			if t.router = router; !l.admitAddress(t) {
				return false
			}
		}
	}
	if t.access.TLS != nil {
		conn := tls.Server(t.conn, withoutTickets(t.access.TLS))
		if err := conn.Handshake(); err != nil {
			if noteworthy(err) && !errors.Is(err, io.EOF) && (!t.proxied || !isSilence(err)) {
				l.refuse(t, reasonTLS, "the TLS handshake failed", err,
					"the router must use TLS, trust --tls-cert, and present a certificate if --tls-client-ca is set")
			}
			return false
		}
		t.conn = conn
	}
	if t.proxied {
		t.conn, ok = awaitBMP(t.conn)
		return ok && l.admitAddress(t)
	}
	return true
}

// withoutTickets stops the collector writing after the handshake. A router never
// reads, and closing a socket with unread data resets it, which discards the
// router's last messages.
func withoutTickets(c *tls.Config) *tls.Config {
	c = c.Clone()
	c.SessionTicketsDisabled = true
	return c
}

// refuse reports a refusal. err may be nil.
func (l *Listener) refuse(t *ticket, reason, cause string, err error, fix string) {
	log := l.log.With("from", t.router.String())
	if err != nil {
		log = log.With("error", err.Error())
	}
	log.Warn("connection refused: "+cause, "fix", fix)
	l.refused(Refusal{From: t.router, Reason: reason, Cause: cause, Fix: fix, Err: err})
}

func contains(ranges []netip.Prefix, addr netip.Addr) bool {
	// A link-local address arrives with its zone, and no prefix contains that.
	addr = addr.WithZone("")
	return slices.ContainsFunc(ranges, func(p netip.Prefix) bool { return p.Contains(addr) })
}
