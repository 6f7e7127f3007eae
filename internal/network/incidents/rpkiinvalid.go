package incidents

import (
	"cmp"
	"fmt"
	"slices"

	"bmpcollector/event"
	"bmpcollector/internal/security"
)

// maxOrigins is how many origins may have an incident each for routes that are not watched. A network
// with more does not drop invalid routes, and gets one incident for the rest.
const maxOrigins = 10

func (d *Detector) findInvalid(s *sighting) *affair {
	l, r := s.line, s.route
	// The verdict on arrival holds unless the ROAs have changed since.
	if d.roas == nil || r.RPKI != "invalid" && !s.unchanged && s.at > d.roasAt+second {
		return nil
	}
	own := l.peering.LocalASN
	if l.RIB == event.LocRIB {
		own = l.Peer.PeerASN
	}
	origin, known := security.Origin(r.Attributes, own)
	verdict, reason := d.roas.Validate(r.Prefix, origin).Text()
	if !known || verdict != "invalid" {
		return nil
	}
	var key string
	switch marked := l.marks[s.id]; {
	// What else lies in watched space is a hijack, or never leaves the network.
	case s.rule != nil && (!slices.Contains(s.rule.Origins, origin) || r.Prefix.Bits() > int(s.rule.MaxLength)):
		return nil
	case s.rule != nil:
		key = fmt.Sprint(s.rule.Prefix, origin)
	case !l.accepted():
		return nil
	case marked != nil && marked.Kind == event.KindRPKIInvalid:
		return marked
	default:
		key = d.invalidKey(origin, s.standing)
	}
	a, isNew := d.offenceOf(event.KindRPKIInvalid, key, s, invalidWords)
	if isNew {
		a.Cause, a.ASNs = reason, []uint32{origin}
	} else if len(a.ASNs) > 0 && a.ASNs[0] != origin {
		a.ASNs = nil
	}
	return a
}

func (d *Detector) invalidKey(origin uint32, standing bool) string {
	key := fmt.Sprint("AS", origin)
	if d.byKey[string(event.KindRPKIInvalid)+" "+key] != nil {
		return key
	}
	if d.invalidOrigins = slices.DeleteFunc(d.invalidOrigins, func(key string) bool { return d.byKey[key] == nil }); standing || d.standingOrigins[origin] || len(d.invalidOrigins) >= maxOrigins {
		if standing && len(d.standingOrigins) < maxHoldings {
			put(&d.standingOrigins, origin, true)
		}
		return "accepted"
	}
	d.invalidOrigins = append(d.invalidOrigins, string(event.KindRPKIInvalid)+" "+key)
	return key
}

func invalidWords(d *Detector, a *affair, o *offence) string {
	if a.Severity = event.SeverityInfo; o.watched || o.most >= d.least(new(line), d.largest) {
		a.Severity = event.SeverityWarning
	}
	what := o.what()
	why := ""
	if len(a.ASNs) > 0 {
		what += " from " + d.asName(a.ASNs[0])
		why = cmp.Or(map[string]string{"length": " The ROA does not allow that length."}[a.Cause], " No ROA names that origin.")
	}
	if o.unchanged {
		return fmt.Sprintf("A change of the ROAs made %s invalid %s.", what, when(a)) + why + o.where(d)
	}
	return fmt.Sprintf("Invalid by the RPKI: %s, seen %s.", what, when(a)) + why + o.where(d)
}
