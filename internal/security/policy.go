package security

import (
	"net/netip"
	"slices"
	"strings"

	"bmpcollector/event"
	"bmpcollector/internal/config"
	"bmpcollector/internal/security/rpki"
	"bmpcollector/internal/security/watch"
)

// policy is the part of the settings that a reload replaces.
type policy struct {
	watch  *watch.List
	damper *watch.Damper
	roles  []roleEntry
}

// roleEntry is a config.PeerRole, ready to be matched.
type roleEntry struct {
	config.PeerRole
	routerIP netip.Addr
	role     rpki.Role // 0 for an internal neighbour.
}

func newPolicy(s *config.Security) *policy {
	p := &policy{watch: watch.New(s.Watch), damper: new(watch.Damper)}
	for _, given := range s.Roles {
		entry := roleEntry{PeerRole: given}
		entry.routerIP, _ = netip.ParseAddr(given.Router) // It may be a name.
		if role := rpki.Provider + rpki.Role(slices.Index(config.RoleNames, given.Role)); role <= rpki.Peer {
			entry.role = role
		}
		p.roles = append(p.roles, entry)
	}
	return p
}

// roleOf returns the role of an event's peer. A setting overrules what the OPENs declared.
func (p *policy) roleOf(e *event.Envelope, declared rpki.Role) (role rpki.Role, internal bool) {
	for i := range p.roles {
		if entry := &p.roles[i]; entry.matches(e) {
			return entry.role, entry.role == 0
		}
	}
	return declared, false
}

func (entry *roleEntry) matches(e *event.Envelope) bool {
	return (entry.ASN == 0 || entry.ASN == e.PeerASN) &&
		(!entry.Peer.IsValid() || entry.Peer.Contains(e.PeerIP)) &&
		(entry.Named == nil || entry.Named[0].Matches(e.Router, e.RouterIP, e.Peer)) &&
		(entry.Router == "" || strings.EqualFold(entry.Router, e.Router) || entry.routerIP.IsValid() && entry.routerIP == e.RouterIP)
}

// isOurs reports whether an AS in a path is part of the operator's own network.
func (p *policy) isOurs(asn uint32) bool {
	private := asn >= 64512 && asn <= 65534 || asn >= 4200000000 // RFC 6996
	return private || slices.ContainsFunc(p.roles, func(entry roleEntry) bool { return entry.ASN == asn && entry.role == 0 })
}
