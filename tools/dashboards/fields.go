package main

import (
	"encoding/json"
	"slices"
	"strings"
)

// with gives settings to columns or series. Commas separate their names.
func (p panel) with(names string, properties ...property) panel {
	p.FieldConfig.Overrides = slices.Clone(p.FieldConfig.Overrides)
	for name := range strings.SplitSeq(names, ", ") {
		o := override{Properties: properties}
		o.Matcher.ID, o.Matcher.Options = "byName", name
		p.FieldConfig.Overrides = append(p.FieldConfig.Overrides, o)
	}
	return p
}

func set[T propertyValue](id string, value T) property {
	var raw strings.Builder
	encoder := json.NewEncoder(&raw)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		panic(err) // None of the types has a value that JSON lacks.
	}
	return property{id, json.RawMessage(raw.String())}
}

var (
	asCount   = set("unit", "locale")
	asMicros  = set("unit", "µs")
	asTime    = []property{set("unit", "time:YYYY-MM-DD HH:mm:ss"), set("custom.width", 170)}
	asMoment  = []property{set("unit", "time:YYYY-MM-DD HH:mm:ss.SSS"), set("custom.width", 200)}
	wide      = set("custom.minWidth", 260)
	colorText = set("custom.cellOptions", cellOptions{"color-text"})

	// Red is for what an engineer should look at first.
	asState = []property{colorText, painted("text"), set("mappings", []valueMapping{{"value", map[string]mappedValue{
		"up": {"green"}, "new": {"green"}, "measured": {"green"}, "added": {"green"}, "valid": {"green"},
		"changed": {"blue"}, "voluntary": {"blue"},
		"unknown": {"orange"}, "withdrawn": {"orange"}, "stale": {"orange"}, "dump": {"orange"}, "gap": {"orange"}, "decode-error": {"orange"},
		"unseen": {"orange"}, "disconnected": {"orange"}, "arriving": {"orange"}, "data-lost": {"red"},
		"down": {"red"}, "peer-down": {"red"}, "router-down": {"red"}, "data-loss": {"red"}, "involuntary": {"red"}, "missing": {"red"},
		"removed": {"red"}, "suspect": {"red"}, "invalid": {"red"}, "alert": {"red"},
	}}})}

	redIfAny = []property{
		set("color", color{Mode: "thresholds"}),
		set("thresholds", thresholds{"absolute", []step{{"green", nil}, {"red", new(1)}}}),
	}
)

func painted(name string) property { return set("color", color{"fixed", name}) }

// link leads from a table's row to a dashboard, for the same time range. Each
// setting is "variable=Column".
func link(title, uid string, settings ...string) dataLink {
	url := "/d/" + uid + "?${__url_time_range}"
	for _, setting := range settings {
		name, column, _ := strings.Cut(setting, "=")
		url += "&var-" + name + "=${__data.fields." + column + ":percentencode}"
	}
	return dataLink{title, url}
}

func links(list ...dataLink) property { return set("links", list) }

var (
	toRouter = links(
		link("Peers and statistics", routersUID, "router=Router"),
		link("Routes", lookingGlassUID, "router=Router"),
		link("Before and after", diffUID, "router=Router"),
		link("Churn", churnUID, "router=Router"))
	toPeer = links(
		link("Downs and statistics", routersUID, "router=Router", "peer=Peer"),
		link("Routes", lookingGlassUID, "router=Router", "peer=Peer"),
		link("Churn", churnUID, "router=Router", "peer=Peer"),
		link("Policy", policyUID, "router=Router", "peer=Peer"))
	toPrefix = links(
		link("History", historyUID, "search=Prefix"),
		link("Routes on all routers", lookingGlassUID, "search=Prefix"))
)

// toAS is for a column of text, since a link would get a number as it is shown.
func toAS(column string) property {
	return links(link("What it originates", networkUID, "asn="+column), link("Routes through it", lookingGlassUID, "asn="+column))
}

func (p panel) linkPeers() panel { return p.with("Router", toRouter).with("Peer", toPeer) }

func (p panel) linkRoutes() panel {
	return p.linkPeers().with("Prefix", toPrefix, set("custom.minWidth", 160))
}
