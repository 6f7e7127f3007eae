package normalize

import (
	"cmp"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/bmptlv"
	"bmpcollector/event"
	"bmpcollector/internal/pipeline/record"
)

// peerUp brings the peer up whatever is wrong with the message: its routes
// will follow regardless.
func (r bodyReader) peerUp(header bmp.PeerHeader, body []byte) (event.Body, opens) {
	msg, err := bmp.ParsePeerUp(header, body)
	if err != nil {
		r.quirks.add(quirkMalformedOpen)
	}
	up := &event.PeerUp{LocalIP: msg.LocalAddr, LocalPort: msg.LocalPort, PeerPort: msg.PeerPort}
	local, remote := r.open(msg.SentOpen), r.open(msg.ReceivedOpen)
	up.LocalASN, up.LocalID = local.ASN, local.ID
	up.LocalHoldTime, up.LocalCapabilities = local.holdTime, local.names
	up.PeerHoldTime, up.PeerCapabilities = remote.holdTime, remote.names
	r.walk(msg.TLVs, bmp.TypePeerUp, func(t bmp.TLV) bool {
		if t.Type == bmp.TLVAdminLabel {
			up.AdminLabels = append(up.AdminLabels, r.quirks.text(t.Value))
			return true
		}
		return r.peerInfo(t, &up.Info)
	})
	return up, opens{local, remote}
}

// afterPeerUp returns the state of a peer after a Peer Up. Routers send one for
// each view or family, and each adds to the others.
func afterPeerUp(s record.Peer, header *bmp.PeerHeader, o *opens, received event.Time) record.Peer {
	local, remote := o.local, o.remote
	in, out := s.AddPathIn, s.AddPathOut
	if header.Type == bmp.PeerLocRIB { // RFC 9069 section 5.2: the direction means nothing.
		s.Filtered2017 = s.Filtered2017 || header.Flags&bmp.FlagPostPolicy != 0
		s.AddPathIn |= local.receive | local.send | remote.receive | remote.send
		s.MultipleLabels |= local.stacks | remote.stacks
	} else if local.ID.IsValid() && remote.ID.IsValid() { // A broken OPEN says nothing.
		local.families = cmp.Or(local.families, bgpparse.SetOf(bgpparse.IPv4Unicast))
		s.AddPathIn = in&^local.families | local.receive&remote.send
		s.MultipleLabels = s.MultipleLabels&^local.families | local.stacks&remote.stacks
		s.AddPathOut = out&^local.families | local.send&remote.receive
	}
	changed := (in ^ s.AddPathIn) | (out ^ s.AddPathOut)
	for view := range record.Views {
		s.Confirmed[view] &^= changed
		s.Refuted[view] &^= changed
	}
	s.Up, s.LocalASN = cmp.Or(s.Up, received), cmp.Or(local.ASN, s.LocalASN)
	s.Role = roleAfter(s.Role, o)
	return s
}

// peerInfo takes the TLVs that Peer Up and Peer Down share.
func (r bodyReader) peerInfo(t bmp.TLV, info *[]string) bool {
	switch {
	case r.version >= 4 && bmptlv.MayBeTimestamp(t):
		return false
	case t.Type == bmp.TLVTableName && r.tlvs.Table == nil && len(t.Value) <= maxName:
		r.tlvs.Table = t.Value
	case t.Type == bmp.TLVString:
		*info = append(*info, r.quirks.text(t.Value))
	default:
		return false
	}
	return true
}

// opens are the two OPENs of a Peer Up: the one that the router sent, and its peer's.
type opens struct{ local, remote offer }

// offer is what one side's OPEN says.
type offer struct {
	bgpparse.Open
	holdTime                *uint16
	names                   []string
	families, receive, send bgpparse.FamilySet
	stacks                  bgpparse.FamilySet // Those that may have several labels.
}

