package terminal

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"

	"bmpcollector/event"
)

// appendLine appends an event as one line for people to read: the time, the router,
// what happened, the peer, and the details.
func appendLine(dst []byte, e *event.Event, n *namer) []byte {
	var details string
	kind := string(e.Body.Type())
	switch body := e.Body.(type) {
	case *event.Route:
		kind, details = string(body.Action), routeDetails(body, n)
	case *event.EndOfRIB:
		details = string(body.RIB) + " " + body.Family.String()
	case *event.Stats:
		details = statsDetails(body)
	case *event.Propagation:
		details = propagationDetails(body)
	case *event.DecodeError:
		details = field("error", body.Error)
	default:
		details = memberDetails(body)
	}
	peer := ""
	if e.Peer != nil {
		peer = fmt.Sprintf("%s AS%d", n.peer(e.Router, e.RouterIP, e.Peer), e.PeerASN)
	}
	line := joined(" ", e.Received.Time().Format("2006-01-02T15:04:05.000Z"), quoted(cmp.Or(e.Router, addrText(e.RouterIP), "-")),
		fmt.Sprintf("%-11s", kind), peer, details, when(e.Late, "late"), field("quirks", strings.Join(e.Quirks, ",")))
	return append(append(dst, clean(strings.TrimRight(line, " "))...), '\n')
}

// quoted puts text in quotes if it could pass for more than one word.
func quoted(text string) string {
	if strings.ContainsAny(text, ` "`) {
		return strconv.Quote(text)
	}
	return text
}

func field(name, value string) string { return when(value != "", name+"="+quoted(value)) }

func routeDetails(r *event.Route, n *namer) string {
	key := string(r.RIB) + " " + networkText(&r.RouteKey)
	a := r.Attributes
	if a == nil {
		return key
	}
	return joined(" ", key, field("next_hop", addrText(a.NextHop)), when(a.ASPath != nil, "path=["+pathText(a)+"]"),
		field("origin", when(a.Origin != "igp", a.Origin)), field("med", numberText(a.MED)), field("local_pref", numberText(a.LocalPref)),
		field("labels", strings.Join(texts(r.Labels), ",")), field("srv6_sid", addrText(r.SRv6SID)),
		field("communities", strings.Join(n.communityTexts(a), ",")), field("status", statusText(r)))
}

func statsDetails(s *event.Stats) string {
	var fields []string
	for _, stat := range s.Stats {
		name := cmp.Or(stat.Name, fmt.Sprint("code_", stat.Code)) + when(stat.Family != 0, "/"+stat.Family.String())
		fields = append(fields, field(name, cmp.Or(numberText(stat.Value), fmt.Sprintf("0x%x", []byte(stat.Raw)))))
	}
	return joined(" ", fields...)
}

func propagationDetails(p *event.Propagation) string {
	micros := func(name string, us *int64) string {
		if us == nil {
			return ""
		}
		return fmt.Sprint(name, "=", *us)
	}
	return joined(" ", string(p.RIB), networkText(&p.RouteKey), fmt.Sprint("hops=", len(p.Hops)), micros("total_us", p.TotalUS),
		micros("arrival_us", p.ArrivalUS), when(p.Stale, "stale"), when(!p.Synced, "unsynced"))
}

// maxValue cuts long values, such as the bytes of a mirrored message.
const maxValue = 160

// memberDetails lists the fields of a body under their names in JSON, so that the
// rarer events need no code of their own.
func memberDetails(body event.Body) string {
	text, _ := json.Marshal(body) // A body that cannot be encoded has no details.
	members := json.NewDecoder(bytes.NewReader(text))
	var fields []string
	for _, err := members.Token(); err == nil && members.More(); {
		var name json.Token
		var raw json.RawMessage
		if name, err = members.Token(); err == nil {
			err = members.Decode(&raw)
		}
		var value string
		var list []string
		switch {
		case json.Unmarshal(raw, &value) == nil:
			value = quoted(shortened(value))
		case json.Unmarshal(raw, &list) == nil:
			value = quoted(shortened(strings.Join(list, ",")))
		default:
			value = shortened(string(raw))
		}
		fields = append(fields, when(value != "", fmt.Sprint(name, "=", value)))
	}
	return joined(" ", fields...)
}

func shortened(text string) string {
	if len(text) <= maxValue {
		return text
	}
	return strings.ToValidUTF8(text[:maxValue], "") + "…"
}
