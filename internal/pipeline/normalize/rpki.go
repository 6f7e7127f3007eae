package normalize

import (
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

// roleAfter returns the role of a peer after a Peer Up. One whose OPENs name no role
// leaves it as it was, since routers send several for one BGP session.
func roleAfter(before uint8, o *opens) uint8 {
	if role := rpki.NeighbourRole(o.local.names, o.remote.names); role != 0 {
		return uint8(role)
	}
	return before
}
