package event

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"bmpcollector/bgpparse"
)

// These stand for the messages of events.proto that give a record its shape.
type (
	wireRecord struct {
		Envelope   *Envelope
		Attributes []Attributes
		Entries    []wireEntry
	}
	wireEntry struct {
		Type     Type
		Idx      uint32
		Envelope *Envelope
		Body     Body
	}
	wireRoutes struct {
		Action          Action
		RIB             RIB
		Family          string
		Filtered        bool
		AttributesIndex *uint32
		Routes          []*Route
	}
)

func (*wireRoutes) Type() Type { return TypeRoute }

// The numbers of their fields that are written piece by piece, straight from the events.
const recordAttributes, recordEntries, entryRoutes, routesRoutes = 2, 3, 4, 6

// AppendProtobuf appends one Record of events.proto to dst, and returns how many
// events it took from the front of events. It stops before the first event of
// another BMP message, or once the record has reached limit bytes. It takes at
// least one event, if there is one. [Decode] reads the record.
func AppendProtobuf(dst []byte, events []Event, limit int) (_ []byte, taken int) {
	if len(events) == 0 {
		return dst, 0
	}
	first, start := events[0].Envelope, len(dst)
	b := encodeRecord(dst, &wireRecord{Envelope: first})
	written := make([]*Attributes, 0, 4)
	for taken < len(events) {
		e := &events[taken]
		if taken > 0 && (len(b)-start >= limit || e.Msg != first.Msg || e.Session != first.Session) {
			break
		}
		var open int
		r, isRoute := e.Body.(*Route)
		if isRoute && r.Attributes != nil && !slices.Contains(written, r.Attributes) {
			b, open = openField(b, recordAttributes)
			b, written = closeField(encodeAttributes(b, r.Attributes), open), append(written, r.Attributes)
		}
		entry, n := wireEntry{Type: e.Body.Type(), Idx: e.Idx, Body: e.Body}, 1
		if e.Envelope != first {
			entry.Envelope = e.Envelope
		}
		b, open = openField(b, recordEntries)
		if b = encodeEntry(b, &entry); isRoute {
			b, n = putRoutes(b, events[taken:], slices.Index(written, r.Attributes), limit-(len(b)-start))
		}
		b, taken = closeField(b, open), taken+n
	}
	return b, taken
}

// putRoutes writes the first event, a route, and those after it that differ
// only in their NLRI, until it has used room bytes. It returns their count.
func putRoutes(b []byte, events []Event, attributes, room int) (_ []byte, count int) {
	first := events[0].Body.(*Route)
	shared := wireRoutes{Action: first.Action, RIB: first.RIB, Family: first.Family.String(), Filtered: first.Filtered}
	if attributes >= 0 {
		shared.AttributesIndex = new(uint32(attributes))
	}
	b, start := openField(b, entryRoutes)
	for b = encodeRoutes(b, &shared); count == 0 || count < len(events) && len(b)-start < room; count++ {
		e := &events[count]
		r, isRoute := e.Body.(*Route)
		if !isRoute || e.Envelope != events[0].Envelope || e.Idx != events[0].Idx+uint32(count) ||
			r.Attributes != first.Attributes || r.Family != first.Family || r.Action != first.Action || r.RIB != first.RIB || r.Filtered != first.Filtered {
			break
		}
		var open int
		b, open = openField(b, routesRoutes)
		b = closeField(encodeRoute(b, r), open)
	}
	return closeField(b, start), count
}

// readRecord is the reverse of AppendProtobuf.
func readRecord(b []byte) (events []Event, err error) {
	var record wireRecord
	if err := decodeRecord(wireField{data: b}, &record); err != nil {
		return nil, err
	}
	if record.Envelope == nil {
		return nil, errors.New("it has no envelope")
	}
	for _, entry := range record.Entries {
		e := Event{Envelope: cmp.Or(entry.Envelope, record.Envelope), Idx: entry.Idx, Body: entry.Body}
		if e.Body == nil && entry.Type != TypeRoute {
			e.Body = newBody(entry.Type)
		}
		switch routes, _ := e.Body.(*wireRoutes); {
		case entry.Type == "":
			err = errors.New("it has no type")
		case e.Body == nil:
			err = errors.New("it has no routes")
		case e.Body.Type() != entry.Type:
			err = fmt.Errorf("its type is %.40q, but its body is that of a %s", entry.Type, e.Body.Type())
		case routes != nil:
			events, err = routes.appendTo(events, e, record.Attributes)
		default:
			events = append(events, e)
		}
		if err != nil {
			return nil, fmt.Errorf("event %d: %w", len(events), err)
		}
	}
	return events, nil
}

// appendTo adds an event like e for each route.
func (v *wireRoutes) appendTo(events []Event, e Event, sets []Attributes) ([]Event, error) {
	var family bgpparse.Family
	if err := family.UnmarshalText([]byte(v.Family)); err != nil && v.Family != "" {
		return events, err
	}
	var attributes *Attributes
	if i := v.AttributesIndex; i != nil && uint64(*i) >= uint64(len(sets)) {
		return events, fmt.Errorf("the record has no attributes with index %d", *i)
	} else if i != nil {
		attributes = &sets[*i]
	}
	events = slices.Grow(events, len(v.Routes))
	for i, r := range v.Routes {
		r.Action, r.RIB, r.Family, r.Filtered, r.Attributes = v.Action, v.RIB, family, v.Filtered, attributes
		events = append(events, Event{Envelope: e.Envelope, Idx: e.Idx + uint32(i), Body: r})
	}
	return events, nil
}
