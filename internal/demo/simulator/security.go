package simulator

import (
	"encoding/json"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/bgpwrite"
	"bmpcollector/internal/config"
	"bmpcollector/internal/selector"
)

const (
	hijackerASN = 64666
	beaconAddr  = "172.16.9.1"
)

// The space of the network's customers, which it watches.
var (
	customerSpace = netip.MustParsePrefix("172.20.0.0/16")
	beaconSpace   = netip.MustParsePrefix("203.0.113.0/24")
)

// Protect gives a collector the simulated network's ROAs, ASPAs and watch list, except where
// s has its own. It writes the ROAs and ASPAs to a file in dir, which it leaves alone if it
// is there already.
func Protect(s *config.Security, dir string, opts Options) error {
	n := newNetwork(opts, time.Now())
	if len(s.Watch) == 0 {
		s.Watch = []event.WatchRule{
			{Prefix: customerSpace, Origins: []uint32{n.flapping.asn}, MaxLength: 25, Upstreams: []uint32{ownASN, n.transitB.asn}},
			{Prefix: beaconSpace, Origins: []uint32{n.beacon.asn}, MaxLength: 24},
		}
	}
	if len(s.Caches) > 0 || s.File != "" {
		return nil
	}
	s.File = filepath.Join(dir, "roas.json")
	if _, err := os.Stat(s.File); err == nil {
		return nil
	}
	return os.WriteFile(s.File, n.rpkiExport().text(), 0o600)
}

// Tune fits the thresholds of incidents to the simulated network's small tables, unless they were
// given. It mutes the beacon, which comes and goes on purpose.
func Tune(s *config.Settings) {
	if !s.Given("incident-routes") {
		s.Incidents.Routes = 10
	}
	if beacon, err := selector.ParsePeer(beaconAddr); err == nil && !s.Given("mute-peers") {
		s.Incidents.MutedPeers = []selector.Peer{beacon}
	}
}

// export is the JSON of rpki-client.
type export struct {
	ROAs  []roa  `json:"roas"`
	ASPAs []aspa `json:"aspas"`
}

func (e export) text() []byte {
	text, _ := json.MarshalIndent(e, "", " ") // None of its types can fail.
	return text
}

type roa struct {
	Prefix    netip.Prefix `json:"prefix"`
	MaxLength int          `json:"maxLength"`
	ASN       uint32       `json:"asn"`
}

type aspa struct {
	Customer  uint32   `json:"customer_asid"`
	Providers []uint32 `json:"providers"`
}

// rpkiExport signs two thirds of the Internet, with a few of the usual mistakes.
func (n *network) rpkiExport() export {
	e := export{
		ROAs: []roa{{customerSpace, 25, n.flapping.asn}, {beaconSpace, 24, n.beacon.asn}},
		ASPAs: []aspa{
			{n.transitA.asn, []uint32{0}}, {n.transitB.asn, []uint32{0}}, {n.flapping.asn, []uint32{ownASN, n.transitB.asn}},
		},
	}
	for i, o := range n.transitA.offers {
		signed := roa{o.prefix, o.prefix.Bits(), o.path.asPath[len(o.path.asPath)-1]}
		switch {
		case i%3 == 2:
			continue
		case i%30 == 10: // Only the aggregate was signed.
			signed.Prefix, signed.MaxLength = netip.PrefixFrom(o.prefix.Addr(), o.prefix.Bits()-1).Masked(), o.prefix.Bits()-1
		case i%60 == 19: // The prefix has moved to another AS.
			signed.ASN++
		}
		e.ROAs = append(e.ROAs, signed)
	}
	return e
}

// hijack has a stranger announce part of a customer's space for half a minute. The
// network does not drop invalid routes, so all of its routers take it.
func (n *network) hijack() {
	p := n.transitA
	stolen := offer{unicast(netip.MustParsePrefix("172.20.12.0/24")), path{asPath: []uint32{p.asn, hijackerASN}, nextHop: p.addr}}
	p.announce(stolen)
	n.after(30*time.Second, func() { p.withdraw(stolen) })
}

// leak has a customer pass on routes of its other provider for half a minute. The
// origins are right, so only ASPA and the Only-To-Customer attribute show it.
func (n *network) leak() {
	p, provider := n.flapping, n.transitB
	for _, o := range provider.offers[3:6] {
		o.path = path{
			asPath: slices.Concat([]uint32{p.asn}, o.path.asPath), nextHop: p.addr,
			extra: bgpwrite.Attr(0xC0, bgpparse.AttrOnlyToCustomer, []byte{0, 0, byte(provider.asn >> 8), byte(provider.asn)}),
		}
		p.announce(o)
		n.after(30*time.Second, func() { p.withdraw(o) })
	}
}

// role returns the Role capability (RFC 9234) that the router sends to an external neighbour.
func (p *peer) role() []bgpparse.Capability {
	const asProvider, asRouteServerClient, asCustomer, asPeer = 0, 2, 3, 4
	role, external := map[relation]byte{transit: asCustomer, exchange: asPeer, customer: asProvider}[p.relation]
	if !external || p.vrf != "" {
		return nil
	}
	if p.addPath {
		role = asRouteServerClient
	}
	return []bgpparse.Capability{{Code: 9, Value: []byte{role}}}
}
