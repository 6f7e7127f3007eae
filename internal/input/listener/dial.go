package listener

import (
	"context"
	"math/rand/v2"
	"net"
	"net/netip"
	"syscall"
	"time"

	"bmpcollector/internal/config"
	"bmpcollector/internal/wait"
)

// keepDialing holds one connection to a router that waits to be called (RFC
// 7854, section 3.2). The operator named it, so neither the allow-list nor the
// limits apply.
func (l *Listener) keepDialing(ctx context.Context, target string, handle Handler) {
	dialer := net.Dialer{Timeout: l.handshakeTimeout, KeepAliveConfig: keepAlive, Control: l.signDial}
	dialer.SetMultipathTCP(false)
	for pause := l.firstRedial; ; pause = min(2*pause, l.lastRedial) {
		conn, err := dialer.DialContext(ctx, "tcp", target)
		if err == nil {
			start := time.Now()
			handle(ctx, conn, addrPort(conn.RemoteAddr()))
			_ = conn.Close()
			// Each connection costs the router a table dump, so one that
			// ends at once must not reset the backoff.
			if time.Since(start) > l.lastRedial {
				pause = l.firstRedial
			}
		} else if ctx.Err() == nil {
			l.log.Warn("cannot dial a router; retrying", "router", target, "error", err, "within", pause)
		}
		// Jitter keeps routers that were lost together from dumping together.
		if wait.For(ctx, pause/2+rand.N(pause/2)) != nil {
			return
		}
	}
}

// signDial gives the socket the key of the address that the name resolved to.
func (l *Listener) signDial(_, address string, raw syscall.RawConn) error {
	target, err := netip.ParseAddrPort(address)
	if err != nil {
		return err
	}
	addr := target.Addr().Unmap().WithZone("")
	keys := map[netip.Prefix]config.Secret{}
	for prefix, key := range l.access.Load().MD5 {
		if prefix.Contains(addr) {
			keys[prefix] = key
		}
	}
	return changeMD5(raw, nil, keys)
}
