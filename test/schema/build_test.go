package schema

import (
	"encoding"
	"encoding/json"
	"maps"
	"net/netip"
	"path"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
)

// This file builds the schema: the fields come from the Go types, so that none
// can be forgotten, and what the types cannot say comes from the rules below.

type node struct {
	Schema            string              `json:"$schema,omitempty"`
	Title             string              `json:"title,omitempty"`
	Description       string              `json:"description,omitempty"`
	Ref               string              `json:"$ref,omitempty"`
	Type              string              `json:"type,omitempty"`
	Enum              []string            `json:"enum,omitempty"`
	Format            string              `json:"format,omitempty"`
	Pattern           string              `json:"pattern,omitempty"`
	Minimum           json.Number         `json:"minimum,omitempty"`
	Maximum           json.Number         `json:"maximum,omitempty"`
	Items             *node               `json:"items,omitempty"`
	Required          []string            `json:"required,omitempty"`
	DependentRequired map[string][]string `json:"dependentRequired,omitempty"`
	Properties        map[string]*node    `json:"properties,omitempty"`
	Values            *node               `json:"additionalProperties,omitempty"`
	PropertyNames     *node               `json:"propertyNames,omitempty"`
	If                *node               `json:"if,omitempty"`
	Then              *node               `json:"then,omitempty"`
	Not               *node               `json:"not,omitempty"`
	AllOf             []*node             `json:"allOf,omitempty"`
	AnyOf             []*node             `json:"anyOf,omitempty"`
	Defs              map[string]*node    `json:"$defs,omitempty"`
}

const otherFamily = `^afi-[0-9]+-safi-[0-9]+$`

// textTypes are the types that are written as strings.
func textTypes() map[reflect.Type]*node {
	var families []string
	for _, f := range bgpparse.AllFamilies.List() {
		families = append(families, f.String())
	}
	return map[reflect.Type]*node{
		reflect.TypeFor[event.Time]():              {Format: "date-time", Pattern: `\.[0-9]{6}Z$`},
		reflect.TypeFor[netip.Addr]():              {AnyOf: []*node{{Format: "ipv4"}, {Format: "ipv6"}}},
		reflect.TypeFor[netip.Prefix]():            {Pattern: `^(([0-9]{1,3}\.){3}[0-9]{1,3}/([12]?[0-9]|3[0-2])|[0-9a-f]*:[0-9a-f:.]+/([0-9]{1,2}|1[01][0-9]|12[0-8]))$`},
		reflect.TypeFor[bgpparse.Hex]():            {Pattern: `^([0-9a-f]{2})*$`},
		reflect.TypeFor[bgpparse.Community]():      {Pattern: `^[0-9]{1,5}:[0-9]{1,5}$`},
		reflect.TypeFor[bgpparse.LargeCommunity](): {Pattern: `^[0-9]{1,10}:[0-9]{1,10}:[0-9]{1,10}$`},
		reflect.TypeFor[bgpparse.Family]():         {AnyOf: []*node{{Enum: families}, {Pattern: otherFamily}}},
		reflect.TypeFor[event.Action]():            {Enum: []string{"announce", "withdraw"}},
		reflect.TypeFor[event.RIB]():               {Enum: []string{"adj-in-pre", "adj-in-post", "loc-rib", "adj-out-pre", "adj-out-post"}},
		reflect.TypeFor[event.Cause](): {Enum: []string{
			"admin-shutdown", "admin-reset", "hold-timer", "bfd-down", "prefix-limit", "deconfigured", "config-change",
			"transport-loss", "protocol-error", "replaced", "other", "unknown",
		}},
	}
}

type builder struct {
	defs map[string]*node
	text map[reflect.Type]*node
	// These are set for the API's types alone.
	comments comments
	names    map[string]reflect.Type
}

// nameOf keeps the API's types apart from those of events, and from each other.
func (b *builder) nameOf(t reflect.Type) string {
	if !strings.Contains(t.PkgPath(), "/internal/") {
		return t.Name()
	}
	name := path.Base(t.PkgPath()) + "." + t.Name()
	if other := b.names[name]; other != nil && other != t {
		panic("two types are called " + name)
	}
	b.names[name] = t
	return name
}

