package clickhouse

import (
	"math"
	"net/netip"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/text/render"
)

var (
	timesType = tupleOf(field{"trigger", maybeTime}, field{"export", maybeTime},
		field{"adj_rib_in", maybeTime}, field{"loc_rib", maybeTime}, field{"adj_rib_out", maybeTime})
	tlvList = arrayOf(tupleOf(field{"type", uint16Type}, field{"enterprise", uint32Type},
		field{"index", uint16Type}, field{"value", stringType}))
	aggregatorType = tupleOf(field{"asn", maybeUint32}, field{"address", stringType})
	attributeList  = arrayOf(tupleOf(field{"code", uint8Type}, field{"flags", uint8Type}, field{"value", stringType}))
	statList       = arrayOf(tupleOf(field{"code", uint16Type}, field{"enterprise", uint32Type}, field{"name", stringType},
		field{"family", stringType}, field{"value", maybeUint64}, field{"raw", stringType}))
	hopList = arrayOf(tupleOf(field{"asn", uint32Type}, field{"router_id", stringType}, field{"summary", boolType},
		field{"received", maybeTime}, field{"sent", maybeTime}, field{"synced", boolType}, field{"stratum", uint8Type},
		field{"stale", boolType}, field{"hold_us", maybeInt64}, field{"transit_us", maybeInt64}))
)

func (g *group) envelope(e *event.Envelope) {
	g.word("collector", e.Collector)
	g.word("session", e.Session)
	g.column("msg", uint64Type).begin().number(e.Msg) // Even 0, so that there is a column to send.
	g.word("router", e.Router)
	g.address("router_ip", e.RouterIP)
	g.number("received", timeType, uint64(e.Received))
	optional(g, "seq", maybeUint64, e.Seq)
	g.flag("late", e.Late)
	g.number("gap_msg", uint64Type, e.GapMsg)
	g.nonZero("router_time", maybeTime, uint64(e.RouterTime))
	if c, t := g.column("times", timesType), &e.Times; *t != (event.Times{}) {
		c.begin().maybe(knownTime(t.Trigger)).maybe(knownTime(t.Export))
		c.maybe(knownTime(t.AdjRIBIn)).maybe(knownTime(t.LocRIB)).maybe(knownTime(t.AdjRIBOut))
	}
	c := g.list("unknown_tlvs", tlvList, len(e.UnknownTLVs))
	for _, tlv := range e.UnknownTLVs {
		c.element().number(uint64(tlv.Type)).number(uint64(tlv.Enterprise)).number(uint64(tlv.Index))
		putString(c, g.hexText(tlv.Value))
	}
	g.texts("quirks", e.Quirks)
}

func (g *group) peer(p *event.Peer) {
	g.address("peer_ip", p.PeerIP)
	g.number("peer_asn", uint32Type, uint64(p.PeerASN))
	g.address("peer_id", p.PeerID)
	g.word("peer_type", p.PeerType)
	g.word("peer_rd", p.PeerRD)
	g.word("table", p.Table)
	g.word("peer_key", p.Key())
}

func (g *group) routeKey(k *event.RouteKey) {
	g.word("rib", string(k.RIB))
	g.word("family", k.Family.String())
	g.word("rd", k.RD)
	if c := g.column("prefix", stringType); k.Prefix.IsValid() {
		g.scratch = render.Prefix(g.scratch[:0], k.Prefix)
		putString(c.begin(), g.scratch)
	}
	g.text("nlri_key", k.NLRIKey)
	optional(g, "path_id", maybeUint32, k.PathID)
}

