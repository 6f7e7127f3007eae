package bmp

import (
	"errors"
	"fmt"
)

// DownReason says how a peer went down.
type DownReason uint8

// The reasons of RFC 7854 section 4.9 and RFC 9069 section 5.3.
const (
	DownLocalNotification DownReason = 1 + iota
	DownLocal
	DownRemoteNotification
	DownRemote
	DownDeconfigured
	DownLocRIB
)

// String returns a name such as "remote-notification", or "reason-N".
func (r DownReason) String() string {
	if r < DownLocalNotification || r > DownLocRIB {
		return fmt.Sprintf("reason-%d", uint8(r))
	}
	return [...]string{"local-notification", "local-close", "remote-notification", "remote-close", "deconfigured", "loc-rib-closed"}[r-1]
}

// PeerDown is the body of a Peer Down, after the per-peer header.
type PeerDown struct {
	Reason DownReason
	// Notification, with its BGP header, goes with reasons 1 and 3.
	Notification []byte
	// FSMEvent (RFC 4271 section 8.1) goes with reason 2.
	FSMEvent uint16
	// TLVs is the rest of the message: reason 6 has TLVs, and in version 4 any
	// reason may. See [CutTLV].
	TLVs []byte
}

// ParsePeerDown reads the body of a Peer Down. The peer is down even if it
// returns an error.
func ParsePeerDown(b []byte) (down PeerDown, err error) {
	if len(b) == 0 {
		return down, errors.New("reason is missing")
	}
	down.Reason, b = DownReason(b[0]), b[1:]
	switch down.Reason {
	case DownLocalNotification, DownRemoteNotification:
		if down.Notification, b, err = cutBGP(b); err != nil {
			return down, fmt.Errorf("NOTIFICATION: %w", err)
		}
	case DownLocal:
		if len(b) < 2 {
			return down, errors.New("FSM event is missing")
		}
		down.FSMEvent, b = be.Uint16(b), b[2:]
	case DownRemote, DownDeconfigured, DownLocRIB:
	default:
		return down, fmt.Errorf("reason %d is not assigned", down.Reason)
	}
	down.TLVs = b
	return down, nil
}

// Append appends the whole message.
func (down PeerDown) Append(dst []byte, version uint8, peer PeerHeader) []byte {
	head := []byte{byte(down.Reason)}
	if down.Reason == DownLocal {
		head = be.AppendUint16(head, down.FSMEvent)
	}
	return AppendPeerMessage(dst, version, TypePeerDown, peer, head, down.Notification, down.TLVs)
}
