// Package aspath gives the AS path that a route really has.
//
// FRR writes its BMP reports with the code that writes UPDATEs for the peer, and so puts
// its own AS in front of every path from an external peer. An event keeps as_path as it was
// sent. Whatever searches, compares or measures paths must take them from [Of].
package aspath

import (
	"fmt"
	"slices"
	"strings"

	"bmpcollector/event"
)

// Quirk marks a route whose first AS was added only to the report.
const Quirk = "own_as_in_path"

// Path is an AS path. It shares its storage with the attributes that it came from.
type Path struct {
	// ASNs is flattened. It is empty for an empty path, and nil if there is no AS_PATH.
	ASNs []uint32
	// text is as_path_text, which may still have the AS that ASNs has lost.
	text    string
	skipped bool
}

// Of returns the path of a route, given the quirks of its event. It leaves out one AS at
// most, so what an import policy prepended stays. The attributes may be nil.
func Of(quirks []string, a *event.Attributes) Path {
	switch {
	case a == nil:
		return Path{}
	case len(a.ASPath) > 0 && slices.Contains(quirks, Quirk):
		return Path{a.ASPath[1:], a.ASPathText, true}
	}
	return Path{a.ASPath, a.ASPathText, false}
}

// String writes the path as as_path_text does.
func (p Path) String() string {
	if p.text == "" {
		return strings.Trim(fmt.Sprint(p.ASNs), "[]")
	}
	if !p.skipped {
		return p.text
	}
	first, rest, _ := strings.Cut(p.text, " ")
	if strings.HasPrefix(first, "(") && !strings.HasSuffix(first, ")") {
		return "(" + rest
	}
	return rest
}

// ConfederationHops counts the ASes in the confederation segments, which lead a path.
func (p Path) ConfederationHops() int {
	end := strings.LastIndexAny(p.text, ")]")
	if end < 0 {
		return 0
	}
	hops := strings.Count(p.text[:end], " ") + strings.Count(p.text[:end], ",")
	if !p.skipped {
		hops++
	}
	return min(len(p.ASNs), hops)
}

// Length is what the decision process compares. An AS_SET counts as one (RFC 4271 section
// 9.1.2.2), and a confederation segment as none (RFC 5065 section 5.3).
func (p Path) Length() int {
	outside := p.text[strings.LastIndexAny(p.text, ")]")+1:]
	return max(0, len(p.ASNs)-p.ConfederationHops()-strings.Count(outside, ","))
}