func (g *group) route(r *event.Route) {
	g.word("action", string(r.Action))
	g.routeKey(&r.RouteKey)
	g.flag("filtered", r.Filtered)
	g.numbers("labels", r.Labels)
	nested(g, "nlri", r.NLRI, r.NLRI != nil)
	g.texts("path_status", r.PathStatus)
	g.word("path_status_reason", r.PathStatusReason)
	if c := g.column("srv6_sid", stringType); r.SRv6SID.IsValid() {
		putString(c.begin(), g.addressText(r.SRv6SID))
	}
	g.word("rpki", r.RPKI)
	g.word("rpki_reason", r.RPKIReason)
	g.word("aspa", r.ASPA)
	g.flag("leak", r.Leak)
}

// These write the attributes whose columns have a type of their own. attributes_gen.go calls them.

func (g *group) communities(name string, list []bgpparse.Community) {
	c := g.list(name, stringList, len(list))
	for _, community := range list {
		putString(c.element(), g.colonText(uint32(community>>16), uint32(community&0xFFFF)))
	}
}

func (g *group) largeCommunities(name string, list []bgpparse.LargeCommunity) {
	c := g.list(name, stringList, len(list))
	for _, community := range list {
		putString(c.element(), g.colonText(community[:]...))
	}
}

func (g *group) aggregator(name string, a *bgpparse.Aggregator) {
	if c := g.column(name, aggregatorType); a != nil {
		putString(c.begin().maybe(uint64(a.ASN), true), g.addressText(a.Address))
	}
}

func (g *group) addresses(name string, list []netip.Addr) {
	c := g.list(name, stringList, len(list))
	for _, a := range list {
		putString(c.element(), g.addressText(a))
	}
}

func (g *group) rawAttributes(name string, list []bgpparse.RawAttribute) {
	c := g.list(name, attributeList, len(list))
	for _, raw := range list {
		putString(c.element().number(uint64(raw.Code)).number(uint64(raw.Flags)), g.hexText(raw.Value))
	}
}

func (g *group) colonText(parts ...uint32) []byte {
	text := g.scratch[:0]
	for _, n := range parts {
		text = append(render.Uint(text, uint64(n)), ':')
	}
	g.scratch = text
	return text[:len(text)-1]
}

// body writes what is particular to the event's type, except a route's attributes.
func (g *group) body(body event.Body) {
	switch b := body.(type) {
	case *event.Route:
		g.route(b)
	case *event.RouterUp:
		g.nonZero("bmp_version", maybeUint8, uint64(b.BMPVersion))
		g.text("sys_name", b.SysName)
		g.text("sys_descr", b.SysDescr)
		g.flag("named", b.Named)
		g.texts("info", b.Info)
	case *event.RouterDown:
		g.word("reason", b.Reason)
		g.texts("info", b.Info)
	case *event.PeerUp:
		g.peerUp(b)
	case *event.PeerDown:
		g.peerDown(b)
	case *event.EndOfRIB:
		g.word("rib", string(b.RIB))
		g.word("family", b.Family.String())
	case *event.Stats:
		g.stats(b.Stats)
	case *event.Mirror:
		g.word("pdu_type", b.PDUType)
		g.hex("pdu", b.PDU)
		g.flag("errored", b.Errored)
		g.flag("messages_lost", b.MessagesLost)
		nested(g, "update", b.Update, b.Update != nil)
	case *event.Propagation:
		g.propagation(b)
	case *event.LinkDelay:
		g.linkDelay(b)
	case *event.Sequence:
		g.word("anomaly", b.Anomaly)
		g.number("first", uint64Type, b.First)
		g.number("last", uint64Type, b.Last)
	case *event.DecodeError:
		g.text("error", b.Error)
		g.hex("raw", b.Raw)
	case *event.DataLoss:
		g.word("reason", b.Reason)
		g.text("detail", b.Detail)
		g.nonZero("bytes", maybeUint64, b.Bytes)
		var sessions []string
		if b.Affected != nil {
			sessions = b.Sessions
		}
		g.texts("sessions", sessions)
	case *event.Alert:
		g.alert(b)
	case *event.Incident:
		g.incident(b)
	}
}

