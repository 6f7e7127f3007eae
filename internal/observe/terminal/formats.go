package terminal

import (
	"bufio"
	"cmp"
	"encoding/csv"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/observe/lookingglass"
)

// routeWriter writes route events in one format.
type routeWriter interface {
	Write(*lookingglass.Route) error
	// Close writes what is left. It does not close the underlying writer.
	Close() error
}

// routeFormats holds the values of --format. lastKnown says that routes may have a time at which they were last seen.
var routeFormats = map[string]func(out io.Writer, lastKnown bool) routeWriter{
	"text": newRouteTable,
	"json": func(out io.Writer, lastKnown bool) routeWriter { return &jsonLines{out: bufio.NewWriter(out)} },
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

// routeTable holds routes back until it has enough to ask for their names.
type routeTable struct {
	*table
	names   *namer
	waiting []lookingglass.Route
}

func newRouteTable(out io.Writer, _ bool) routeWriter {
	return &routeTable{names: new(namer), table: newTable(out,
		"NETWORK", "ROUTER", "PEER", "RIB", "NEXT HOP", "LABELS", "MED", "LOCPREF", "STATUS", "RECEIVED (UTC)", "PATH", "ORIGIN AS", "COMMUNITIES")}
}

var originCodes = map[string]string{"igp": "i", "egp": "e", "incomplete": "?"}

func (t *routeTable) Write(e *lookingglass.Route) error {
	if t.waiting = append(t.waiting, *e); len(t.waiting) < blockRows {
		return nil
	}
	return t.addWaiting()
}

func (t *routeTable) addWaiting() (err error) {
	attributes := make([]*event.Attributes, len(t.waiting))
	for i := range t.waiting {
		_, attributes[i] = routeOf(&t.waiting[i].Event)
	}
	t.names.learnRoutes(attributes)
	for i := 0; i < len(t.waiting) && err == nil; i++ {
		err = t.addRoute(&t.waiting[i])
	}
	t.waiting = t.waiting[:0]
	return err
}

func (t *routeTable) addRoute(e *lookingglass.Route) error {
	r, a := routeOf(&e.Event)
	return t.add(networkText(&r.RouteKey), e.Router, t.names.peer(e.Router, e.RouterIP, e.Peer), string(r.RIB), addrText(a.NextHop), listText(r.Labels),
		numberText(a.MED), numberText(a.LocalPref), joined(",", statusText(r), ageText(e.LastSeen)), secondsText(e.Received),
		joined(" ", pathText(a), originCodes[a.Origin]), t.names.origin(a), strings.Join(t.names.communityTexts(a), " "))
}

func ageText(lastSeen event.Time) string {
	if lastSeen == 0 {
		return ""
	}
	return fmt.Sprint("LAST SEEN ", time.Since(lastSeen.Time()).Round(time.Second), " AGO")
}

func statusText(r *event.Route) string {
	return joined(",", strings.Join(r.PathStatus, ","), when(r.RPKI != "", "rpki-"+r.RPKI), when(r.ASPA == "invalid", "aspa-invalid"), when(r.Leak, "leak"))
}

func (t *routeTable) Close() error { return cmp.Or(t.addWaiting(), t.flush()) }

// jsonLines writes events as the sinks do.
type jsonLines struct {
	out          *bufio.Writer
	encoder      event.Encoder
	raw, cleaned []byte
}

func (j *jsonLines) Write(e *lookingglass.Route) error {
	j.raw = e.AppendLine(j.raw[:0], &j.encoder)
	j.cleaned = appendCleanJSON(j.cleaned[:0], j.raw)
	_, err := j.out.Write(j.cleaned)
	return err
}

func (j *jsonLines) Close() error { return j.out.Flush() }

// csvColumns are a promise to programs: new ones go at the end.
var csvColumns = strings.Fields(`received router router_ip peer_ip peer_asn peer_type peer_rd table peer_key rib family rd prefix nlri_key path_id
	next_hop labels origin as_path origin_asn med local_pref communities large_communities ext_communities path_status rpki`)

type routeCSV struct {
	out     *csv.Writer
	columns int
}

func newRouteCSV(out io.Writer, lastKnown bool) routeWriter {
	w, columns := csv.NewWriter(out), csvColumns
	if lastKnown {
		columns = append(slices.Clip(columns), "last_seen")
	}
	_ = w.Write(columns) // It only fills the buffer.
	return routeCSV{w, len(columns)}
}

func (c routeCSV) Write(e *lookingglass.Route) error {
	r, a := routeOf(&e.Event)
	cells := []string{
		e.Received.String(), e.Router, addrText(e.RouterIP), addrText(e.PeerIP), fmt.Sprint(e.PeerASN), e.PeerType, e.PeerRD, e.Table, e.Key(),
		string(r.RIB), r.Family.String(), r.RD, prefixText(r.Prefix), r.NLRIKey, numberText(r.PathID),
		addrText(a.NextHop), listText(r.Labels), a.Origin, pathText(a), numberText(a.OriginASN), numberText(a.MED), numberText(a.LocalPref),
		listText(a.Communities), listText(a.LargeCommunities), listText(a.ExtCommunities), listText(r.PathStatus), r.RPKI,
	}
	if len(cells) < c.columns {
		cells = append(cells, when(e.LastSeen != 0, e.LastSeen.String()))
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
