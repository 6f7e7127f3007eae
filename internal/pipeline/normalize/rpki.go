package normalize

import (
	"net/netip"

	"bmpcollector/bgpparse"
	"bmpcollector/internal/pipeline/record"
	"bmpcollector/internal/security"
	"bmpcollector/internal/security/rpki"
)

// openLedger prepares for the verdicts of a record.
func (n *Normalizer) openLedger(r *record.Record) {
	if n.Guard != nil {
		n.out.ledger.Judge(n.Guard, security.Peering{LocalASN: r.Peer.LocalASN, Role: rpki.Role(r.Peer.Role)})
	} else {
		n.out.ledger.Replay(r.Judgement)
	}
}

// closeLedger emits the alerts of a record, after all of its other events. If the record
// was judged, it stores the verdicts and the alerts in it.
func (n *Normalizer) closeLedger(r *record.Record) {
	alerts, judgement := n.out.ledger.Close(n.out.idx)
	if n.Guard != nil {
		r.Judgement = judgement
	}
	for ; len(alerts) > 0; alerts = alerts[min(len(alerts), n.out.chunk):] {
		n.out.emit(alerts[:min(len(alerts), n.out.chunk)])
	}
}

// judgePlain gives verdicts on a field of prefixes that countPrefixes has checked. It
// returns false if that takes their events.
func (s *routeReader) judgePlain(c *updateContext, b *bgpparse.Block, withIDs bool) bool {
	a := &s.update.Attributes
	hasOTC := a.Has(bgpparse.AttrOnlyToCustomer)
	if !c.ledger.Wants(hasOTC) {
		return true
	}
	if hasOTC || !a.Has(bgpparse.AttrASPath) || len(a.ASPath.ASNs) == 0 || !a.ASPath.IsSequence() {
		return false
	}
	prefixes := c.ledger.Prefixes[:0]
	for data := b.Data; len(data) > 0; {
		if withIDs {
			data = data[4:]
		}
		bits := int(data[0])
		var octets [16]byte
		data = data[1+copy(octets[:], data[1:1+(bits+7)/8]):]
		addr := netip.AddrFrom4([4]byte(octets[:]))
		if b.Family == bgpparse.IPv6Unicast {
			addr = netip.AddrFrom16(octets)
		}
		prefixes = append(prefixes, netip.PrefixFrom(addr, bits))
	}
	c.ledger.Prefixes = prefixes
	return c.ledger.JudgePrefixes(&c.envelope.Envelope, c.rib, a.ASPath.ASNs)
}

// roleAfter returns the role of a peer after a Peer Up. One whose OPENs name no role
// leaves it as it was, since routers send several for one BGP session.
func roleAfter(before uint8, o *opens) uint8 {
	if role := rpki.NeighbourRole(o.local.names, o.remote.names); role != 0 {
		return uint8(role)
	}
	return before
}
