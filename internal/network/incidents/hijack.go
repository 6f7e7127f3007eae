package incidents

import (
	"fmt"
	"slices"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/security/watch"
)

// blackhole asks a neighbour to drop the traffic to an address that is under attack (RFC 7999).
const blackhole bgpparse.Community = 0xFFFF029A

func (d *Detector) findHijack(s *sighting) *affair {
	if s.rule == nil {
		return nil
	}
	kind, culprit := d.options.Guard.Breach(s.Event, s.line.peering, s.rule)
	prefix := s.route.Prefix
	// The Internet takes nothing longer than a /24 or a /48, so such a route with the right origin draws no traffic.
	isHost := prefix.Bits() > 48 || prefix.Addr().Is4() && prefix.Bits() > 24
	if kind == 0 || kind == watch.RPKIInvalid || kind == watch.MoreSpecific && isHost && slices.Contains(s.route.Communities, blackhole) {
		return nil
	}
	a, isNew := d.offenceOf(event.KindHijack, fmt.Sprint(prefix, culprit), s, hijackWords(s.rule))
	if isNew {
		a.Cause, a.ASNs = kind.String(), []uint32{culprit}
	}
	return a
}

func hijackWords(rule *event.WatchRule) func(*Detector, *affair, *offence) string {
	return func(d *Detector, a *affair, o *offence) string {
		who, how := d.asName(a.ASNs[0]), "which may not announce it"
		switch {
		case a.ASNs[0] == 0:
			who = "a set of ASes"
		case a.Cause == watch.MoreSpecific.String():
			how = fmt.Sprintf("though nothing longer than /%d is expected", rule.MaxLength)
		case a.Cause == watch.WrongUpstream.String():
			how = "which is no upstream of its origin"
		}
		what := o.prefix.String()
		if o.prefix != rule.Prefix {
			what += ", part of the watched " + rule.Prefix.String() + ","
		}
		if a.Severity = event.SeverityWarning; o.accepted {
			a.Severity = event.SeverityCritical
		}
		return fmt.Sprintf("%s was announced %s by %s, %s.", what, when(a), who, how) + o.where(d)
	}
}
