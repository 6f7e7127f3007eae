package schema

import (
	"bytes"
	"cmp"
	"encoding/json"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"bmpcollector/internal/observe/web"
)

const openAPIFile = "../../internal/observe/web/openapi.json"

// summaries says what each endpoint is for.
var summaries = map[string]string{
	"incidents":        "What happened: the incidents, the latest to start first",
	"incidents/{id}":   "One incident",
	"routes":           "The routes that satisfy all of the parameters, now or at a past moment",
	"history":          "The changes of a prefix, oldest first",
	"diff":             "The routes that differ between two moments",
	"why":              "Why each router chose its path",
	"impact":           "What would be lost or move if a peer or a router went down",
	"counts":           "The number of routes in each table that was seen whole",
	"rejected":         "The routes of a peer that policy rejects",
	"peers":            "Each peer of each router once. Those that are down come first, with the latest loss on top",
	"routers":          "This collector's routers, also those that have gone. Those that are down come first, with the latest loss on top",
	"names":            "The names of peers or, if asked about some, those of ASes and communities",
	"status":           "The state of the collector, its journal and its sinks",
	"sessions":         "The open and the recently ended BMP sessions",
	"sessions/{id...}": "One BMP session with its peers, those that are down first",
	"security":         "The RPKI data, the watch list and the latest alerts",
	"beacons":          "The recent routes that carried a timestamp vector, newest first, each with only its slowest sighting",
	"beacons/{id}":     "One beacon with all of its sightings",
	"events":           "The newest events, oldest first",
}

const moment = "RFC 3339, `2026-12-01 03:12` or `03:12` in UTC, or a duration such as `15m` or `2d` for that long ago."

// meanings explains each parameter. A key with a path in front holds for that path alone.
var meanings = map[string]string{
	"prefix":     "A prefix or an address. Host bits, upper case and uncompressed IPv6 are accepted.",
	"match":      "How `prefix` matches. `exact` is the default for a prefix, and `longest` for an address. `more-specific` and `less-specific` both include the prefix itself.",
	"origin_asn": "Routes that this AS originates. Write `64500` or `AS64500`.",
	"as":         "Routes with this AS anywhere in their path.",
	"community":  "Routes with this standard, large or extended community, written as in a filter.",
	"next_hop":   "Routes with this global or link-local next hop.",
	"mac":        "EVPN routes for this MAC address, written with colons, hyphens or dots.",
	"host":       "EVPN MAC/IP routes for this IP address.",
	"rpki":       "Routes with this verdict.",
	"router":     "The router with this address, or with this whole name in any case.",
	"peer":       "The peer with this name, address or `peer_key`.",
	"rib":        "One view.",
	"family":     "One address family, such as `ipv4-unicast`.",
	"rd": "Routes with this route distinguisher, or with one of several that commas separate. A route that has none goes by its peer's, " +
		"so this also selects a VRF. `0:0` selects the routes outside any VRF.",
	"at":         "A past moment: " + moment,
	"since":      "The start of the period: " + moment,
	"until":      "The end of the period, written like `since`. The default is now.",
	"last_known": "Also the routes of tables that were not seen, as they were last seen.",
	"all":        "Stream every route that matches as JSON Lines, with no limit. The answer is incomplete unless its last line has the type `end` and no `error`.",
	"limit":      "The most to return: 1,000 by default, and 10,000 at most.",
	"offset":     "How many to leave out at the start of the list.",
	"kind":       "Kinds of incident, with commas between them.",

	"history prefix": "The prefix, which is required. An address stands for its host route.",
	"history match":  "As for `/routes`, but `exact` is always the default. With `less-specific`, the history of an address has every prefix that covers it.",
	"history limit":  "How many of the newest steps to keep: 1,000 by default, and 10,000 at most.",
	"impact peer":    "The peer that goes down, by its name, address or `peer_key`.",
	"impact router":  "The router that goes down or, together with `peer`, that of the peer.",
	"impact rib":     "This is refused, since only the routes that a router has accepted can be lost.",

	"incidents since": "Only those that were still going on at this moment or later: " + moment,
	"incidents until": "Only those that had begun by this moment.",
	"incidents state": "`open` or `resolved`.",
	"peers q":         "Text in the router's name or address, or in the peer's name, address, distinguisher, table or type. A whole address or `AS64500` must match exactly.",
	"peers state":     "`up`, `down` or `unknown`. Peers whose state is unknown are listed only with that.",
	"routers q":       "Text in the name or the address.",
	"routers state":   "`up` or `down`.",
	"names as":        "AS numbers, with commas between them.",
	"names community": "Communities, with commas between them.",
	"sessions q":      "Text in the name, address, sysName, sysDescr or session ID, in any case.",
	"sessions sort": "The order: `name` (the default), `rate`, `newest` or `trouble`. The last puts ended and suspect sessions first, " +
		"goes on by decode errors, peers down and gaps, and ends with the sessions that were replaced.",
	"sessions/{id...} q": "Text in a peer's address, distinguisher, table or type, or an AS such as `AS64500`.",

	"events after":   "The events since the previous answer, whose `next` you pass here. Without it you get the recent ones.",
	"events filter":  "The events that pass this filter, as a sink would. Unlike its keys, `prefix` and `as` also drop the events that have no prefix or AS.",
	"events type":    "Event types, with commas between them.",
	"events prefix":  "For a prefix, the events of that prefix and its more-specifics. For an address, those of the prefixes that cover it.",
	"events as":      "The events of a peer in this AS, or with this AS in their path or among the hops of their vector.",
	"events router":  "The router with this address or whole name. If there is none, those with this text in their names.",
	"events endings": "Also the withdrawals, replacements and Peer Downs that end a route which `prefix` and `as` have found, or which the live RIB has.",
	"events limit":   "How many of the newest to keep: 200 by default, and 500 or 1 MiB at most.",
}

