package lookingglass

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/config"
	"bmpcollector/internal/selector"
	"bmpcollector/rib"
)

// Scope selects tables. A zero field selects all.
type Scope struct {
	Router *selector.Router
	Peer   *selector.Peer
	RIB    event.RIB
	Family bgpparse.Family
}

// Query selects routes. A zero field selects all.
type Query struct {
	Scope
	Prefix netip.Prefix
	// Match is set if Prefix is.
	Match         rib.Match
	RD            string
	OriginASN, AS *uint32
	Community     *selector.Community
	NextHop       netip.Addr
	MAC           string
	// RPKI is the verdict by the ROAs that were in force at At.
	RPKI string
	// At is zero for the present.
	At time.Time
	// Limit is how many routes are wanted, or 0 for all.
	Limit int
}

// HistoryQuery selects the steps of one prefix.
type HistoryQuery struct {
	Scope
	Prefix       netip.Prefix
	RD           string
	Since, Until time.Time
	Limit        int
}

// The names of the parameters that ParseQuery and ParseHistoryQuery read.
var (
	QueryParameters   = []string{"prefix", "match", "origin_asn", "as", "community", "next_hop", "mac", "router", "peer", "rib", "family", "rd", "rpki", "at"}
	HistoryParameters = []string{"prefix", "router", "peer", "rib", "family", "rd", "since", "until"}
)

// parser collects the faults of all parameters, so that one answer names them all.
type parser struct {
	values url.Values
	err    error
}

// optional returns nil if the parameter is absent, empty or wrong.
func optional[T any](p *parser, name string, parse func(string) (T, error)) *T {
	text := strings.TrimSpace(p.values.Get(name))
	if text == "" {
		return nil
	}
	value, err := parse(text)
	if err != nil {
		p.err = errors.Join(p.err, fmt.Errorf("%s: %w", name, err))
		return nil
	}
	return &value
}

func orZero[T any](p *parser, name string, parse func(string) (T, error)) (value T) {
	if parsed := optional(p, name, parse); parsed != nil {
		value = *parsed
	}
	return value
}

func (p *parser) scope() Scope {
	return Scope{
		Router: optional(p, "router", selector.ParseRouter), Peer: optional(p, "peer", selector.ParsePeer),
		RIB: orZero(p, "rib", config.ParseRIB), Family: orZero(p, "family", config.ParseFamily),
	}
}

func (p *parser) prefix() (prefix netip.Prefix, isAddress bool) {
	prefix = orZero(p, "prefix", func(text string) (parsed netip.Prefix, err error) {
		parsed, isAddress, err = selector.ParsePrefix(text)
		return parsed, err
	})
	return prefix, isAddress
}

func (p *parser) moment(name string, now time.Time) time.Time {
	return orZero(p, name, func(text string) (time.Time, error) { return selector.ParseMoment(text, now) })
}

func parseMatch(text string) (rib.Match, error) {
	names := []string{string(rib.Exact), string(rib.Longest), string(rib.MoreSpecific), string(rib.LessSpecific)}
	if lower := strings.ToLower(text); slices.Contains(names, lower) {
		return rib.Match(lower), nil
	}
	return "", fmt.Errorf("%q is not one of %s%s", text, strings.Join(names, ", "), config.DidYouMean(text, names))
}

func parseRD(text string) (string, error) {
	if !strings.Contains(text, ":") && !strings.HasPrefix(text, "0x") {
		return "", fmt.Errorf("%q is not a route distinguisher such as 64500:1 or 192.0.2.1:1", text)
	}
	return strings.Replace(text, "l:", "L:", 1), nil
}

// ParseScope reads the parameters router, peer, rib and family.
func ParseScope(values url.Values) (Scope, error) {
	p := &parser{values: values}
	scope := p.scope()
	return scope, p.err
}

// ParseQuery reads QueryParameters.
func ParseQuery(values url.Values, now time.Time) (*Query, error) {
	p := &parser{values: values}
	prefix, isAddress := p.prefix()
	q := &Query{
		Scope: p.scope(), Prefix: prefix, Match: orZero(p, "match", parseMatch), RD: orZero(p, "rd", parseRD),
		OriginASN: optional(p, "origin_asn", selector.ParseASN), AS: optional(p, "as", selector.ParseASN),
		Community: optional(p, "community", selector.ParseCommunity), NextHop: orZero(p, "next_hop", selector.ParseAddr),
		MAC: orZero(p, "mac", selector.ParseMAC), RPKI: orZero(p, "rpki", parseVerdict), At: p.moment("at", now),
	}
	switch {
	case p.err != nil:
	case q.Match != "" && !prefix.IsValid():
		p.err = errors.New("match: needs a prefix")
	case q.Match == "" && isAddress:
		q.Match = rib.Longest
	case q.Match == "" && prefix.IsValid():
		q.Match = rib.Exact
	}
	return q, p.err
}

// ParseHistoryQuery reads HistoryParameters.
func ParseHistoryQuery(values url.Values, now time.Time) (*HistoryQuery, error) {
	p := &parser{values: values}
	prefix, _ := p.prefix()
	q := &HistoryQuery{Scope: p.scope(), Prefix: prefix, RD: orZero(p, "rd", parseRD), Since: p.moment("since", now), Until: p.moment("until", now)}
	switch {
	case p.err != nil:
	case !prefix.IsValid():
		p.err = errors.New("prefix: is needed, as in prefix=203.0.113.0/24")
	case !q.Until.IsZero() && q.Until.Before(q.Since):
		p.err = errors.New("until: is before since")
	}
	return q, p.err
}

// IsLookup reports whether the query follows one path down an index, and so is quick.
func (q *Query) IsLookup() bool { return q.Prefix.IsValid() && q.Match != rib.MoreSpecific }

func (s *Scope) hasPeer(router string, routerIP netip.Addr, peer *event.Peer) bool {
	return (s.Router == nil || s.Router.Matches(router, routerIP)) && (s.Peer == nil || s.Peer.Matches(peer))
}

func (q *Query) hasTable(t *rib.Table) bool {
	return (q.RIB == "" || q.RIB == t.RIB) && (q.Family == 0 || q.Family == t.Family) && (q.MAC == "" || t.Family == bgpparse.EVPN) &&
		q.hasPeer(t.Router, t.RouterIP, &t.Peer)
}

func (q *Query) asksAttributes() bool {
	return q.OriginASN != nil || q.AS != nil || q.Community != nil || q.NextHop.IsValid()
}

// hasRoute applies what neither the table nor the prefix decides. A route in a
// VRF has no distinguisher of its own, and goes by its peer's, which is 0:0 outside a VRF.
func (q *Query) hasRoute(e *event.Event) bool {
	r := e.Body.(*event.Route)
	if q.RD != "" && q.RD != cmp.Or(r.RD, e.PeerRD, "0:0") {
		return false
	}
	if evpn, _ := r.NLRI.(*bgpparse.EVPNRoute); q.MAC != "" && (evpn == nil || evpn.MAC != q.MAC) {
		return false
	}
	if r.Attributes == nil {
		return !q.asksAttributes()
	}
	return (q.OriginASN == nil || r.OriginASN != nil && *r.OriginASN == *q.OriginASN) &&
		(q.AS == nil || slices.Contains(r.ASPath, *q.AS)) &&
		(q.Community == nil || q.Community.In(r.Attributes)) &&
		(!q.NextHop.IsValid() || q.NextHop == r.NextHop || q.NextHop == r.NextHopLinkLocal)
}
