package listener

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"syscall"

	proxyproto "github.com/pires/go-proxyproto"
)

// errHealthCheck marks a connection that a proxy made for itself.
var errHealthCheck = errors.New("the proxy's own connection")

// longestV1Header is from section 2.1 of the PROXY protocol specification.
const longestV1Header = 107

// readProxyHeader consumes a PROXY header of version 1 or 2. It returns the
// rest of the stream and the address that the header names. For LOCAL and
// UNKNOWN, which name none, that is the socket's own, as the specification asks.
func readProxyHeader(conn net.Conn) (net.Conn, netip.AddrPort, error) {
	r := bufio.NewReader(conn)
	first, err := r.Peek(1)
	if errors.Is(err, io.EOF) || errors.Is(err, syscall.ECONNRESET) {
		err = errHealthCheck
	}
	if err != nil {
		return nil, netip.AddrPort{}, err
	}
	if first[0] == 'P' {
		if err := awaitLine(r); err != nil {
			return nil, netip.AddrPort{}, err
		}
	}
	header, err := proxyproto.Read(r)
	if err != nil {
		return nil, netip.AddrPort{}, err
	}
	router := addrPort(conn.RemoteAddr())
	if !header.Command.IsLocal() { // The library reads UNKNOWN as LOCAL.
		source, _, ok := header.TCPAddrs()
		if !ok {
			return nil, netip.AddrPort{}, errors.New("the header names no TCP address")
		}
		router = addrPort(source)
	}
	if ahead, _ := r.Peek(r.Buffered()); len(ahead) > 0 {
		conn = &prefixedConn{conn, ahead}
	}
	return conn, router, nil
}

// awaitBMP reports whether a BMP message starts on conn before its deadline, and
// returns a connection on which that message is still whole. A router speaks at
// once, whereas a health check leaves, stays silent or speaks another protocol.
func awaitBMP(conn net.Conn) (net.Conn, bool) {
	version := make([]byte, 1)
	if _, err := io.ReadFull(conn, version); err != nil {
		return conn, false
	}
	return &prefixedConn{conn, version}, version[0] == 3 || version[0] == 4
}

// isSilence reports whether err means that the other side left or said nothing.
func isSilence(err error) bool {
	return errors.Is(err, syscall.ECONNRESET) || errors.Is(err, os.ErrDeadlineExceeded)
}

// awaitLine buffers a version 1 header, because the library rejects one that
// TCP delivered in pieces. It leaves an overlong line to the library.
func awaitLine(r *bufio.Reader) error {
	for n := 1; n <= longestV1Header; n = r.Buffered() + 1 {
		if _, err := r.Peek(n); err != nil {
			return err
		}
		if have, _ := r.Peek(r.Buffered()); bytes.IndexByte(have, '\n') >= 0 {
			break
		}
	}
	return nil
}

// prefixedConn returns the bytes that were read along with the header, and then
// reads straight from the socket.
type prefixedConn struct {
	net.Conn
	ahead []byte
}

func (c *prefixedConn) Read(p []byte) (int, error) {
	if c.ahead == nil {
		return c.Conn.Read(p)
	}
	n := copy(p, c.ahead)
	if c.ahead = c.ahead[n:]; len(c.ahead) == 0 {
		c.ahead = nil
	}
	return n, nil
}
