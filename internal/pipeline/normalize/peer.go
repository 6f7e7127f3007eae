package normalize

import (
	"cmp"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/event"
	"bmpcollector/internal/pipeline/record"
)

// peerUp brings the peer up whatever is wrong with the message: its routes
// will follow regardless.
func (n *Normalizer) peerUp(body []byte) event.Body {
	msg, err := bmp.ParsePeerUp(n.header, body)
	if err != nil {
		n.quirk(quirkMalformedOpen)
	}
	up := &event.PeerUp{LocalIP: msg.LocalAddr, LocalPort: msg.LocalPort, PeerPort: msg.PeerPort}
	local, remote := n.open(msg.SentOpen), n.open(msg.ReceivedOpen)
	up.LocalASN, up.LocalID = local.ASN, local.ID
	up.LocalHoldTime, up.LocalCapabilities = local.holdTime, local.names
	up.PeerHoldTime, up.PeerCapabilities = remote.holdTime, remote.names
	n.walk(msg.TLVs, bmp.TypePeerUp, func(t bmp.TLV) bool {
		if t.Type == bmp.TLVAdminLabel {
			up.AdminLabels = append(up.AdminLabels, n.text(t.Value))
			return true
		}
		return n.peerInfo(t, &up.Info)
	})

	// Routers send a Peer Up for each view or family, and each adds to the others.
	s := &n.state
	in, out := s.AddPathIn, s.AddPathOut
	if n.header.Type == bmp.PeerLocRIB { // RFC 9069 section 5.2: the direction means nothing.
		s.Filtered2017 = s.Filtered2017 || n.header.Flags&bmp.FlagPostPolicy != 0
		s.AddPathIn |= local.receive | local.send | remote.receive | remote.send
	} else if local.ID.IsValid() && remote.ID.IsValid() { // A broken OPEN says nothing.
		local.families = cmp.Or(local.families, bgpparse.SetOf(bgpparse.IPv4Unicast))
		s.AddPathIn = in&^local.families | local.receive&remote.send
		s.AddPathOut = out&^local.families | local.send&remote.receive
	}
	changed := (in ^ s.AddPathIn) | (out ^ s.AddPathOut)
	for view := range record.Views {
		s.Confirmed[view] &^= changed
		s.Refuted[view] &^= changed
	}
	s.Up = cmp.Or(s.Up, n.record.Received)
	return up
}

// peerInfo takes the TLVs that Peer Up and Peer Down share.
func (n *Normalizer) peerInfo(t bmp.TLV, info *[]string) bool {
	switch {
	case n.version >= 4 && t.Type == bmp.TLVTableName && len(t.Value) > 0 && t.Value[0] < '\t':
		return false // Numbering d20 gives this code to the Timestamp too.
	case t.Type == bmp.TLVTableName && n.tlvs.Table == nil && len(t.Value) <= maxName:
		n.tlvs.Table = t.Value
	case t.Type == bmp.TLVString:
		*info = append(*info, n.text(t.Value))
	default:
		return false
	}
	return true
}

// finishPeerChange does what has to wait until the envelope describes the peer.
func (n *Normalizer) finishPeerChange(body event.Body) {
	switch body := body.(type) {
	case *event.PeerUp:
		body.Filtered = n.filtered()
		n.state.Table = n.peer.Table
	case *event.PeerDown:
		n.state = record.Peer{}
	}
}

func (n *Normalizer) filtered() bool {
	return n.header.Type == bmp.PeerLocRIB && n.header.Flags&bmp.FlagFiltered != 0
}

// offer is what one side's OPEN says.
type offer struct {
	bgpparse.Open
	holdTime                *uint16
	names                   []string
	families, receive, send bgpparse.FamilySet
}

func (n *Normalizer) open(message []byte) (o offer) {
	t, body, _, err := bgpparse.Split(message)
	if err == nil && t == bgpparse.TypeOpen {
		o.Open, err = bgpparse.ParseOpen(body)
	}
	if err != nil || t != bgpparse.TypeOpen {
		n.quirk(quirkMalformedOpen)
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
		o.receive, o.send = o.receive|receive, o.send|send
	}
	return o
}

// peerDown takes the peer down whatever is wrong with the message.
func (n *Normalizer) peerDown(body []byte) event.Body {
	msg, err := bmp.ParsePeerDown(body)
	if err != nil {
		n.quirk(quirkMalformedPeerDown)
	}
	down := &event.PeerDown{Reason: uint8(msg.Reason), FSMEvent: msg.FSMEvent, Cause: causeOfReason(msg)}
	if msg.Reason != 0 {
		down.ReasonText = msg.Reason.String()
	}
	if n.header.Type == bmp.PeerLocRIB && msg.Reason == bmp.DownLocal {
		down.Cause = event.CauseDeconfigured
		n.quirk(quirkLocRIB2017)
	}
	if msg.Notification != nil {
		n.notification(msg.Notification, down)
	}
	n.walk(msg.TLVs, bmp.TypePeerDown, func(t bmp.TLV) bool { return n.peerInfo(t, &down.Info) })
	return down
}

func (n *Normalizer) notification(message []byte, down *event.PeerDown) {
	t, body, _, _ := bgpparse.Split(message)
	outer, err := bgpparse.ParseNotification(body)
	if err != nil || t != bgpparse.TypeNotification {
		n.quirk(quirkMalformedPeerDown)
		return
	}
	inner := outer.Inner()
	down.ErrorCode, down.ErrorSubcode, down.Error, down.Cause = &inner.Code, &inner.Subcode, outer.String(), causeOfNotification(inner)
	text, wellFormed := outer.ShutdownMessage()
	if down.ShutdownMessage = n.text(text); !wellFormed {
		n.quirk(quirkMalformedShutdown)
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
