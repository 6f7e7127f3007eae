// Package event defines the collector's normalized events and their JSON.
//
// On the wire an event is one flat JSON object. In Go it is an [Envelope], which
// the events of one BMP message share, and a [Body], whose type tells what
// happened. A value that is not known is left out of the JSON, and is nil,
// empty or invalid in Go.
package event

import (
	"crypto/sha256"
	"encoding/hex"
	"net/netip"
	"time"

	"bmpcollector/bgpparse"
)

// Event is one thing that a router reported or the collector noticed.
// (Session, Msg, Idx) is its identity and, within a session, its order.
type Event struct {
	*Envelope
	// Idx counts the events of one record.
	Idx  uint32
	Body Body
}

// Type is the "type" field.
type Type string

// The event types.
const (
	TypeRouterUp    Type = "router_up"
	TypeRouterDown  Type = "router_down"
	TypePeerUp      Type = "peer_up"
	TypePeerDown    Type = "peer_down"
	TypeRoute       Type = "route"
	TypeEndOfRIB    Type = "end_of_rib"
	TypeStats       Type = "stats"
	TypeMirror      Type = "mirror"
	TypePropagation Type = "propagation"
	TypeLinkDelay   Type = "link_delay"
	TypeSequence    Type = "sequence"
	TypeDecodeError Type = "decode_error"
	TypeDataLoss    Type = "data_loss"
	TypeAlert       Type = "alert"
	TypeIncident    Type = "incident"
)

// Body holds the fields of one event type. It is a pointer to one of
// [RouterUp], [RouterDown], [PeerUp], [PeerDown], [Route], [EndOfRIB], [Stats],
// [Mirror], [Propagation], [LinkDelay], [Sequence], [DecodeError], [DataLoss],
// [Alert] and [Incident], or to [Unknown] when a later release wrote the event.
type Body interface {
	Type() Type
}

// Envelope says where and when an event arose.
type Envelope struct {
	Collector string `json:"collector"`
	// Session names one BMP connection, uniquely across collectors and restarts.
	Session string `json:"session"`
	// Msg counts the session's records in delivery order.
	Msg uint64 `json:"msg"`
	// Router is the configured name, else sysName, else the address. It is
	// fixed for a session. Router and RouterIP together identify a router.
	Router   string     `json:"router,omitempty"`
	RouterIP netip.Addr `json:"router_ip,omitzero"`
	// Received is the collector's clock, or the packet's time in a capture. It
	// never decreases within a session.
	Received Time `json:"received"`

	// Seq is the BMPv4 sequence number. Late marks a message that turned up
	// after a higher number was delivered. It belongs just before GapMsg, among
	// the other late ones by Seq; 0 says that the place is too long ago to know.
	Seq    *uint64 `json:"seq,omitempty"`
	Late   bool    `json:"late,omitempty"`
	GapMsg uint64  `json:"gap_msg,omitempty"`
	// RouterTime is the per-peer header's time. It is often coarse or wrong:
	// never order, partition or expire by it.
	RouterTime  Time  `json:"router_time,omitzero"`
	Times       Times `json:"times,omitzero"`
	UnknownTLVs []TLV `json:"unknown_tlvs,omitempty"`
	// Quirks names each departure from the standards that was tolerated.
	Quirks []string `json:"quirks,omitempty"`

	// Peer is nil unless the event is about a peer.
	*Peer
}

// Peer is a BGP neighbour of the router, or one of its Loc-RIBs. [Peer.Key]
// tells peers apart.
type Peer struct {
	// PeerIP is 0.0.0.0 for a Loc-RIB.
	PeerIP  netip.Addr `json:"peer_ip"`
	PeerASN uint32     `json:"peer_asn"`
	PeerID  netip.Addr `json:"peer_id"`
	// PeerType is "global", "rd", "local", "loc-rib" or "type-N".
	PeerType string `json:"peer_type"`
	// PeerRD is the peer distinguisher, empty if it is zero.
	PeerRD string `json:"peer_rd,omitempty"`
	// Table is the VRF or table name.
	Table string `json:"table,omitempty"`
	// PeerKey is equal within a session exactly when the peer is the same. It is
	// empty in events that an earlier release wrote.
	PeerKey string `json:"peer_key,omitempty"`
}

// Key returns PeerKey or, for an event that has none, the key that such a peer
// usually gets. That key is the first 16 hexadecimal digits of the SHA-256 of
// "TYPE|RD|ADDRESS", in which a Loc-RIB has its BGP ID for an address.
func (p *Peer) Key() string {
	if p.PeerKey != "" {
		return p.PeerKey
	}
	address := p.PeerIP
	if p.PeerType == "loc-rib" {
		address = p.PeerID
	}
	sum := sha256.Sum256([]byte(p.PeerType + "|" + p.PeerRD + "|" + address.String()))
	return hex.EncodeToString(sum[:8])
}

// Times holds the BMPv4 Timestamp TLVs by meaning.
type Times struct {
	Trigger   Time `json:"trigger,omitzero"`
	Export    Time `json:"export,omitzero"`
	AdjRIBIn  Time `json:"adj_rib_in,omitzero"`
	LocRIB    Time `json:"loc_rib,omitzero"`
	AdjRIBOut Time `json:"adj_rib_out,omitzero"`
}

// TLV is a BMP TLV that is unknown or could not be read.
type TLV struct {
	Type uint16 `json:"type"`
	// Enterprise is the private enterprise number of an enterprise TLV.
	Enterprise uint32 `json:"enterprise,omitempty"`
	// Index is the index field as sent, with its group bit.
	Index uint16       `json:"index,omitempty"`
	Value bgpparse.Hex `json:"value"`
}

// Time is microseconds since 1970, with 0 for unknown. Its text is RFC 3339 in
// UTC with six decimals.
type Time int64

const timeLayout = "2006-01-02T15:04:05.000000Z"

// TimeOf converts t. The zero time is unknown.
func TimeOf(t time.Time) Time {
	if t.IsZero() {
		return 0
	}
	return Time(t.UnixMicro())
}

// Time converts t. Unknown is the zero time.
func (t Time) Time() time.Time {
	if t == 0 {
		return time.Time{}
	}
	return time.UnixMicro(int64(t)).UTC()
}

// String returns the text form.
func (t Time) String() string { return time.UnixMicro(int64(t)).UTC().Format(timeLayout) }

// MarshalText implements [encoding.TextMarshaler].
func (t Time) MarshalText() ([]byte, error) { return []byte(t.String()), nil }

// UnmarshalText reads any RFC 3339 time.
func (t *Time) UnmarshalText(text []byte) error {
	parsed, err := time.Parse(time.RFC3339Nano, string(text))
	*t = TimeOf(parsed)
	return err
}
