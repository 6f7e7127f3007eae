package event

import (
	"net/netip"

	"bmpcollector/bgpparse"
)

// RouterUp is the first event of every session. A further Initiation gives
// another, which updates the description and clears nothing.
type RouterUp struct {
	BMPVersion uint8    `json:"bmp_version,omitempty"`
	SysName    string   `json:"sys_name,omitempty"`
	SysDescr   string   `json:"sys_descr,omitempty"`
	Info       []string `json:"info,omitempty"`
	// Named says that the router's name comes from the collector's settings.
	Named bool `json:"named,omitempty"`
}

// RouterDown ends a session and all of its routes.
type RouterDown struct {
	// Reason is a Termination message's ("admin-closed", "unspecified",
	// "out-of-resources", "redundant-connection", "permanently-closed",
	// "reason-N") or the collector's ("connection-closed", "connection-lost",
	// "protocol-error", "limit-exceeded", "collector-stopped",
	// "collector-crashed", "loss-reconnect", "data-loss").
	Reason string   `json:"reason"`
	Info   []string `json:"info,omitempty"`
}

// PeerUp reports an established BGP session. It may repeat and clears nothing.
type PeerUp struct {
	LocalIP   netip.Addr `json:"local_ip,omitzero"`
	LocalPort uint16     `json:"local_port,omitempty"`
	PeerPort  uint16     `json:"peer_port,omitempty"`
	// LocalASN, LocalID and LocalHoldTime come from the OPEN that the router
	// sent, PeerHoldTime from the one that it received.
	LocalASN          uint32     `json:"local_asn,omitempty"`
	LocalID           netip.Addr `json:"local_id,omitzero"`
	LocalHoldTime     *uint16    `json:"local_hold_time,omitempty"`
	PeerHoldTime      *uint16    `json:"peer_hold_time,omitempty"`
	LocalCapabilities []string   `json:"local_capabilities,omitempty"`
	PeerCapabilities  []string   `json:"peer_capabilities,omitempty"`
	Filtered          bool       `json:"filtered,omitempty"`
	AdminLabels       []string   `json:"admin_labels,omitempty"`
	Info              []string   `json:"info,omitempty"`
}

// PeerDown ends all routes of a peer, in every view. It may repeat, and may
// come without a PeerUp.
type PeerDown struct {
	// Reason is the BMP reason code, 1 to 6, and ReasonText its name.
	Reason     uint8  `json:"reason,omitempty"`
	ReasonText string `json:"reason_text,omitempty"`
	FSMEvent   uint16 `json:"fsm_event,omitempty"`
	// ErrorCode, ErrorSubcode and Error describe the NOTIFICATION, if any.
	ErrorCode       *uint8   `json:"error_code,omitempty"`
	ErrorSubcode    *uint8   `json:"error_subcode,omitempty"`
	Error           string   `json:"error,omitempty"`
	ShutdownMessage string   `json:"shutdown_message,omitempty"`
	Cause           Cause    `json:"cause"`
	Info            []string `json:"info,omitempty"`
}

// Cause tells maintenance from failure.
type Cause string

// The causes of a PeerDown.
const (
	CauseAdminShutdown Cause = "admin-shutdown"
	CauseAdminReset    Cause = "admin-reset"
	CauseHoldTimer     Cause = "hold-timer"
	CauseBFDDown       Cause = "bfd-down"
	CausePrefixLimit   Cause = "prefix-limit"
	CauseDeconfigured  Cause = "deconfigured"
	CauseConfigChange  Cause = "config-change"
	CauseTransportLoss Cause = "transport-loss"
	CauseProtocolError Cause = "protocol-error"
	CauseReplaced      Cause = "replaced" // A Peer Up showed a new BGP session, and no Peer Down had come.
	CauseOther         Cause = "other"
	CauseUnknown       Cause = "unknown"
)

// Stats is a Statistics Report.
type Stats struct {
	Stats []Stat `json:"stats,omitempty"`
}

// Stat is one counter or gauge. One of unknown length has Raw and no Value.
type Stat struct {
	Code       uint16          `json:"code"`
	Enterprise uint32          `json:"enterprise,omitempty"`
	Name       string          `json:"name,omitempty"`
	Family     bgpparse.Family `json:"family,omitzero"`
	Value      *uint64         `json:"value,omitempty"`
	Raw        bgpparse.Hex    `json:"raw,omitempty"`
}

// Sequence reports BMPv4 sequence numbers that did not come one after the other.
type Sequence struct {
	// Anomaly is "gap", "duplicate", "restart" or "outlier". Only a gap means that
	// messages are missing: those from First to Last. After a restart, First is the
	// first of the new numbers and Last the last of the old. In the other two, both
	// are the message's number.
	Anomaly string `json:"anomaly"`
	First   uint64 `json:"first"`
	Last    uint64 `json:"last"`
}

// DecodeError stands for a message that could not be read. If it names a
// peer, that peer's routes may now be wrong.
type DecodeError struct {
	Error string `json:"error"`
	// Raw is the message, or the first 64 KiB of a longer one.
	Raw bgpparse.Hex `json:"raw,omitempty"`
}

// DataLoss reports data that the collector received and cannot deliver. If
// whole journal blocks are gone, it names no router and its session is the
// journal's own.
type DataLoss struct {
	// Reason is "journal-full", "journal-corrupt", "sink-removed", "rejected",
	// "table-recreated", "topic-truncated" or "capture-gap".
	Reason string `json:"reason"`
	Detail string `json:"detail,omitempty"`
	// Bytes is the size of what was lost, as stored.
	Bytes uint64 `json:"bytes,omitempty"`
	// Affected is nil if the loss is within the event's own session, or if it
	// cannot be known which sessions it struck.
	*Affected
}

// Affected names the sessions whose routes may be wrong after a [DataLoss].
type Affected struct {
	Sessions []string `json:"sessions,omitempty"`
}

// Type implements Body.
func (*RouterUp) Type() Type { return TypeRouterUp }

// Type implements Body.
func (*RouterDown) Type() Type { return TypeRouterDown }

// Type implements Body.
func (*PeerUp) Type() Type { return TypePeerUp }

// Type implements Body.
func (*PeerDown) Type() Type { return TypePeerDown }

// Type implements Body.
func (*Stats) Type() Type { return TypeStats }

// Type implements Body.
func (*Sequence) Type() Type { return TypeSequence }

// Type implements Body.
func (*DecodeError) Type() Type { return TypeDecodeError }

// Type implements Body.
func (*DataLoss) Type() Type { return TypeDataLoss }
