package clickhouse

import "bmpcollector/event"

func (g *group) incident(b *event.Incident) {
	g.text("id", b.ID)
	g.number("revision", uint32Type, uint64(b.Revision))
	g.word("kind", string(b.Kind))
	g.word("severity", string(b.Severity))
	g.word("state", string(b.State))
	g.number("started", timeType, uint64(b.Started))
	g.nonZero("ended", maybeTime, uint64(b.Ended))
	g.text("summary", b.Summary)
	g.texts("routers", b.Routers)
	g.word("cause", b.Cause)
	g.nonZero("flaps", maybeUint32, uint64(b.Flaps))
	var prefix string
	if b.Prefix.IsValid() {
		prefix = b.Prefix.String()
	}
	g.text("prefix", prefix)
	g.numbers("asns", b.ASNs)
	g.nonZero("routes", maybeUint64, b.Routes)
	optional(g, "lost", maybeUint64, b.Lost)
	optional(g, "moved", maybeUint64, b.Moved)
	nested(g, "evidence", b.Evidence, len(b.Evidence) > 0)
}
