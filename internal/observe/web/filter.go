package web

import (
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"bmpcollector/event"
)

// filter selects the events of the tail. A zero field passes everything.
type filter struct {
	types    []event.Type
	within   netip.Prefix // the route's prefix is this one or a more specific
	covering netip.Addr   // the route's prefix holds this address
	asn      *uint32
	routerIP netip.Addr
	router   search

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
		var err error
		if strings.Contains(text, "/") {
			f.within, err = netip.ParsePrefix(text)
		} else {
			f.covering, err = netip.ParseAddr(text)
		}
		if err != nil {
			return nil, fmt.Errorf("prefix: %q is neither a prefix such as 192.0.2.0/24 nor an address", text)
		}
	}
	if text := strings.TrimSpace(query.Get("as")); text != "" {
		asn, err := strconv.ParseUint(strings.TrimPrefix(strings.ToLower(text), "as"), 10, 32)
		if err != nil {
			return nil, fmt.Errorf("as: %q is not an AS number from 0 to 4294967295", text)
		}
		f.asn = new(uint32(asn))
	}
	if address, err := netip.ParseAddr(strings.TrimSpace(query.Get("router"))); err == nil {
		f.routerIP = address
	} else {
		f.router = newSearch(query.Get("router"))
	}
	return f, nil
}

func (f *filter) passes(e *event.Event) bool {
	return (f.types == nil || slices.Contains(f.types, e.Body.Type())) && f.passesRouter(e) && f.passesPrefix(e) && f.passesAS(e)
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
	case *event.Propagation:
		return slices.ContainsFunc(body.Hops, func(h event.Hop) bool { return h.ASN == *f.asn })
	}
	return false
}
