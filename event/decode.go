package event

import (
	"encoding/json"
	"errors"
	"fmt"

	"bmpcollector/bgpparse"
)

// The encodings of a Kafka record, as its "format" header names them.
const (
	FormatJSON     = "json"
	FormatProtobuf = "protobuf"
)

// Decode returns the events in the value of a Kafka record. The format is the
// record's "format" header. A record without that header is JSON, so the format
// may be empty.
//
// The events do not point into value. Those of one record share their Envelope
// and Attributes. Fields that a later release added are ignored, and an event
// type that it added has an [Unknown] body.
func Decode(format string, value []byte) ([]Event, error) {
	switch format {
	case "", FormatJSON:
		events := make([]Event, 1)
		if err := events[0].UnmarshalJSON(value); err != nil {
			return nil, err
		}
		return events, nil
	case FormatProtobuf:
		events, err := readRecord(value)
		if err != nil {
			return nil, fmt.Errorf("bad Protobuf record: %w", err)
		}
		return events, nil
	}
	return nil, fmt.Errorf("unknown record format %.40q", format)
}

// Unknown is the body of an event type that a later release added.
type Unknown struct {
	Name Type `json:"-"`
}

// Type implements Body.
func (u *Unknown) Type() Type { return u.Name }

// Types lists the event types.
func Types() []Type {
	var types []Type
	for _, body := range emptyBodies() {
		types = append(types, body.Type())
	}
	return types
}

func emptyBodies() []Body {
	return []Body{
		new(RouterUp), new(RouterDown), new(PeerUp), new(PeerDown), new(Route), new(EndOfRIB), new(Stats),
		new(Mirror), new(Propagation), new(LinkDelay), new(Sequence), new(DecodeError), new(DataLoss), new(Alert),
		new(Incident),
	}
}

func newBody(t Type) Body {
	if t == TypeRoute { // Nearly all of them.
		return new(Route)
	}
	for _, body := range emptyBodies() {
		if body.Type() == t {
			return body
		}
	}
	return &Unknown{Name: t}
}

// UnmarshalJSON reads an event as the sinks write it. Unknown fields are ignored.
func (e *Event) UnmarshalJSON(data []byte) error {
	var head struct {
		Envelope
		Type   Type            `json:"type"`
		Idx    uint32          `json:"idx"`
		Family string          `json:"family"`
		NLRI   json.RawMessage `json:"nlri"`
	}
	if err := json.Unmarshal(data, &head); err != nil {
		return err
	}
	if head.Type == "" {
		return errors.New(`event has no "type"`)
	}
	body := newBody(head.Type)
	if route, ok := body.(*Route); ok && head.NLRI != nil {
		var family bgpparse.Family
		if err := family.UnmarshalText([]byte(head.Family)); err != nil {
			return err
		}
		route.NLRI = bgpparse.NewDetail(family)
	}
	if err := json.Unmarshal(data, body); err != nil {
		return fmt.Errorf("%s event: %w", head.Type, err)
	}
	*e = Event{Envelope: &head.Envelope, Idx: head.Idx, Body: body}
	return nil
}