func (b *builder) define(name string, describe func() *node) *node {
	if b.defs[name] == nil {
		b.defs[name] = new(node) // A type may refer to itself.
		*b.defs[name] = *describe()
	}
	return &node{Ref: "#/$defs/" + name}
}

func (b *builder) of(t reflect.Type) *node {
	if text := b.text[t]; text != nil {
		text.Type = "string"
		return b.define(t.Name(), func() *node { return text })
	}
	if t == reflect.TypeFor[event.Event]() || t == reflect.TypeFor[json.RawMessage]() {
		return &node{Ref: "#/$defs/Event"}
	}
	if b.comments != nil && reflect.PointerTo(t).Implements(reflect.TypeFor[event.Body]()) && t.PkgPath() == "bmpcollector/event" {
		return b.object(t) // Outside an event it has no envelope.
	}
	if t.Implements(reflect.TypeFor[encoding.TextMarshaler]()) && t.Kind() != reflect.Pointer {
		return &node{Type: "string"}
	}
	switch t.Kind() {
	case reflect.Map:
		return &node{Type: "object", Values: b.of(t.Elem())}
	case reflect.Pointer:
		return b.of(t.Elem())
	case reflect.Slice, reflect.Array:
		return &node{Type: "array", Items: b.of(t.Elem())}
	case reflect.Struct:
		return b.define(b.nameOf(t), func() *node { return b.object(t) })
	case reflect.Interface:
		return &node{Type: "object"}
	case reflect.String:
		return &node{Type: "string"}
	case reflect.Bool:
		return &node{Type: "boolean"}
	case reflect.Float64:
		return &node{Type: "number"}
	case reflect.Int, reflect.Int64:
		return &node{Type: "integer"}
	case reflect.Uint8, reflect.Uint16, reflect.Uint32, reflect.Uint64:
		return b.define(t.Kind().String(), func() *node {
			return &node{Type: "integer", Minimum: "0", Maximum: json.Number(strconv.FormatUint(1<<t.Bits()-1, 10))}
		})
	}
	panic("no schema for " + t.String())
}

func (b *builder) object(t reflect.Type) *node {
	n := &node{Type: "object", Properties: map[string]*node{}}
	for field := range t.Fields() {
		name, options, _ := strings.Cut(field.Tag.Get("json"), ",")
		switch {
		case field.Anonymous && field.Type == reflect.TypeFor[event.Event]():
			n.AllOf = append(n.AllOf, b.of(field.Type))
		case field.Anonymous && field.Type.Kind() == reflect.Pointer:
			maps.Copy(n.Properties, b.object(field.Type.Elem()).Properties)
		case field.Anonymous:
			part := b.object(field.Type)
			maps.Copy(n.Properties, part.Properties)
			n.Required, n.AllOf = append(n.Required, part.Required...), append(n.AllOf, part.AllOf...)
		case field.IsExported() && name != "-":
			property := b.of(field.Type)
			if options == "string" {
				property = &node{Type: "string"}
			}
			if n.Properties[name] = property; options == "" || options == "string" {
				n.Required = append(n.Required, name)
			}
			if b.comments != nil && strings.Contains(t.PkgPath(), "/internal/") {
				property.Description = b.comments.of(t, field.Name)
			}
		}
	}
	return n
}

// when applies a rule if a field matches.
func when(field string, match, rule *node) *node {
	return &node{If: &node{Required: []string{field}, Properties: map[string]*node{field: match}}, Then: rule}
}

func oneOf(values ...string) *node { return &node{Enum: values} }

