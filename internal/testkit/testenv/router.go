package testenv

import (
	"net"
	"os"
	"strconv"
	"strings"
	"testing"
)

// Router describes a live BGP speaker on loopback.
type Router struct {
	Name  string // its BMP sysName
	ASN   uint32
	Host  byte   // it has the address 127.0.0.Host and the BGP ID 10.0.0.Host
	Port  int    // where it listens for BGP
	BMP   string // the collector's host:port; empty for none
	Peers []Peer
	// Only GoBGP takes these: more configuration, and its working directory.
	Extra, Dir string
}

// Peer is a neighbour of a [Router], for IPv4 and IPv6 unicast.
type Peer struct {
	ASN     uint32
	Host    byte
	Port    int  // where to connect; with 0 the router waits for the peer
	Client  bool // the router reflects routes for this peer
	AddPath bool // a GoBGP takes several paths from this peer, as FRR always does
}

// Addr returns the router's address.
func (r Router) Addr() string { return loopback(r.Host) }

// ID returns the router's BGP identifier.
func (r Router) ID() string { return "10.0.0." + strconv.Itoa(int(r.Host)) }

// Endpoint returns the host:port on which the router listens.
func (r Router) Endpoint() string { return net.JoinHostPort(r.Addr(), strconv.Itoa(r.Port)) }

// Active describes r to a neighbour that connects to it.
func (r Router) Active() Peer { return Peer{ASN: r.ASN, Host: r.Host, Port: r.Port} }

// Passive describes r to a neighbour that waits for it.
func (r Router) Passive() Peer { return Peer{ASN: r.ASN, Host: r.Host} }

// Addr returns the peer's address.
func (p Peer) Addr() string { return loopback(p.Host) }

func loopback(host byte) string { return "127.0.0." + strconv.Itoa(int(host)) }

// documentedBMP returns the BMP configuration that docs/routers.md gives under
// heading, with the page's example values replaced by the router's.
func (r Router) documentedBMP(t testing.TB, heading string) string {
	t.Helper()
	if r.BMP == "" {
		return ""
	}
	host, port, err := net.SplitHostPort(r.BMP)
	must(t, err)
	const exampleCollector = "192.0.2.10"
	config := DocBlock(t, "routers.md", heading)
	if !strings.Contains(config, exampleCollector) {
		t.Fatalf("the %s example must name the collector %s, or the router would leave loopback", heading, exampleCollector)
	}
	return strings.NewReplacer(exampleCollector, host, "11019", port,
		"64500", strconv.Itoa(int(r.ASN)), "edge1", r.Name).Replace(config)
}

func writeConfig(t testing.TB, path, text string) string {
	t.Helper()
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}
