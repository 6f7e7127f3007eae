package selector

import (
	"fmt"
	"net/netip"
	"regexp"
	"strings"

	"bmpcollector/event"
)

// Peer selects peers by their address, their peer_key or their name. One of the three is set.
type Peer struct {
	Addr netip.Addr
	Key  string
	// Name selects no peer until Rules is set, which package names does.
	Name  string
	Rules *[]PeerRule
}

// PeerRule gives a name to some peers. A criterion that is zero matches all. Of several
// rules, the first that matches decides.
type PeerRule struct {
	Name   string       `json:"name"`
	Peer   netip.Prefix `json:"peer,omitzero"`
	ASN    uint32       `json:"asn,omitempty"`
	Router Router       `json:"router,omitzero"`
}

// Matches reports whether the rule is about this peer of this router. A Loc-RIB is no peer.
func (r *PeerRule) Matches(router string, routerIP netip.Addr, peer *event.Peer) bool {
	return (r.ASN == 0 || r.ASN == peer.PeerASN) && (!r.Peer.IsValid() || r.Peer.Contains(peer.PeerIP)) &&
		(r.Router.Name == "" || r.Router.Matches(router, routerIP)) && peer.PeerType != "loc-rib"
}

var (
	peerKey         = regexp.MustCompile(`^[0-9a-f]{16}[\w-]*$`)
	mistypedAddress = regexp.MustCompile(`^(?:[\d./]*|[[\]0-9a-f]*:[[\]0-9a-f:./]*)$`)
)

// ParsePeer reads an address, a peer_key or a name.
func ParsePeer(text string) (Peer, error) {
	if addr, err := ParseAddr(text); err == nil {
		return Peer{Addr: addr}, nil
	}
	switch lower := strings.ToLower(text); {
	case peerKey.MatchString(lower):
		return Peer{Key: lower}, nil
	case mistypedAddress.MatchString(lower):
		return Peer{}, fmt.Errorf("%q is neither a peer's address nor its peer_key or name", text)
	}
	return Peer{Name: text}, nil
}

// Matches reports whether p selects this peer of this router.
func (p Peer) Matches(router string, routerIP netip.Addr, peer *event.Peer) bool {
	switch {
	case p.Addr.IsValid():
		return p.Addr == peer.PeerIP
	case p.Rules == nil:
		return p.Name == "" && p.Key == peer.Key()
	}
	for i := range *p.Rules {
		if rule := &(*p.Rules)[i]; rule.Matches(router, routerIP, peer) {
			return strings.EqualFold(rule.Name, p.Name)
		}
	}
	return false
}

func (p Peer) String() string {
	if p.Addr.IsValid() {
		return p.Addr.String()
	}
	return p.Key + p.Name
}