func (g *group) alert(b *event.Alert) {
	g.routeKey(&b.RouteKey)
	g.word("kind", b.Kind)
	g.numbers("as_path", b.ASPath)
	optional(g, "origin_asn", maybeUint32, b.OriginASN)
	nested(g, "rule", b.Rule, true)
}

func (g *group) peerUp(b *event.PeerUp) {
	g.address("local_ip", b.LocalIP)
	g.nonZero("local_port", maybeUint16, uint64(b.LocalPort))
	g.nonZero("peer_port", maybeUint16, uint64(b.PeerPort))
	g.nonZero("local_asn", maybeUint32, uint64(b.LocalASN))
	g.address("local_id", b.LocalID)
	optional(g, "local_hold_time", maybeUint16, b.LocalHoldTime)
	optional(g, "peer_hold_time", maybeUint16, b.PeerHoldTime)
	g.texts("local_capabilities", b.LocalCapabilities)
	g.texts("peer_capabilities", b.PeerCapabilities)
	g.flag("filtered", b.Filtered)
	g.texts("admin_labels", b.AdminLabels)
	g.texts("info", b.Info)
}

func (g *group) peerDown(b *event.PeerDown) {
	g.nonZero("reason", maybeUint8, uint64(b.Reason))
	g.word("reason_text", b.ReasonText)
	g.nonZero("fsm_event", maybeUint16, uint64(b.FSMEvent))
	optional(g, "error_code", maybeUint8, b.ErrorCode)
	optional(g, "error_subcode", maybeUint8, b.ErrorSubcode)
	g.text("error", b.Error)
	g.text("shutdown_message", b.ShutdownMessage)
	g.word("cause", string(b.Cause))
	g.texts("info", b.Info)
}

func (g *group) stats(stats []event.Stat) {
	c := g.list("stats", statList, len(stats))
	for _, stat := range stats {
		var family string
		if stat.Family != 0 {
			family = stat.Family.String()
		}
		c.element().number(uint64(stat.Code)).number(uint64(stat.Enterprise)).text(stat.Name).text(family)
		putString(c.maybe(known(stat.Value)), g.hexText(stat.Raw))
	}
}

func (g *group) propagation(b *event.Propagation) {
	g.routeKey(&b.RouteKey)
	g.word("format", b.Format)
	c := g.list("hops", hopList, len(b.Hops))
	for _, hop := range b.Hops {
		putString(c.element().number(uint64(hop.ASN)), g.addressText(hop.RouterID)).flag(hop.Summary)
		c.maybe(knownTime(hop.Received)).maybe(knownTime(hop.Sent)).flag(hop.Synced).number(uint64(hop.Stratum))
		c.flag(hop.Stale).maybe(known(hop.HoldUS)).maybe(known(hop.TransitUS))
	}
	g.flag("stale", b.Stale)
	g.flag("synced", b.Synced)
	optional(g, "total_us", maybeInt64, b.TotalUS)
	optional(g, "slowest_hop", maybeUint32, b.SlowestHop)
	optional(g, "arrival_us", maybeInt64, b.ArrivalUS)
}

func (g *group) linkDelay(b *event.LinkDelay) {
	g.word("source", b.Source)
	g.word("local_node", b.LocalNode)
	g.word("remote_node", b.RemoteNode)
	g.address("local_ip", b.LocalIP)
	g.address("remote_ip", b.RemoteIP)
	optional(g, "delay_us", maybeInt64, b.DelayUS)
	optional(g, "min_delay_us", maybeInt64, b.MinDelayUS)
	optional(g, "max_delay_us", maybeInt64, b.MaxDelayUS)
	optional(g, "round_trip_us", maybeInt64, b.RoundTripUS)
	optional(g, "jitter_us", maybeInt64, b.JitterUS)
	if c := g.column("loss_percent", maybeFloat64); b.LossPercent != nil {
		c.begin().maybe(math.Float64bits(*b.LossPercent), true)
	}
	g.flag("anomalous", b.Anomalous)
	g.text("error", b.Error)
}
