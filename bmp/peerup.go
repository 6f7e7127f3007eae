package bmp

import (
	"fmt"
	"net/netip"

	"bmpcollector/bgpparse"
)

// PeerUp is the body of a Peer Up, after the per-peer header.
type PeerUp struct {
	// LocalAddr is invalid where the router sent zeros.
	LocalAddr           netip.Addr
	LocalPort, PeerPort uint16
	// SentOpen is the monitored router's. Both have their BGP header.
	SentOpen, ReceivedOpen []byte
	// TLVs is the rest of the message; see [CutTLV].
	TLVs []byte
}

// ParsePeerUp reads the body of the Peer Up whose per-peer header is peer.
func ParsePeerUp(peer PeerHeader, b []byte) (up PeerUp, err error) {
	if len(b) < 20 {
		return up, fmt.Errorf("addresses and ports have %d of 20 bytes", len(b))
	}
	up.LocalPort, up.PeerPort = be.Uint16(b[16:]), be.Uint16(b[18:])
	// A Loc-RIB has no V flag, and some routers report a local address of the
	// other family, so what the field holds counts as well.
	local := netip.AddrFrom16([16]byte(b)).Unmap()
	if [12]byte(b) == [12]byte{} && (peer.Addr().Is4() || b[12] != 0) {
		local = netip.AddrFrom4([4]byte(b[12:]))
	}
	if !local.IsUnspecified() {
		up.LocalAddr = local
	}
	if up.SentOpen, b, err = cutBGP(b[20:]); err != nil {
		return up, fmt.Errorf("sent OPEN: %w", err)
	}
	if up.ReceivedOpen, b, err = cutBGP(b); err != nil {
		return up, fmt.Errorf("received OPEN: %w", err)
	}
	up.TLVs = b
	return up, nil
}

func cutBGP(b []byte) (message, rest []byte, err error) {
	_, _, rest, err = bgpparse.Split(b)
	if err != nil {
		return nil, nil, err
	}
	return b[:len(b)-len(rest)], rest, nil
}

// Append appends the whole message.
func (up PeerUp) Append(dst []byte, version uint8, peer PeerHeader) []byte {
	local := addressField(up.LocalAddr)
	ports := be.AppendUint16(be.AppendUint16(nil, up.LocalPort), up.PeerPort)
	return AppendPeerMessage(dst, version, TypePeerUp, peer, local[:], ports, up.SentOpen, up.ReceivedOpen, up.TLVs)
}
