package lookingglass

import (
	"fmt"
	"strings"

	"bmpcollector/internal/config"
	"bmpcollector/internal/selector"
)

// NameList is the answer of /api/v1/names.
type NameList struct {
	Peers       []selector.PeerRule `json:"peers,omitempty"`
	ASNs        map[uint32]string   `json:"asns"`
	Communities map[string]string   `json:"communities"`
	// HasFiles is false if only well-known communities have names, so that a client need not ask about others.
	HasFiles bool `json:"has_files"`
}

// Resolve makes a peer's name select the peers that have it. Every question that takes a
// peer begins with this.
func (g *Glass) Resolve(scope *selector.Tables) error {
	return config.ResolvePeers(g.Names, scope.Peers)
}

// named is the condition that a row's peer has the name: the first rule that matches decides.
func (s *statement) named(p selector.Peer) string {
	if p.Rules == nil {
		return "0"
	}
	var branches []string
	for _, rule := range *p.Rules {
		conditions := []string{"peer_type != 'loc-rib'"}
		if rule.Peer.IsValid() {
			conditions = append(conditions, "isIPAddressInRange(if(peer_ip = '', '::', peer_ip), "+s.text(rule.Peer.String())+")")
		}
		if rule.ASN != 0 {
			conditions = append(conditions, "peer_asn = "+s.number(rule.ASN))
		}
		if rule.Router.Name != "" {
			conditions = append(conditions, "("+s.isRouter(rule.Router)+")")
		}
		branches = append(branches, fmt.Sprintf("%s, %t", strings.Join(conditions, " AND "), strings.EqualFold(rule.Name, p.Name)))
	}
	return "multiIf(" + strings.Join(branches, ", ") + ", false)"
}
