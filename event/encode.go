package event

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"net/netip"

	"bmpcollector/bgpparse"
	"bmpcollector/internal/text/render"
)

// Encoder writes events as JSON. What consecutive events share is rendered
// once and copied, and IP routes need neither reflection nor allocation. The
// zero value is ready; it is not safe for concurrent use.
type Encoder struct {
	// The rendered forms of the last session, peer and view seen.
	collector, session, router string
	routerIP                   netip.Addr
	sessionJSON                []byte
	peer                       Peer
	peerJSON                   []byte
	view                       view
	viewJSON                   []byte

	received, routerTime, times render.Clock
}

// MarshalJSON implements [json.Marshaler]. For many events use an [Encoder].
func (e Event) MarshalJSON() ([]byte, error) {
	if e.Envelope == nil || e.Body == nil {
		return nil, errors.New("event has no envelope or no body")
	}
	line := new(Encoder).AppendLines(nil, []Event{e})
	return line[:len(line)-1], nil
}

// AppendLines appends each event to dst as a JSON object and a newline. No
// other newline occurs.
func (enc *Encoder) AppendLines(dst []byte, events []Event) []byte {
	// The previous route, and where its two shareable parts lie in dst.
	var envelope *Envelope
	var last *Route
	var head, tail struct{ from, to int }
	for i := range events {
		e := &events[i]
		r, isRoute := e.Body.(*Route)
		if !isRoute {
			dst = enc.appendHead(dst, e)
			dst = render.Uint(append(dst, `,"idx":`...), uint64(e.Idx))
			dst = append(appendMembers(dst, e.Body), "}\n"...)
			continue
		}
		if e.Envelope == envelope && enc.view.has(r) {
			dst = append(dst, dst[head.from:head.to]...)
		} else {
			head.from = len(dst)
			dst = enc.appendView(enc.appendHead(dst, e), r)
			head.to = len(dst)
		}
		if e.Idx < 10 {
			dst = appendNLRI(append(dst, '0'+byte(e.Idx)), r)
		} else {
			dst = appendNLRI(render.Uint(dst, uint64(e.Idx)), r)
		}
		if last != nil && r.Attributes == last.Attributes {
			dst = append(dst, dst[tail.from:tail.to]...)
		} else {
			tail.from = len(dst)
			dst = append(appendAttributes(dst, r.Attributes), "}\n"...)
			tail.to = len(dst)
		}
		envelope, last = e.Envelope, r
	}
	return dst
}

// appendHead opens the object and writes the type and the envelope.
func (enc *Encoder) appendHead(b []byte, e *Event) []byte {
	v := e.Envelope
	if kind := e.Body.Type(); kind == TypeRoute {
		b = append(b, `{"type":"route"`...)
	} else {
		b = render.Quote(append(b, `{"type":`...), string(kind))
	}
	if enc.sessionJSON == nil || v.Session != enc.session || v.Collector != enc.collector || v.Router != enc.router || v.RouterIP != enc.routerIP {
		enc.collector, enc.session, enc.router, enc.routerIP = v.Collector, v.Session, v.Router, v.RouterIP
		s := render.Quote(append(enc.sessionJSON[:0], `,"collector":`...), v.Collector)
		s = appendAddr(appendString(s, `,"router":`, v.Router), `,"router_ip":`, v.RouterIP)
		enc.sessionJSON = append(render.Quote(append(s, `,"session":`...), v.Session), `,"msg":`...)
	}
	b = render.Uint(append(b, enc.sessionJSON...), v.Msg)
	b = enc.received.Quote(append(b, `,"received":`...), int64(v.Received))
	if v.Seq != nil {
		b = render.Uint(append(b, `,"seq":`...), *v.Seq)
	}
	if v.Late {
		b = append(b, `,"late":true`...)
	}
	if v.GapMsg != 0 {
		b = render.Uint(append(b, `,"gap_msg":`...), v.GapMsg)
	}
	b = appendTime(b, &enc.routerTime, `,"router_time":`, v.RouterTime)
	if v.Times != (Times{}) {
		b = append(b, `,"times":`...)
		open := len(b)
		b = appendTime(b, &enc.times, `,"trigger":`, v.Times.Trigger)
		b = appendTime(b, &enc.times, `,"export":`, v.Times.Export)
		b = appendTime(b, &enc.times, `,"adj_rib_in":`, v.Times.AdjRIBIn)
		b = appendTime(b, &enc.times, `,"loc_rib":`, v.Times.LocRIB)
		b = appendTime(b, &enc.times, `,"adj_rib_out":`, v.Times.AdjRIBOut)
		b[open] = '{'
		b = append(b, '}')
	}
	if len(v.UnknownTLVs) > 0 {
		b = appendValue(b, `,"unknown_tlvs":`, v.UnknownTLVs)
	}
	b = appendStrings(b, `,"quirks":[`, v.Quirks)
	if p := v.Peer; p != nil {
		if enc.peerJSON == nil || *p != enc.peer {
			s := render.Quote(append(enc.peerJSON[:0], `,"peer_type":`...), p.PeerType)
			s = render.Uint(append(appendAddr(s, `,"peer_ip":`, p.PeerIP), `,"peer_asn":`...), uint64(p.PeerASN))
			s = appendString(appendAddr(s, `,"peer_id":`, p.PeerID), `,"peer_rd":`, p.PeerRD)
			enc.peer, enc.peerJSON = *p, appendString(appendString(s, `,"table":`, p.Table), `,"peer_key":`, p.PeerKey)
		}
		b = append(b, enc.peerJSON...)
	}
	return b
}

