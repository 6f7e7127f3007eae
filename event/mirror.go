package event

import (
	"encoding/json"
	"net/netip"

	"bmpcollector/bgpparse"
)

// Mirror is a Route Mirroring message. It never changes a RIB.
type Mirror struct {
	// PDUType is "open", "update" and so on, if PDU has a sound header.
	PDUType      string       `json:"pdu_type,omitempty"`
	PDU          bgpparse.Hex `json:"pdu,omitempty"`
	Errored      bool         `json:"errored,omitempty"`
	MessagesLost bool         `json:"messages_lost,omitempty"`
	// Update is what PDU says, if it is an UPDATE.
	Update *MirroredUpdate `json:"update,omitempty"`
}

// Type implements Body.
func (*Mirror) Type() Type { return TypeMirror }

// MirroredUpdate is the UPDATE inside a [Mirror].
type MirroredUpdate struct {
	Routes []MirroredRoute `json:"routes,omitempty"`
	// Attributes are those of the announced routes. Their next hop is that of
	// the first one, and each route has its own as well.
	Attributes *Attributes `json:"attributes,omitempty"`
	// EndOfRIB is the family whose End-of-RIB marker this UPDATE is, or 0.
	EndOfRIB bgpparse.Family `json:"end_of_rib,omitzero"`
	// Error says what could not be read. Routers mirror a message mainly when it is broken.
	Error string `json:"error,omitempty"`
}

// MirroredRoute is one NLRI of a [MirroredUpdate]. Its fields mean what those
// of a [Route] do.
type MirroredRoute struct {
	Action  Action          `json:"action"`
	Family  bgpparse.Family `json:"family"`
	RD      string          `json:"rd,omitempty"`
	Prefix  netip.Prefix    `json:"prefix,omitzero"`
	NLRIKey string          `json:"nlri_key,omitempty"`
	PathID  *uint32         `json:"path_id,omitempty"`
	Labels  []uint32        `json:"labels,omitempty"`
	NLRI    bgpparse.Detail `json:"nlri,omitempty"`
	SRv6SID netip.Addr      `json:"srv6_sid,omitzero"`
	NextHop netip.Addr      `json:"next_hop,omitzero"`
}

// UnmarshalJSON gives NLRI the type that the route's family uses.
func (r *MirroredRoute) UnmarshalJSON(data []byte) error {
	var head struct {
		Family bgpparse.Family `json:"family"`
		NLRI   json.RawMessage `json:"nlri"`
	}
	if err := json.Unmarshal(data, &head); err != nil {
		return err
	}
	if *r = (MirroredRoute{}); head.NLRI != nil {
		r.NLRI = bgpparse.NewDetail(head.Family)
	}
	type plain MirroredRoute // It lacks this method.
	return json.Unmarshal(data, (*plain)(r))
}
