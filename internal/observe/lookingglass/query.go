package lookingglass

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/config"
	"bmpcollector/internal/network/roster"
	"bmpcollector/internal/selector"
	"bmpcollector/rib"
)

// Query selects routes. A zero field selects all.
type Query struct {
	selector.Tables
	selector.Keys
	selector.Attributes
	// Prefix is looked up in an index, and so is not among the keys.
	Prefix netip.Prefix
	// Match is set if Prefix is.
	Match rib.Match
	// RPKI is the verdict by the ROAs that were in force at At.
	RPKI string
	// At is zero for the present.
	At time.Time
	// LastKnown also answers from the tables that were not seen then, as they were last seen.
	LastKnown bool
	// Limit is how many routes are wanted, or 0 for all.
	Limit int

	gaps map[gapName]roster.Sight
	// among narrows a query of ClickHouse, which is asked about many prefixes at once.
	among piece
	from  source // What has answered.
}

// HistoryQuery selects the steps of the prefixes that match one.
type HistoryQuery struct {
	selector.Tables
	Prefix netip.Prefix
	// Match is never empty. Longest chooses the longest covering prefix that has steps.
	Match        rib.Match
	RDs          []string
	Since, Until time.Time
	Limit        int
}

// The names of the parameters that ParseQuery and ParseHistoryQuery read.
var (
	QueryParameters   = []string{"prefix", "match", "origin_asn", "as", "community", "next_hop", "mac", "host", "router", "peer", "rib", "family", "rd", "rpki", "at", "last_known"}
	HistoryParameters = []string{"prefix", "match", "router", "peer", "rib", "family", "rd", "since", "until"}
)

func parseTables(f *selector.Form) selector.Tables {
	return selector.Tables{
		Routers: selector.Criterion(f, "router", selector.ParseRouter), Peers: selector.Criterion(f, "peer", selector.ParsePeer),
		RIBs: selector.Criterion(f, "rib", config.ParseRIB), Families: selector.Criterion(f, "family", config.ParseFamily),
	}
}

func parseMoment(f *selector.Form, name string, now time.Time) time.Time {
	return selector.Value(f, name, func(text string) (time.Time, error) { return selector.ParseMoment(text, now) })
}

func parseMatch(f *selector.Form) rib.Match {
	return selector.Value(f, "match", config.OneOf(rib.Exact, rib.Longest, rib.MoreSpecific, rib.LessSpecific))
}

func parseBool(text string) (bool, error) {
	value, err := strconv.ParseBool(text)
	if err != nil {
		return false, fmt.Errorf("%q is neither true nor false", text)
	}
	return value, nil
}

// parseRDs takes a list, since one VRF often has another distinguisher on each router.
func parseRDs(text string) (rds []string, err error) {
	for rd := range strings.SplitSeq(text, ",") {
		if !strings.Contains(rd, ":") && !strings.HasPrefix(rd, "0x") {
			return nil, fmt.Errorf("%q is not a route distinguisher such as 64500:1 or 192.0.2.1:1", rd)
		}
		rds = append(rds, strings.Replace(strings.TrimSpace(rd), "l:", "L:", 1))
	}
	return rds, nil
}

// ParseScope reads the parameters router, peer, rib and family.
func ParseScope(values url.Values) (selector.Tables, error) {
	f := &selector.Form{Values: values}
	tables := parseTables(f)
	return tables, f.Err
}

// ParseQuery reads QueryParameters.
func ParseQuery(values url.Values, now time.Time) (*Query, error) {
	f := &selector.Form{Values: values}
	place := selector.Value(f, "prefix", selector.ParsePlace)
	q := &Query{Prefix: place.Prefix, Tables: parseTables(f)}
	q.Match, q.LastKnown = parseMatch(f), selector.Value(f, "last_known", parseBool)
	q.RDs = selector.Value(f, "rd", parseRDs)
	q.OriginASNs = selector.Criterion(f, "origin_asn", selector.ParseASN)
	q.ASNs = selector.Criterion(f, "as", selector.ParseASN)
	q.Communities = selector.Criterion(f, "community", selector.ParseCommunity)
	q.NextHops = selector.Criterion(f, "next_hop", selector.ParseAddr)
	q.MACs = selector.Criterion(f, "mac", selector.ParseMAC)
	q.Hosts = selector.Criterion(f, "host", selector.ParseAddr)
	q.RPKI = selector.Value(f, "rpki", config.OneOf("valid", "invalid", "not-found"))
	q.At = parseMoment(f, "at", now)
	switch {
	case f.Err != nil:
	case q.Match != "" && !q.Prefix.IsValid():
		f.Err = errors.New("match: needs a prefix")
	case q.Match == "" && place.IsAddress:
		q.Match = rib.Longest
	case q.Match == "" && q.Prefix.IsValid():
		q.Match = rib.Exact
	}
	return q, f.Err
}

// ParseHistoryQuery reads HistoryParameters.
func ParseHistoryQuery(values url.Values, now time.Time) (*HistoryQuery, error) {
	f := &selector.Form{Values: values}
	q := &HistoryQuery{
		Prefix: selector.Value(f, "prefix", selector.ParsePlace).Prefix, Tables: parseTables(f), RDs: selector.Value(f, "rd", parseRDs),
		Since: parseMoment(f, "since", now), Until: parseMoment(f, "until", now), Match: cmp.Or(parseMatch(f), rib.Exact),
	}
	switch {
	case f.Err != nil:
	case !q.Prefix.IsValid():
		f.Err = errors.New("prefix: is needed, as in prefix=203.0.113.0/24")
	case !q.Until.IsZero() && q.Until.Before(q.Since):
		f.Err = errors.New("until: is before since")
	}
	return q, f.Err
}

// IsLookup reports whether the query follows one path down an index, and so is quick.
func (q *Query) IsLookup() bool { return q.Prefix.IsValid() && q.Match != rib.MoreSpecific }

func (q *Query) hasTable(t *rib.Table) bool {
	return q.HasView(t.RIB, t.Family) && (q.MACs == nil && q.Hosts == nil || t.Family == bgpparse.EVPN) && q.HasPeer(t.Router, t.RouterIP, &t.Peer)
}

// hasRoute applies what neither the table nor the prefix decides.
func (q *Query) hasRoute(e *event.Event) bool {
	r := e.Body.(*event.Route)
	return q.HasKey(e.Peer, r) && q.HasAttributes(e.Quirks, r.Attributes)
}