// appendView writes what the routes of one NLRI field share, up to the value of "idx".
func (enc *Encoder) appendView(b []byte, r *Route) []byte {
	if enc.viewJSON == nil || !enc.view.has(r) {
		s := render.Quote(append(enc.viewJSON[:0], `,"action":`...), string(r.Action))
		s = render.Quote(append(s, `,"rib":`...), string(r.RIB))
		if r.Filtered {
			s = append(s, `,"filtered":true`...)
		}
		s = append(append(s, `,"family":"`...), r.Family.String()...)
		enc.view, enc.viewJSON = view{r.Action, r.RIB, r.Family, r.Filtered}, append(s, `","idx":`...)
	}
	return append(b, enc.viewJSON...)
}

type view struct {
	action   Action
	rib      RIB
	family   bgpparse.Family
	filtered bool
}

func (v *view) has(r *Route) bool {
	return v.family == r.Family && v.filtered == r.Filtered && v.action == r.Action && v.rib == r.RIB
}

func appendNLRI(b []byte, r *Route) []byte {
	b = appendString(b, `,"rd":`, r.RD)
	if r.Prefix.IsValid() {
		b = append(render.Prefix(append(b, `,"prefix":"`...), r.Prefix), '"')
	}
	b = appendNumber(b, `,"path_id":`, r.PathID)
	if len(r.Labels) > 0 {
		b = appendNumbers(b, `,"labels":[`, r.Labels)
	}
	b = appendString(b, `,"nlri_key":`, r.NLRIKey)
	if r.NLRI != nil {
		b = appendValue(b, `,"nlri":`, r.NLRI)
	}
	b = appendStrings(b, `,"path_status":[`, r.PathStatus)
	b = appendString(b, `,"path_status_reason":`, r.PathStatusReason)
	b = appendAddr(b, `,"srv6_sid":`, r.SRv6SID)
	b = appendString(appendString(b, `,"rpki":`, r.RPKI), `,"rpki_reason":`, r.RPKIReason)
	if b = appendString(b, `,"aspa":`, r.ASPA); r.Leak {
		b = append(b, `,"leak":true`...)
	}
	return b
}

// attributes_gen.go calls these four for attributes that are present.

func appendLargeCommunities(b []byte, name string, list []bgpparse.LargeCommunity) []byte {
	b = append(append(b, name...), '[')
	for _, c := range list {
		b = append(render.Uint(append(b, '"'), uint64(c[0])), ':')
		b = append(render.Uint(b, uint64(c[1])), ':')
		b = append(render.Uint(b, uint64(c[2])), '"', ',')
	}
	b[len(b)-1] = ']'
	return b
}

func appendAddrs(b []byte, name string, list []netip.Addr) []byte {
	b = append(append(b, name...), '[')
	for _, a := range list {
		b = append(render.Addr(append(b, '"'), a), '"', ',')
	}
	b[len(b)-1] = ']'
	return b
}

func appendAggregator(b []byte, name string, a *bgpparse.Aggregator) []byte {
	b = render.Uint(append(append(b, name...), `{"asn":`...), uint64(a.ASN))
	return append(appendAddr(b, `,"address":`, a.Address), '}')
}

func appendRawAttributes(b []byte, name string, attrs []bgpparse.RawAttribute) []byte {
	b = append(append(b, name...), '[')
	for _, raw := range attrs {
		b = render.Uint(append(b, `{"code":`...), uint64(raw.Code))
		b = render.Uint(append(b, `,"flags":`...), uint64(raw.Flags))
		b = append(hex.AppendEncode(append(b, `,"value":"`...), raw.Value), `"},`...)
	}
	b[len(b)-1] = ']'
	return b
}

// The helpers below write name and a value, or nothing if the value is absent.

func appendString(b []byte, name, s string) []byte {
	if s == "" {
		return b
	}
	return render.Quote(append(b, name...), s)
}

func appendStrings(b []byte, name string, list []string) []byte {
	if len(list) == 0 {
		return b
	}
	return appendQuoted(append(b, name...), list)
}

// appendQuoted is apart from appendStrings so that the test for an empty list is inlined.
func appendQuoted(b []byte, list []string) []byte {
	for _, s := range list {
		b = append(render.Quote(b, s), ',')
	}
	b[len(b)-1] = ']'
	return b
}

func appendAddr(b []byte, name string, a netip.Addr) []byte {
	if !a.IsValid() {
		return b
	}
	return append(render.Addr(append(append(b, name...), '"'), a), '"')
}

func appendTime(b []byte, clock *render.Clock, name string, t Time) []byte {
	if t == 0 {
		return b
	}
	return clock.Quote(append(b, name...), int64(t))
}

func appendNumber[T uint32 | uint64](b []byte, name string, n *T) []byte {
	if n == nil {
		return b
	}
	return render.Uint(append(b, name...), uint64(*n))
}

func appendNumbers(b []byte, name string, list []uint32) []byte {
	return append(render.Numbers(append(b, name...), list), ']')
}

// appendValue uses reflection, for the nested values that few routes have.
// Only a float that is not finite can fail to encode, and parsers return none.
func appendValue[T any](b []byte, name string, value T) []byte {
	text, err := json.Marshal(value)
	if err != nil {
		return b
	}
	return append(append(b, name...), text...)
}

// appendMembers splices the members of body's object into the open one.
func appendMembers(b []byte, body Body) []byte {
	open := len(b)
	b = appendValue(b, "", body)
	if len(b)-open <= len("{}") {
		return b[:open]
	}
	b[open] = ','
	return b[:len(b)-1]
}