func build() (*node, error) {
	b := &builder{defs: map[string]*node{}, text: textTypes()}
	root := b.object(reflect.TypeFor[event.Envelope]())
	root.Schema, root.Title, root.Defs = "https://json-schema.org/draft/2020-12/schema", "bmpcollector event", b.defs
	root.Description = "events.md explains the fields. Later releases may add fields, so unknown ones are allowed. " +
		"Written by: go test ./test/schema -update"
	root.Required = append(root.Required, "idx", "type")
	root.Properties["idx"], root.Properties["type"] = b.of(reflect.TypeFor[uint32]()), &node{Type: "string"}
	root.Properties["peer_type"].Pattern = `^(global|rd|local|loc-rib|type-[0-9]+)$`
	root.Properties["peer_key"].Pattern = `^[0-9a-f]{16}$`
	root.DependentRequired = map[string][]string{"peer_ip": {"peer_type"}, "peer_type": {"peer_ip", "peer_asn", "peer_id"}, "late": {"seq"}}

	for _, kind := range event.Types() {
		var e event.Event
		if err := e.UnmarshalJSON([]byte(`{"type":"` + kind + `"}`)); err != nil {
			return nil, err
		}
		root.Properties["type"].Enum = append(root.Properties["type"].Enum, string(kind))
		root.AllOf = append(root.AllOf, when("type", oneOf(string(kind)), b.of(reflect.TypeOf(e.Body))))
	}
	for _, name := range []string{"PeerUp", "PeerDown", "Route", "EndOfRIB", "Stats", "Mirror", "Propagation", "Alert"} {
		b.defs[name].Required = append(b.defs[name].Required, "peer_ip")
	}
	b.defs["Sequence"].Properties["anomaly"].Enum = []string{"gap", "duplicate", "restart", "outlier"}
	b.defs["Propagation"].Properties["format"].Enum = []string{"02", "00"}
	b.defs["Propagation"].Properties["slowest_hop"].Minimum = "0"
	b.defs["LinkDelay"].Properties["source"].Enum = []string{"bgp-ls", "bfd"}
	loss := b.defs["LinkDelay"].Properties["loss_percent"]
	loss.Minimum, loss.Maximum = "0", "100"
	b.defs["Alert"].Properties["kind"].Enum = []string{"wrong-origin", "more-specific", "wrong-upstream", "rpki-invalid"}
	incident := b.defs["Incident"].Properties
	incident["severity"].Enum, incident["state"].Enum = []string{"info", "warning", "critical"}, []string{"open", "resolved"}
	for _, kind := range event.IncidentKinds() {
		incident["kind"].Enum = append(incident["kind"].Enum, string(kind))
	}
	b.routeRules(b.defs["Route"])
	return root, nil
}

func (b *builder) routeRules(route *node) {
	route.Properties["origin"].Enum = []string{"igp", "egp", "incomplete"}
	route.Properties["rpki"].Enum = []string{"valid", "invalid", "not-found"}
	route.Properties["rpki_reason"].Enum = []string{"length", "origin"}
	route.Properties["aspa"].Enum = []string{"valid", "invalid", "unknown"}
	route.Properties["labels"].Items.Maximum = "1048575"
	route.AnyOf = []*node{{Required: []string{"prefix"}}, {Required: []string{"nlri_key"}}}
	attributes := slices.Sorted(maps.Keys(b.object(reflect.TypeFor[event.Attributes]()).Properties))
	route.AllOf = []*node{when("action", oneOf("withdraw"), &node{PropertyNames: &node{Not: oneOf(attributes...)}})}

	nlri := func(f bgpparse.Family) *node {
		return &node{Properties: map[string]*node{"nlri": b.of(reflect.TypeOf(bgpparse.NewDetail(f)))}}
	}
	matches := map[reflect.Type]*node{}
	for _, f := range bgpparse.AllFamilies.List() {
		t := reflect.TypeOf(bgpparse.NewDetail(f))
		if matches[t] == nil {
			matches[t] = &node{}
			route.AllOf = append(route.AllOf, when("family", matches[t], nlri(f)))
		}
		matches[t].Enum = append(matches[t].Enum, f.String())
	}
	route.AllOf = append(route.AllOf, when("family", &node{Pattern: otherFamily}, nlri(0)))
}
