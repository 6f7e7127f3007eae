package lookingglass

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/aspath"
	"bmpcollector/internal/network/roster"
	"bmpcollector/internal/selector"
	"bmpcollector/rib"
)

// view names the view of the present or, with _at, of a moment.
func (s *statement) view(name string, at time.Time, arguments ...string) string {
	if !at.IsZero() {
		name, arguments = name+"_at", append(arguments, "at = "+s.moment(at))
	}
	if len(arguments) == 0 {
		return name
	}
	return name + "(" + strings.Join(arguments, ", ") + ")"
}

// routeSource returns what the routes of q's prefix are selected from.
func (s *statement) routeSource(q *Query) string {
	switch q.Match {
	case rib.MoreSpecific:
		return s.view("more_specifics", q.At, "prefix = "+s.text(q.Prefix.String()))
	case rib.LessSpecific:
		return s.view("less_specifics", q.At, "prefix = "+s.text(q.Prefix.String()))
	case rib.Longest: // The view longest_match takes only an address.
		return "(SELECT * FROM " + s.view("less_specifics", q.At, "prefix = "+s.text(q.Prefix.String())) + ` QUALIFY rank() OVER (
			PARTITION BY session, peer_key, rib, family, rd ORDER BY toUInt8OrZero(splitByChar('/', prefix)[2]) DESC) = 1)`
	case rib.Exact:
		s.require("prefix = " + s.text(q.Prefix.String()))
	}
	return s.view("rib", q.At)
}

func (s *statement) requireAttributes(q *Query) {
	requireAny(s, q.OriginASNs, func(asn uint32) string { return "origin_asn = " + s.number(asn) })
	requireAny(s, q.ASNs, func(asn uint32) string {
		return "has(arraySlice(as_path, 1 + has(quirks, '" + aspath.Quirk + "')), " + s.number(asn) + ")"
	})
	requireAny(s, q.Communities, func(c selector.Community) string { return "has(" + c.Field + ", " + s.text(c.String()) + ")" })
	requireAny(s, q.NextHops, func(addr netip.Addr) string {
		hop := s.text(addr.String())
		return "next_hop = " + hop + " OR next_hop_link_local = " + hop
	})
	requireAny(s, q.Hosts, func(addr netip.Addr) string {
		return "family = 'evpn' AND JSONExtractString(nlri, 'ip') = " + s.text(addr.String())
	})
	requireAny(s, q.MACs, func(mac string) string {
		return "family = 'evpn' AND position(nlri_key, " + s.text("mac="+mac) + ") > 0"
	})
}

func (a *Archive) routes(ctx context.Context, q *Query, notes *Notes, visit func(*event.Event) error) error {
	a.warnOfLag(q.At, notes)
	var s statement
	if err := a.eachRoute(ctx, q, &s, a.narrowByRPKI(ctx, q, &s, s.routeSource(q)), visit); err != nil || !q.LastKnown {
		return err
	}
	return a.lastKnown(ctx, q, visit)
}

func (a *Archive) eachRoute(ctx context.Context, q *Query, s *statement, source string, visit func(*event.Event) error) error {
	s.requireScope(&q.Tables)
	s.requireRD(q.RDs)
	s.requireAttributes(q)
	s.requireCovering(q.among)
	query := "SELECT * FROM " + source + s.where()
	if q.Limit > 0 && q.RPKI == "" {
		query += fmt.Sprint(" LIMIT ", q.Limit+1)
	}
	return a.eachRow(ctx, query, s, func(row []byte) error {
		e, err := routeOf(row)
		if err != nil {
			return badRow(err)
		}
		return visit(e)
	})
}

// routeRow differs from a route event where a column holds JSON as text.
type routeRow struct {
	event.Envelope
	event.Route
	Idx         uint32 `json:"idx"`
	NLRI        string `json:"nlri"`
	PMSITunnel  string `json:"pmsi_tunnel"`
	TunnelEncap string `json:"tunnel_encap"`
	PrefixSID   string `json:"prefix_sid"`
	LinkState   string `json:"link_state"`
	AttrSet     string `json:"attr_set"`
}

func unquote[T any](text string, into T) error {
	if text == "" {
		return nil
	}
	return json.Unmarshal([]byte(text), into)
}

