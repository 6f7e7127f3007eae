package lookingglass

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"time"

	"bmpcollector/event"
	"bmpcollector/internal/security"
	"bmpcollector/internal/security/history"
	"bmpcollector/internal/security/rpki"
	"bmpcollector/rib"
)

const (
	errNoROAs     NoSourceError = "there is no RPKI data to filter by; start the collector with --rpki or --rpki-file, or see why it has none at /api/v1/security"
	errNoROAsThen NoSourceError = "ClickHouse has no RPKI data for that moment, so the routes cannot be filtered by it"
)

// validator gives routes their verdict by the ROAs of the moment that was asked about, in
// place of the one that they had on arrival.
type validator struct {
	// roas is nil if there was no RPKI data at that moment.
	roas *rpki.Set
	// asArrived leaves each route the verdict that it has, since the history keeps no ROAs.
	asArrived bool
	from      source
	warnings  []string
	// localASNs holds the router's own AS towards each peer, by session and then by peer key.
	localASNs map[string]map[string]uint32
}

// validatorFor takes today's ROAs from memory if it can, and all others from ClickHouse.
// An answer from the live RIB never waits for ClickHouse.
func (g *Glass) validatorFor(ctx context.Context, q *Query, from source) (*validator, error) {
	v := &validator{from: from, localASNs: map[string]map[string]uint32{}}
	if _, v.asArrived = from.(*Past); v.asArrived && q.RPKI != "" && g.Guard.ROAs() == nil {
		return nil, errNoROAs
	} else if v.asArrived {
		return v, nil
	}
	if q.At.IsZero() {
		v.roas = g.Guard.ROAs()
	}
	if archive, ok := from.(*Archive); ok && v.roas == nil {
		var err error
		switch v.roas, err = archive.roas(ctx, q); {
		case err == nil:
		case ctx.Err() != nil || q.RPKI != "" || errors.Is(err, errSilent):
			return nil, cmp.Or[error](ctx.Err(), ArchiveError{err})
		default: // The routes are worth having without their verdicts.
			v.roas, v.warnings = nil, []string{"the routes have no RPKI verdicts, because " + ArchiveError{err}.Error()}
		}
	}
	switch {
	case v.roas != nil || q.RPKI == "":
		return v, nil
	case q.At.IsZero():
		return nil, errNoROAs
	}
	return nil, errNoROAsThen
}

func (v *validator) judge(ctx context.Context, e *event.Event) error {
	if v.asArrived {
		return nil
	}
	r := e.Body.(*event.Route)
	if r.RPKI, r.RPKIReason = "", ""; v.roas == nil || !security.IsJudged(r) {
		return nil
	}
	own := e.PeerASN
	if r.OriginASN == nil && r.RIB != event.LocRIB {
		if _, asked := v.localASNs[e.Session]; !asked {
			if err := v.from.localASNs(ctx, e.Session, v.localASNs); err != nil {
				return err
			}
		}
		own = v.localASNs[e.Session][e.Key()]
	}
	if origin, known := security.Origin(r.Attributes, own); known {
		r.RPKI, r.RPKIReason = v.roas.Validate(r.Prefix, origin).Text()
	}
	return nil
}

// maxROAs bounds the ROAs that are listed for one prefix.
const maxROAs = 100

// Covering returns the ROAs behind the verdicts of routes from the answer that these notes
// are about, by the route's prefix. It is nil if there was no RPKI data.
func (n *Notes) Covering(routes []event.Event) map[netip.Prefix][]rpki.ROA {
	if n.roas == nil {
		return nil
	}
	covering := map[netip.Prefix][]rpki.ROA{}
	for _, e := range routes {
		if r := e.Body.(*event.Route); (r.RPKI == "valid" || r.RPKI == "invalid") && covering[r.Prefix] == nil {
			roas := n.roas.Covering(r.Prefix)
			covering[r.Prefix] = roas[:min(len(roas), maxROAs)]
		}
	}
	return covering
}

// localASNs fills in all sessions, since it has to list all peers anyway.
func (l *Live) localASNs(_ context.Context, session string, into map[string]map[string]uint32) error {
	into[session] = map[string]uint32{}
	for _, p := range l.rib.Peers() {
		if into[p.Session] == nil {
			into[p.Session] = map[string]uint32{}
		}
		into[p.Session][p.Key()] = p.LocalASN
	}
	return nil
}

func (a *Archive) localASNs(ctx context.Context, session string, into map[string]map[string]uint32) error {
	var s statement
	s.require("session = " + s.text(session))
	type peer struct {
		Key string `json:"peer_key"`
		ASN uint32 `json:"own_asn"`
	}
	rows, err := allRows[peer](ctx, a, "SELECT peer_key, own_asn FROM internal_own_asns"+s.where(), &s)
	into[session] = map[string]uint32{}
	for _, row := range rows {
		into[session][row.Key] = row.ASN
	}
	return err
}

// roas returns the ROAs that can bear on the answer to q, or nil if there was no RPKI data.
func (a *Archive) roas(ctx context.Context, q *Query) (*rpki.Set, error) {
	at, scope := cmp.Or(q.At, time.Now()), history.Scope{Prefix: q.Prefix, Within: q.Match == rib.MoreSpecific}
	if known, err := a.hasROAs(ctx, at); err != nil || !known {
		return nil, err
	}
	return guarded(ctx, a.Pulse, func(ctx context.Context) (*rpki.Set, error) { return history.Load(ctx, a.db, at, scope) })
}

func (a *Archive) hasROAs(ctx context.Context, at time.Time) (bool, error) {
	return guarded(ctx, a.Pulse, func(ctx context.Context) (bool, error) { return history.Known(ctx, a.db, at) })
}

// narrowByRPKI lets the server apply the filter to whole tables, which are too large to
// send. It returns what to select from in place of source.
func (a *Archive) narrowByRPKI(ctx context.Context, q *Query, s *statement, source string) string {
	if q.RPKI == "" || q.Prefix.IsValid() {
		return source
	}
	// The collector may have ROAs that it has yet to store. If this fails, so does the query that follows.
	if known, _ := a.hasROAs(ctx, cmp.Or(q.At, time.Now())); !known {
		return source
	}
	s.require("rpki = " + s.text(q.RPKI))
	return s.view("rpki_routes", q.At)
}
