package forward

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	proxyproto "github.com/pires/go-proxyproto"

	"bmpcollector/sinks"
)

// Each forwarded session would arrive as a new one, and be forwarded in its turn.
var errOwnListener = errors.New("that is this collector's own listener (--listen), so each session would go round for ever")

func (s *Station) dial(ctx context.Context) (*net.TCPConn, error) {
	dialer := net.Dialer{
		Timeout: s.timing.dial,
		// As with routers, a station that has vanished is found within a minute.
		KeepAliveConfig: net.KeepAliveConfig{Enable: true, Idle: 30 * time.Second, Interval: 10 * time.Second, Count: 3},
		// A name may resolve differently each time, so this looks at the address itself.
		Control: func(_, address string, _ syscall.RawConn) error {
			if target, err := netip.ParseAddrPort(address); err == nil && reaches(target, s.Own) {
				return errOwnListener
			}
			return nil
		},
	}
	conn, err := dialer.DialContext(ctx, "tcp", s.Address)
	if err != nil {
		return nil, err
	}
	return conn.(*net.TCPConn), nil
}

// Check refuses a station that is plainly the collector's own listener. It looks up no
// name, since each connection is checked again when it is made.
func Check(stations []string, listen string) error {
	for _, station := range stations {
		if target, ok := literal(station); ok {
			if own, ok := literal(listen); ok && reaches(target, own) {
				return fmt.Errorf("--forward %s: %w; %w", station, errOwnListener, sinks.ErrSettings)
			}
		}
	}
	return nil
}

// literal reads a HOST:PORT whose host needs no lookup.
func literal(address string) (netip.AddrPort, bool) {
	host, portText, _ := net.SplitHostPort(address)
	if host == "" {
		host = "::"
	} else if strings.EqualFold(host, "localhost") {
		host = "127.0.0.1"
	}
	addr, addrErr := netip.ParseAddr(host)
	port, portErr := strconv.ParseUint(portText, 10, 16)
	return netip.AddrPortFrom(addr, uint16(port)), addrErr == nil && portErr == nil
}

// reaches reports whether a connection to target would arrive at a socket of this
// machine that is bound to own.
func reaches(target, own netip.AddrPort) bool {
	to, bound := target.Addr().Unmap().WithZone(""), own.Addr().Unmap().WithZone("")
	switch {
	case !own.IsValid() || target.Port() != own.Port():
		return false
	case to.IsUnspecified(): // The kernel takes that for loopback.
		return bound.IsUnspecified() || bound.IsLoopback()
	case !bound.IsUnspecified():
		return to == bound
	case to.IsLoopback():
		return true
	}
	local, _ := net.InterfaceAddrs()
	return slices.ContainsFunc(local, func(a net.Addr) bool {
		network, ok := a.(*net.IPNet)
		return ok && network.IP.Equal(to.AsSlice())
	})
}

// proxyHeader names the router as the source of conn. The journal does not keep the
// router's port, so that of conn stands in, which also differs from session to session.
func proxyHeader(router netip.Addr, conn *net.TCPConn) *proxyproto.Header {
	source, station := *conn.LocalAddr().(*net.TCPAddr), *conn.RemoteAddr().(*net.TCPAddr)
	if router.IsValid() {
		source.IP = router.AsSlice()
	}
	// A header has one address family, and the router's decides.
	protocol := proxyproto.TCPv6
	if source.IP.To4() != nil {
		if protocol = proxyproto.TCPv4; station.IP.To4() == nil {
			station.IP = net.IPv4zero
		}
	}
	return &proxyproto.Header{Version: 2, Command: proxyproto.PROXY, TransportProtocol: protocol, SourceAddr: &source, DestinationAddr: &station}
}
