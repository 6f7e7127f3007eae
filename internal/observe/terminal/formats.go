package terminal

import (
	"bufio"
	"encoding/csv"
	"fmt"
	"io"
	"strings"

	"bmpcollector/event"
)

// routeWriter writes route events in one format.
type routeWriter interface {
	Write(*event.Event) error
	// Close writes what is left. It does not close the underlying writer.
	Close() error
}

// routeFormats holds the values of --format.
var routeFormats = map[string]func(out io.Writer) routeWriter{
	"text": newRouteTable,
	"json": func(out io.Writer) routeWriter { return &jsonLines{out: bufio.NewWriter(out)} },
	"csv":  newRouteCSV,
	"mrt":  newMRTDump,
}

// routeOf returns the route with attributes that are never nil.
func routeOf(e *event.Event) (*event.Route, *event.Attributes) {
	r := e.Body.(*event.Route)
	if r.Attributes == nil {
		return r, new(event.Attributes)
	}
	return r, r.Attributes
}

type routeTable struct{ *table }

func newRouteTable(out io.Writer) routeWriter {
	return routeTable{newTable(out, "NETWORK", "ROUTER", "PEER", "RIB", "NEXT HOP", "LABELS", "MED", "LOCPREF", "STATUS", "RECEIVED (UTC)", "PATH", "COMMUNITIES")}
}

var originCodes = map[string]string{"igp": "i", "egp": "e", "incomplete": "?"}

func (t routeTable) Write(e *event.Event) error {
	r, a := routeOf(e)
	return t.add(networkText(&r.RouteKey), e.Router, peerText(e.Peer), string(r.RIB), addrText(a.NextHop), listText(r.Labels),
		numberText(a.MED), numberText(a.LocalPref), statusText(r), secondsText(e.Received),
		joined(" ", pathText(a), originCodes[a.Origin]), strings.Join(communityTexts(a), " "))
}

func statusText(r *event.Route) string {
	return joined(",", strings.Join(r.PathStatus, ","), when(r.RPKI != "", "rpki-"+r.RPKI), when(r.ASPA == "invalid", "aspa-invalid"), when(r.Leak, "leak"))
}

func (t routeTable) Close() error { return t.flush() }

// jsonLines writes events as the sinks do.
type jsonLines struct {
	out          *bufio.Writer
	encoder      event.Encoder
	raw, cleaned []byte
}

func (j *jsonLines) Write(e *event.Event) error {
	j.raw = j.encoder.AppendLines(j.raw[:0], []event.Event{*e})
	j.cleaned = appendCleanJSON(j.cleaned[:0], j.raw)
	_, err := j.out.Write(j.cleaned)
	return err
}

func (j *jsonLines) Close() error { return j.out.Flush() }

// csvColumns are a promise to programs: new ones go at the end.
var csvColumns = strings.Fields(`received router router_ip peer_ip peer_asn peer_type peer_rd table peer_key rib family rd prefix nlri_key path_id
	next_hop labels origin as_path origin_asn med local_pref communities large_communities ext_communities path_status rpki`)

type routeCSV struct{ out *csv.Writer }

func newRouteCSV(out io.Writer) routeWriter {
	w := csv.NewWriter(out)
	_ = w.Write(csvColumns) // It only fills the buffer.
	return routeCSV{w}
}

func (c routeCSV) Write(e *event.Event) error {
	r, a := routeOf(e)
	cells := []string{
		e.Received.String(), e.Router, addrText(e.RouterIP), addrText(e.PeerIP), fmt.Sprint(e.PeerASN), e.PeerType, e.PeerRD, e.Table, e.Key(),
		string(r.RIB), r.Family.String(), r.RD, prefixText(r.Prefix), r.NLRIKey, numberText(r.PathID),
		addrText(a.NextHop), listText(r.Labels), a.Origin, pathText(a), numberText(a.OriginASN), numberText(a.MED), numberText(a.LocalPref),
		listText(a.Communities), listText(a.LargeCommunities), listText(a.ExtCommunities), listText(r.PathStatus), r.RPKI,
	}
	for i := range cells {
		cells[i] = cleanCell(cells[i])
	}
	return c.out.Write(cells)
}

func (c routeCSV) Close() error {
	c.out.Flush()
	return c.out.Error()
}
