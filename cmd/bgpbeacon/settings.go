package main

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/osrg/gobgp/v4/pkg/packet/bgp"
	"github.com/spf13/pflag"

	"bmpcollector/tsvector"
)

// The password is no flag, because every user can read a command line.
const passwordVariable = "BGPBEACON_PASSWORD"

const minInterval = 100 * time.Millisecond

// settings is the command line, checked.
type settings struct {
	peer         netip.AddrPort
	localAddress netip.Addr
	password     string
	asn, peerASN uint32
	routerID     netip.Addr

	prefixes           []netip.Prefix
	nextHop4, nextHop6 netip.Addr // unspecified means the session's local address
	communities        []uint32
	code               uint8
	format             tsvector.Format
	stratum            uint8

	interval time.Duration
	count    uint
}

// options is the command line as typed. Flags that need no conversion go
// straight into the settings.
type options struct {
	settings                             settings
	peer, localAddress, routerID, format string
	nextHops, communities                []string
	allowExport                          bool
}

func (o *options) register(f *pflag.FlagSet) {
	s := &o.settings
	f.SortFlags = false
	f.StringVar(&o.peer, "peer", "", "the router's `address`, with :port unless it is 179 (required)")
	f.Uint32Var(&s.asn, "asn", 0, "the beacon's AS `number` (required)")
	f.StringVar(&o.routerID, "router-id", "", "the beacon's BGP identifier, an IPv4 `address` (required)")
	f.Uint32Var(&s.peerASN, "peer-asn", 0, "the router's AS `number` (default: as --asn)")
	f.StringVar(&o.localAddress, "local-address", "", "the `address` to connect from")
	f.StringSliceVar(&o.nextHops, "next-hop", nil, "next hop `addresses`, one per family (default: the session's local address)")
	f.DurationVar(&s.interval, "interval", time.Minute, "mean time between announcements; the prefixes are withdrawn for half of it")
	f.UintVar(&s.count, "count", 0, "exit after `N` announcements (default: never)")
	f.StringSliceVar(&o.communities, "community", nil, "`communities` to add, as 64500:1")
	f.BoolVar(&o.allowExport, "allow-export", false, "leave out NO_EXPORT, so that the prefixes can leave the router's AS")
	f.Uint8Var(&s.code, "bgp-ts-code", 255, "the attribute's type `code`, as in the collector")
	f.StringVar(&o.format, "format", "02", "the `draft` whose format to use: 02 or 00")
	f.Uint8Var(&s.stratum, "stratum", 0, "the NTP `stratum` to report while the clock is synchronized (default: unspecified)")
}

func (o *options) resolve(prefixes []string) (settings, error) {
	s := o.settings
	s.peerASN = cmp.Or(s.peerASN, s.asn)
	s.password = os.Getenv(passwordVariable)
	switch {
	case o.peer == "" || s.asn == 0 || o.routerID == "":
		return s, errors.New("--peer, --asn and --router-id are required")
	case s.interval < minInterval:
		return s, fmt.Errorf("--interval %v: must be at least %v", s.interval, minInterval)
	case s.stratum >= stratumUnsynchronized:
		return s, fmt.Errorf("--stratum %d: must be at most 15", s.stratum)
	case s.code <= uint8(bgp.BGP_ATTR_TYPE_PREFIX_SID) || s.code == 128:
		// A router that knows the code would find the attribute malformed, and
		// might reset its sessions.
		return s, fmt.Errorf("--bgp-ts-code %d: the code belongs to another attribute", s.code)
	}
	switch o.format {
	case "02":
		s.format = tsvector.Draft02
	case "00":
		s.format = tsvector.Draft00
	default:
		return s, fmt.Errorf("--format %q: must be 02 or 00", o.format)
	}
	if err := o.resolveSession(&s); err != nil {
		return s, err
	}
	if err := o.resolveCommunities(&s); err != nil {
		return s, err
	}
	err := o.resolveRoutes(&s, prefixes)
	return s, err
}

func (o *options) resolveSession(s *settings) (err error) {
	if addr, err := netip.ParseAddr(o.peer); err == nil {
		s.peer = netip.AddrPortFrom(addr, bgp.BGP_PORT)
	} else if s.peer, err = netip.ParseAddrPort(o.peer); err != nil || s.peer.Port() == 0 {
		return fmt.Errorf("--peer %q: must be an IP address, or an address and a port", o.peer)
	}
	if s.routerID, err = netip.ParseAddr(o.routerID); err != nil || !s.routerID.Is4() || s.routerID.IsUnspecified() {
		return fmt.Errorf("--router-id %q: must be an IPv4 address other than 0.0.0.0", o.routerID)
	}
	if o.localAddress == "" {
		return nil
	}
	if s.localAddress, err = netip.ParseAddr(o.localAddress); err != nil || s.localAddress.Is4() != s.peer.Addr().Is4() {
		return fmt.Errorf("--local-address %q: must be an IP address of the peer's family", o.localAddress)
	}
	return nil
}

func (o *options) resolveCommunities(s *settings) error {
	if !o.allowExport {
		s.communities = []uint32{uint32(bgp.COMMUNITY_NO_EXPORT)}
	}
	for _, text := range o.communities {
		left, right, _ := strings.Cut(text, ":")
		high, errHigh := strconv.ParseUint(left, 10, 16)
		low, errLow := strconv.ParseUint(right, 10, 16)
		if errHigh != nil || errLow != nil {
			return fmt.Errorf("--community %q: must be two numbers up to 65535, as 64500:1", text)
		}
		s.communities = append(s.communities, uint32(high<<16|low))
	}
	return nil
}

func (o *options) resolveRoutes(s *settings, prefixes []string) error {
	s.nextHop4, s.nextHop6 = netip.IPv4Unspecified(), netip.IPv6Unspecified()
	for _, text := range o.nextHops {
		addr, err := netip.ParseAddr(text)
		if err != nil || !s.nextHop(addr).IsUnspecified() {
			return fmt.Errorf("--next-hop %q: give at most one IPv4 and one IPv6 address", text)
		}
		if addr.Is4() {
			s.nextHop4 = addr
		} else {
			s.nextHop6 = addr
		}
	}
	if len(prefixes) == 0 {
		return errors.New("name at least one prefix to announce")
	}
	for _, text := range prefixes {
		p, err := netip.ParsePrefix(text)
		switch {
		case err != nil:
			return fmt.Errorf("%q is not a prefix such as 198.51.100.0/24", text)
		case p != p.Masked():
			return fmt.Errorf("prefix %s has host bits set; its network is %s", p, p.Masked())
		case p.Bits() == 0:
			return fmt.Errorf("prefix %s: a default route would draw real traffic", p)
		case slices.Contains(s.prefixes, p):
			return fmt.Errorf("prefix %s is given twice", p)
		case p.Addr().Is4() != s.peer.Addr().Is4() && s.nextHop(p.Addr()).IsUnspecified():
			return fmt.Errorf("prefix %s is not of the peer's family, so it needs a --next-hop of its own", p)
		}
		s.prefixes = append(s.prefixes, p)
	}
	return nil
}

// nextHop returns the next hop for the family of addr.
func (s *settings) nextHop(addr netip.Addr) netip.Addr {
	if addr.Is4() {
		return s.nextHop4
	}
	return s.nextHop6
}
