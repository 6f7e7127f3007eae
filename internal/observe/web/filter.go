package web

import (
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"bmpcollector/event"
	"bmpcollector/internal/config"
	"bmpcollector/internal/selector"
)

// filter selects the events of the tail. A zero field passes everything.
type filter struct {
	types    []event.Type
	within   netip.Prefix // the route's prefix is this one or a more specific
	covering netip.Addr   // the route's prefix holds this address
	asn      *uint32
	routerIP netip.Addr
	router   search
	// language is the parameter "filter", in the language of the sinks' filters.
	language *config.Filter

	// The verdict on the last router name, which rarely changes between events.
	lastRouter   string
	routerPasses bool
}

func parseFilter(query url.Values) (*filter, error) {
	f := new(filter)
	for name := range strings.SplitSeq(query.Get("type"), ",") {
		if t := event.Type(strings.TrimSpace(name)); slices.Contains(event.Types(), t) {
			f.types = append(f.types, t)
		} else if t != "" {
			return nil, fmt.Errorf("type: %q is not one of %v", t, event.Types())
		}
	}
	if text := strings.TrimSpace(query.Get("prefix")); text != "" {
		switch prefix, isAddress, err := selector.ParsePrefix(text); {
		case err != nil:
			return nil, fmt.Errorf("prefix: %w", err)
		case isAddress:
			f.covering = prefix.Addr()
		default:
			f.within = prefix
		}
	}
	if text := strings.TrimSpace(query.Get("as")); text != "" {
		asn, err := selector.ParseASN(text)
		if err != nil {
			return nil, fmt.Errorf("as: %w", err)
		}
		f.asn = &asn
	}
	if address, err := netip.ParseAddr(strings.TrimSpace(query.Get("router"))); err == nil {
		f.routerIP = address
	} else {
		f.router = newSearch(query.Get("router"))
	}
	var err error
	if f.language, err = config.ParseFilter(query.Get("filter")); err != nil {
		return nil, fmt.Errorf("filter: %w", err)
	}
	return f, nil
}

func (f *filter) passes(e *event.Event) bool {
	return (f.types == nil || slices.Contains(f.types, e.Body.Type())) && f.passesRouter(e) && f.passesPrefix(e) && f.passesAS(e) && f.language.Match(e)
}

func (f *filter) passesRouter(e *event.Event) bool {
	if f.routerIP.IsValid() {
		return e.RouterIP == f.routerIP
	}
	if f.router == "" {
		return true
	}
	if e.Router != f.lastRouter {
		f.lastRouter, f.routerPasses = e.Router, f.router.in(e.Router)
	}
	return f.routerPasses
}

func (f *filter) passesPrefix(e *event.Event) bool {
	var prefix netip.Prefix
	switch body := e.Body.(type) {
	case *event.Route:
		prefix = body.Prefix
	case *event.Alert:
		prefix = body.Prefix
	case *event.Propagation:
		prefix = body.Prefix
	}
	switch {
	case f.within.IsValid():
		return prefix.Bits() >= f.within.Bits() && f.within.Contains(prefix.Addr())
	case f.covering.IsValid():
		return prefix.Contains(f.covering)
	}
	return true
}

func (f *filter) passesAS(e *event.Event) bool {
	if f.asn == nil || e.Peer != nil && e.PeerASN == *f.asn {
		return true
	}
	switch body := e.Body.(type) {
	case *event.Route:
		return body.Attributes != nil && slices.Contains(body.ASPath, *f.asn)
	case *event.Alert:
		return slices.Contains(body.ASPath, *f.asn)
	case *event.Propagation:
		return slices.ContainsFunc(body.Hops, func(h event.Hop) bool { return h.ASN == *f.asn })
	}
	return false
}
