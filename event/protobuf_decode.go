package event

import (
	"errors"
	"fmt"
	"math"
	"reflect"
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
		var r recordReader
		if err := r.read(value); err != nil {
			return nil, fmt.Errorf("bad Protobuf record: %w", err)
		}
		return r.events, nil
	}
	return nil, fmt.Errorf("unknown record format %.40q", format)
}

type recordReader struct {
	envelope   *Envelope
	attributes []*Attributes
	events     []Event
}

func (r *recordReader) read(b []byte) error {
	// Protobuf leaves the order of fields open, so the entries wait for a second pass.
	err := eachField(b, func(w wireField) (err error) {
		switch w.number {
		case recordEnvelope:
			r.envelope, err = readMessage[Envelope](schema().envelope, "envelope", w)
		case recordAttributes:
			var attributes *Attributes
			attributes, err = readMessage[Attributes](schema().attributes, "attributes", w)
			r.attributes = append(r.attributes, attributes)
		}
		return err
	})
	if err != nil {
		return err
	}
	if r.envelope == nil {
		return errors.New("it has no envelope")
	}
	return eachField(b, func(w wireField) error {
		if w.number != recordEntries {
			return nil
		}
		if err := r.readEntry(w.data); err != nil {
			return fmt.Errorf("event %d: %w", len(r.events), err)
		}
		return nil
	})
}

func readMessage[T any](m *protoMessage, name string, w wireField) (*T, error) {
	value := new(T)
	return value, readInto(m, name, w, value)
}

func readInto[T any](m *protoMessage, name string, w wireField, value *T) error {
	f := protoField{kind: "message", message: m}
	if err := f.readValue(w, reflect.ValueOf(value).Elem(), 0); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

func (r *recordReader) readEntry(b []byte) error {
	e := Event{Envelope: r.envelope}
	var kind []byte
	var routes wireField
	err := eachField(b, func(w wireField) (err error) {
		switch w.number {
		case entryType:
			kind = w.data
		case entryIdx:
			if e.Idx = uint32(w.n); w.wire != wireVarint || w.n > math.MaxUint32 {
				return errors.New("idx is not a uint32")
			}
		case entryEnvelope:
			e.Envelope, err = readMessage[Envelope](schema().envelope, "envelope", w)
		case entryRoutes:
			routes = w
		}
		return err
	})
	switch {
	case err != nil:
		return err
	case len(kind) == 0:
		return errors.New("it has no type")
	case Type(kind) == TypeRoute:
		return r.readRoutes(e, routes)
	}
	if err := schema().body.read(b, reflect.ValueOf(&e.Body).Elem(), 0); err != nil {
		return err
	}
	if e.Body == nil {
		e.Body = newBody(Type(kind))
	}
	if e.Body.Type() != Type(kind) {
		return fmt.Errorf("its type is %.40q, but its body is that of a %s", kind, e.Body.Type())
	}
	r.events = append(r.events, e)
	return nil
}

// readRoutes adds an event like e for each route of an entry.
func (r *recordReader) readRoutes(e Event, routes wireField) error {
	shared, err := readMessage[Route](schema().routes, "routes", routes)
	if err != nil {
		return err
	}
	err = eachField(routes.data, func(w wireField) error {
		if w.number != routesAttributesIndex {
			return nil
		}
		if w.wire != wireVarint || w.n >= uint64(len(r.attributes)) {
			return fmt.Errorf("the record has no attributes with index %d", w.n)
		}
		shared.Attributes = r.attributes[w.n]
		return nil
	})
	if err != nil {
		return err
	}
	return eachField(routes.data, func(w wireField) error {
		if w.number != routesRoutes {
			return nil
		}
		route := new(*shared)
		if err := readInto(schema().route, "route", w, route); err != nil {
			return err
		}
		e.Body = route
		r.events = append(r.events, e)
		e.Idx++
		return nil
	})
}
