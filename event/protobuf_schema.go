package event

import (
	_ "embed"
	"net/netip"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"sync"

	"bmpcollector/bgpparse"
)

// This file ties the Go types to events.proto, so that the file that consumers
// compile is the only list of field numbers for all but the busiest fields. A
// struct belongs to the message of its name, and a field to the one with its
// JSON name.

//go:embed events.proto
var protoText string

// protoField is a field of a message, and its place in the Go type.
type protoField struct {
	name     string
	number   int
	kind     string // A scalar type, or the name of a message.
	repeated bool
	// index leads to the field of a struct, and goType is its type. For one of
	// the choices of an interface there is no index.
	index  []int
	goType reflect.Type
	// message is set if the field holds a struct or an interface.
	message *protoMessage
}

type protoMessage struct {
	fields []protoField
}

// field returns nil for a number that a later release added.
func (m *protoMessage) field(number uint64) *protoField {
	for i := range m.fields {
		if uint64(m.fields[i].number) == number {
			return &m.fields[i]
		}
	}
	return nil
}

// choice returns the field for one of the types of an interface, or nil.
func (m *protoMessage) choice(t reflect.Type) *protoField {
	for i := range m.fields {
		if m.fields[i].goType == t {
			return &m.fields[i]
		}
	}
	return nil
}

type protoSchema struct {
	declared map[string][]protoField
	bound    map[string]*protoMessage
	// choices are the types that an interface can hold, by name.
	choices map[string]reflect.Type

	envelope, attributes, route *protoMessage
	// routes is the part of a Route that its entry shares, and body the choice of an Entry.
	routes, body *protoMessage
}

var schema = sync.OnceValue(func() *protoSchema {
	s := &protoSchema{declared: parseProto(protoText), bound: map[string]*protoMessage{}, choices: map[string]reflect.Type{}}
	for _, body := range emptyBodies() {
		t := reflect.TypeOf(body)
		s.choices[t.Elem().Name()] = t
	}
	for _, family := range append(bgpparse.AllFamilies.List(), 0) {
		t := reflect.TypeOf(bgpparse.NewDetail(family))
		s.choices[t.Elem().Name()] = t
	}
	s.envelope, s.attributes = s.bind("Envelope", reflect.TypeFor[Envelope]()), s.bind("Attributes", reflect.TypeFor[Attributes]())
	s.route, s.routes = s.bind("Route", reflect.TypeFor[Route]()), s.bind("Routes", reflect.TypeFor[Route]())
	s.body = s.bind("Entry", reflect.TypeFor[Body]())
	return s
})

// parseProto reads only as much of the language as events.proto uses.
func parseProto(text string) map[string][]protoField {
	line := regexp.MustCompile(`(?m)^(?:message (\w+)| +(repeated |optional )?(\w+) (\w+) = (\d+);)`)
	messages, current := map[string][]protoField{}, ""
	for _, m := range line.FindAllStringSubmatch(text, -1) {
		if m[1] != "" {
			current = m[1]
			continue
		}
		number, _ := strconv.Atoi(m[5])
		messages[current] = append(messages[current], protoField{name: m[4], number: number, kind: m[3], repeated: m[2] == "repeated "})
	}
	return messages
}

// bind returns those fields of a message that t, a struct or an interface, has.
func (s *protoSchema) bind(name string, t reflect.Type) *protoMessage {
	if m := s.bound[name]; m != nil {
		return m
	}
	m := new(protoMessage)
	s.bound[name] = m // Attributes contain themselves, by way of AttrSet.
	for _, f := range s.declared[name] {
		if t.Kind() == reflect.Interface {
			f.goType = s.choices[f.kind]
		} else if found, ok := fieldNamed(t, f.name); ok {
			f.index, f.goType = found.Index, found.Type
		}
		if f.goType == nil {
			continue
		}
		inner := f.goType
		if kind := inner.Kind(); kind == reflect.Pointer || kind == reflect.Slice {
			inner = inner.Elem()
		}
		if kind := inner.Kind(); kind == reflect.Interface || kind == reflect.Struct && inner != addrType && inner != prefixType {
			f.message = s.bind(f.kind, inner)
		}
		m.fields = append(m.fields, f)
	}
	return m
}

var (
	addrType   = reflect.TypeFor[netip.Addr]()
	prefixType = reflect.TypeFor[netip.Prefix]()
)

// fieldNamed finds a field by its JSON name. An embedded struct has none, and
// goes by its Go name in lower case. Fields behind an embedded pointer belong
// to the message of that pointer, and are not found.
func fieldNamed(t reflect.Type, name string) (reflect.StructField, bool) {
	for f := range t.Fields() {
		if tag, _, _ := strings.Cut(f.Tag.Get("json"), ","); tag == name || f.Anonymous && strings.ToLower(f.Name) == name {
			return f, true
		}
		if f.Anonymous && f.Type.Kind() == reflect.Struct {
			if inner, ok := fieldNamed(f.Type, name); ok {
				inner.Index = append([]int{f.Index[0]}, inner.Index...)
				return inner, true
			}
		}
	}
	return reflect.StructField{}, false
}

// wire returns the wire type of one value of the field.
func (f *protoField) wire() int {
	switch f.kind {
	case "bool", "uint32", "uint64", "sint64":
		return wireVarint
	case "sfixed64", "double":
		return wireFixed64
	case "fixed32":
		return wireFixed32
	}
	return wireBytes
}