var valueTypes = map[string]*node{
	"limit": {Type: "integer", Minimum: "1"}, "offset": {Type: "integer", Minimum: "0"},
	"all": {Type: "boolean"}, "last_known": {Type: "boolean"}, "endings": {Type: "boolean"},
	"match": {Type: "string", Enum: []string{"exact", "longest", "more-specific", "less-specific"}},
	"rpki":  {Type: "string", Enum: []string{"valid", "invalid", "not-found"}},
	"rib":   {Ref: "#/$defs/RIB"},
}

type object = map[string]any

func operation(t *testing.T, b *builder, e web.Endpoint, used map[string]bool) object {
	parameters := []object{}
	if strings.Contains(e.Path, "{id") {
		parameters = append(parameters, object{"name": "id", "in": "path", "required": true, "schema": &node{Type: "string"}})
	}
	for _, name := range e.Parameters {
		key := e.Path + " " + name
		if meanings[key] == "" {
			key = name
		}
		meaning := meanings[key]
		if used[key] = true; meaning == "" {
			t.Errorf("the parameter %s of %s is not explained", name, e.Path)
		} else if name == "limit" && slices.Contains(e.Parameters, "offset") {
			meaning = "The most to return: 100 by default, and 1,000 at most."
		}
		parameters = append(parameters, object{"name": name, "in": "query", "description": meaning, "schema": cmp.Or(valueTypes[name], &node{Type: "string"})})
	}
	content := object{"application/json": object{"schema": b.of(e.Answer)}}
	if e.Lines != nil {
		line := &node{Description: "Each line is one of these."}
		for _, kind := range e.Lines {
			line.AnyOf = append(line.AnyOf, b.of(kind))
		}
		content["application/x-ndjson"] = object{"schema": line}
	}
	if summaries[e.Path] == "" {
		t.Errorf("%s has no summary", e.Path)
	}
	return object{
		"operationId": strings.NewReplacer("s/{id...}", "", "s/{id}", "").Replace(e.Path), "summary": summaries[e.Path], "parameters": parameters,
		"responses": object{
			"200":     object{"description": "The answer", "content": content},
			"default": object{"description": "A refusal", "content": object{"application/json": object{"schema": b.of(web.Refusal())}}},
		},
	}
}

func TestOpenAPIIsCurrent(t *testing.T) {
	events, err := build()
	must(t, err)
	b := &builder{defs: events.Defs, text: textTypes(), comments: comments{}, names: map[string]reflect.Type{}}
	events.Schema, events.Defs, events.Description = "", nil, "An event, as docs/events.md explains it."
	for _, def := range b.defs { // OpenAPI's tools want a field to be defined where it is required.
		if slices.Contains(def.Required, "peer_ip") {
			def.Properties["peer_ip"] = events.Properties["peer_ip"]
		}
	}
	b.defs["Event"] = events
	paths, used := object{}, map[string]bool{}
	for _, e := range web.Endpoints() {
		paths["/api/v1/"+strings.Replace(e.Path, "...", "", 1)] = object{"get": operation(t, b, e, used)}
	}
	for key := range meanings {
		if !used[key] {
			t.Errorf("no endpoint has the parameter %q", key)
		}
	}
	want, err := json.MarshalIndent(object{
		"openapi": "3.1.0",
		"info": object{"title": "bmpcollector", "version": "1", "description": "A read-only API. A value that is not known is left out, " +
			"and later releases may add fields. docs/api.md has the conventions. Written by: go test ./test/schema -update"},
		"paths": paths, "security": []object{{}, {"password": []string{}}},
		"components": object{"schemas": b.defs, "securitySchemes": object{"password": object{"type": "http", "scheme": "basic"}}},
	}, "", " ")
	must(t, err)
	if want = append(bytes.ReplaceAll(want, []byte("#/$defs/"), []byte("#/components/schemas/")), '\n'); *update {
		must(t, os.WriteFile(openAPIFile, want, 0o644))
	}
	got, err := os.ReadFile(openAPIFile)
	must(t, err)
	if !bytes.Equal(got, want) {
		t.Error("the API's types have changed; run: go test ./test/schema -update")
	}
}
