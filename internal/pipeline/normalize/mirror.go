package normalize

import (
	"cmp"
	"fmt"

	"bmpcollector/event"
)

// maxMirroredRoutes keeps a mirror event small enough for one Kafka record. An UPDATE
// of the classic 4,096 bytes cannot have more.
const maxMirroredRoutes = 4096

// mirrored reads the UPDATE in a Route Mirroring message as the peer's other UPDATEs
// are read. It returns nil if pdu is something else.
func (s *routeReader) mirrored(c *updateContext, pdu []byte) *event.MirroredUpdate {
	body, _, err := cutUpdate(pdu)
	if err != nil || c.record.Legacy {
		return nil
	}
	// Routers mirror what is broken, so it must teach nothing about the peer.
	c.peer, c.isMirror = new(*c.peer), true
	c.rib, c.view = viewOf(&c.header)
	if err := decodeUpdate(c, body, &s.update); err != nil {
		return &event.MirroredUpdate{Error: fmt.Sprint("bad UPDATE: ", err)}
	}
	m := &event.MirroredUpdate{EndOfRIB: s.update.EndOfRIB}
	if _, err := s.readBlocks(c); err != nil {
		m.Error = err.Error()
	}
	if len(s.routes) > maxMirroredRoutes {
		m.Error = cmp.Or(m.Error, fmt.Sprintf("too many routes: only the first %d of %d are listed", maxMirroredRoutes, len(s.routes)))
	}
	for i := range min(len(s.routes), maxMirroredRoutes) {
		r := &s.routes[i]
		route := event.MirroredRoute{
			Action: r.Action, Family: r.Family, RD: r.RD, Prefix: r.Prefix, NLRIKey: r.NLRIKey, PathID: r.PathID,
			Labels: r.Labels, NLRI: r.NLRI, SRv6SID: r.SRv6SID,
		}
		if r.Attributes != nil {
			if route.NextHop = r.NextHop; m.Attributes == nil {
				m.Attributes = r.Attributes
			}
		}
		m.Routes = append(m.Routes, route)
	}
	return m
}