func routeOf(text []byte) (*event.Event, error) {
	row := &routeRow{Route: event.Route{Action: event.Announce, Attributes: new(event.Attributes)}}
	if err := json.Unmarshal(text, row); err != nil {
		return nil, err
	}
	r := &row.Route
	if r.Aggregator != nil && !r.Aggregator.Address.IsValid() {
		r.Aggregator = nil
	}
	if row.NLRI != "" {
		r.NLRI = bgpparse.NewDetail(r.Family)
	}
	return &event.Event{Envelope: &row.Envelope, Idx: row.Idx, Body: r}, errors.Join(
		unquote(row.NLRI, r.NLRI), unquote(row.PMSITunnel, &r.PMSITunnel), unquote(row.TunnelEncap, &r.TunnelEncap),
		unquote(row.PrefixSID, &r.PrefixSID), unquote(row.LinkState, &r.LinkState), unquote(row.AttrSet, &r.AttrSet))
}

func allRows[T any](ctx context.Context, a *Archive, query string, s *statement) ([]T, error) {
	list := []T{}
	err := a.eachRow(ctx, query, s, func(text []byte) error {
		var row T
		if err := json.Unmarshal(text, &row); err != nil {
			return badRow(err)
		}
		list = append(list, row)
		return nil
	})
	return list, err
}

func (a *Archive) views(ctx context.Context, ribs map[string][]event.RIB) error {
	var s statement
	s.require("session GLOBAL IN " + s.texts(slices.Collect(maps.Keys(ribs))))
	type view struct {
		Session string    `json:"session"`
		RIB     event.RIB `json:"rib"`
	}
	rows, err := allRows[view](ctx, a, "SELECT DISTINCT session, rib FROM internal_streams"+s.where(), &s)
	for _, row := range rows {
		ribs[row.Session] = append(ribs[row.Session], row.RIB)
	}
	return err
}

func jsonList[T string | []string](texts []T) string {
	list, _ := json.Marshal(texts) // Strings always encode.
	return string(list)
}

func (a *Archive) history(ctx context.Context, q *HistoryQuery, notes *Notes) ([]Step, error) {
	a.warnOfLag(q.Until, notes)
	var s statement
	source := s.view("prefix_history", time.Time{}, "prefix = "+s.text(q.Prefix.String()))
	s.requireScope(&q.Tables)
	s.requireRD(q.RDs)
	if !q.Since.IsZero() {
		s.require("received >= " + s.moment(q.Since))
	}
	if !q.Until.IsZero() {
		s.require("received <= " + s.moment(q.Until))
	}
	// The step that ends a route has the identity of the one that announced it.
	order := " ORDER BY received DESC, session DESC, msg DESC, idx DESC, endsWith(change, '-down') DESC"
	steps, err := allRows[Step](ctx, a, fmt.Sprint("SELECT * FROM ", source, s.where(), order, " LIMIT ", q.Limit+1), &s)
	if notes.Truncated = len(steps) > q.Limit; notes.Truncated {
		steps = steps[:q.Limit]
	}
	slices.Reverse(steps)
	for i := range steps {
		if steps[i].Change == "withdrawn" {
			steps[i].Attributes = event.Attributes{}
		}
	}
	return steps, err
}

// maxPeers bounds the memory of one answer.
const maxPeers = 200_000

func (a *Archive) peers(ctx context.Context, notes *Notes) ([]Peer, error) {
	a.warnOfLag(time.Time{}, notes)
	type peerRow struct {
		Peer
		DownAt          event.Time  `json:"last_down"`
		Cause           event.Cause `json:"last_cause"`
		Error           string      `json:"last_error"`
		ShutdownMessage string      `json:"last_shutdown_message"`
	}
	// The state is unknown for the peers of a router that is no longer connected.
	const query = "SELECT *, toBool(session GLOBAL IN (SELECT struck FROM internal_losses)) AS suspect FROM peers " +
		"GLOBAL ANY LEFT JOIN (SELECT session, collector FROM sessions) AS s USING session WHERE state != 'unknown' ORDER BY state LIMIT "
	rows, err := allRows[peerRow](ctx, a, fmt.Sprint(query, maxPeers), new(statement))
	notes.Truncated = len(rows) == maxPeers
	peers := make([]Peer, len(rows))
	for i, row := range rows {
		if row.Up = row.State == roster.Up; row.DownAt != 0 {
			row.Downs, row.LastDown = 1, roster.PeerDown{At: row.DownAt, Cause: row.Cause, Error: row.Error, ShutdownMessage: row.ShutdownMessage}
		}
		peers[i] = row.Peer
	}
	return peers, err
}