func (r bodyReader) open(message []byte) (o offer) {
	t, body, _, err := bgpparse.Split(message)
	if err == nil && t == bgpparse.TypeOpen {
		o.Open, err = bgpparse.ParseOpen(body)
	}
	if err != nil || t != bgpparse.TypeOpen {
		r.quirks.add(quirkMalformedOpen)
	}
	if o.ID.IsValid() {
		o.holdTime = &o.HoldTime
	}
	for _, c := range o.Capabilities {
		o.names = append(o.names, c.String())
		if f, ok := c.Multiprotocol(); ok {
			o.families |= bgpparse.SetOf(f)
		}
		receive, send := c.AddPath()
		o.receive, o.send, o.stacks = o.receive|receive, o.send|send, o.stacks|c.MultipleLabels()
	}
	return o
}

// peerDown takes the peer down whatever is wrong with the message.
func (r bodyReader) peerDown(header bmp.PeerHeader, body []byte) event.Body {
	msg, err := bmp.ParsePeerDown(body)
	if err != nil {
		r.quirks.add(quirkMalformedPeerDown)
	}
	down := &event.PeerDown{Reason: uint8(msg.Reason), FSMEvent: msg.FSMEvent, Cause: causeOfReason(msg)}
	if msg.Reason != 0 {
		down.ReasonText = msg.Reason.String()
	}
	if header.Type == bmp.PeerLocRIB && msg.Reason == bmp.DownLocal {
		down.Cause = event.CauseDeconfigured
		r.quirks.add(quirkLocRIB2017)
	}
	if msg.Notification != nil {
		r.notification(msg.Notification, down)
	}
	r.walk(msg.TLVs, bmp.TypePeerDown, func(t bmp.TLV) bool { return r.peerInfo(t, &down.Info) })
	return down
}

func (r bodyReader) notification(message []byte, down *event.PeerDown) {
	t, body, _, _ := bgpparse.Split(message)
	outer, err := bgpparse.ParseNotification(body)
	if err != nil || t != bgpparse.TypeNotification {
		r.quirks.add(quirkMalformedPeerDown)
		return
	}
	inner := outer.Inner()
	down.ErrorCode, down.ErrorSubcode, down.Error, down.Cause = &inner.Code, &inner.Subcode, outer.String(), causeOfNotification(inner)
	text, wellFormed := outer.ShutdownMessage()
	if down.ShutdownMessage = r.quirks.text(text); !wellFormed {
		r.quirks.add(quirkMalformedShutdown)
	}
}

// fsmCauses is keyed by the event numbers of RFC 4271 section 8.1.
var fsmCauses = map[uint16]event.Cause{
	0:  event.CauseUnknown,
	2:  event.CauseAdminShutdown, // ManualStop
	10: event.CauseHoldTimer,
	18: event.CauseTransportLoss, // TcpConnectionFails
	21: event.CauseProtocolError, // BGPHeaderErr
	22: event.CauseProtocolError, // BGPOpenMsgErr
	28: event.CauseProtocolError, // UpdateMsgErr
}

func causeOfReason(msg bmp.PeerDown) event.Cause {
	switch msg.Reason {
	case bmp.DownLocal:
		return cmp.Or(fsmCauses[msg.FSMEvent], event.CauseOther)
	case bmp.DownRemote:
		return event.CauseTransportLoss
	case bmp.DownDeconfigured, bmp.DownLocRIB:
		return event.CauseDeconfigured
	}
	return event.CauseUnknown
}

// ceaseCauses is keyed by the subcodes of RFC 4486 and RFC 9384.
var ceaseCauses = map[uint8]event.Cause{
	1:  event.CausePrefixLimit,
	2:  event.CauseAdminShutdown,
	3:  event.CauseDeconfigured,
	4:  event.CauseAdminReset,
	6:  event.CauseConfigChange,
	10: event.CauseBFDDown,
}

func causeOfNotification(n bgpparse.Notification) event.Cause {
	switch n.Code {
	case 4, 8: // The hold timer, and the send hold timer of RFC 9687.
		return event.CauseHoldTimer
	case 6:
		return cmp.Or(ceaseCauses[n.Subcode], event.CauseOther)
	case 1, 2, 3, 5, 7:
		return event.CauseProtocolError
	}
	return event.CauseOther
}
