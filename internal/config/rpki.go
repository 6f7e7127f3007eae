package config

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"bmpcollector/event"
	"bmpcollector/internal/selector"
)

// Security says what routes are judged by.
type Security struct {
	// Caches are RTR servers, the preferred first, and File is a validator's JSON export.
	// At most one of the two is set.
	Caches []string
	File   string
	Watch  []event.WatchRule
	// Roles is in the order of the file, where the first entry that matches decides.
	Roles []PeerRole
}

// PeerRole says what some neighbours are to us. A criterion that is zero matches all.
type PeerRole struct {
	ASN  uint32
	Peer netip.Prefix
	// Named has one item if the peer was given by its name.
	Named []selector.Peer
	// Router is a router's name, or its address.
	Router string
	// Role is one of RoleNames.
	Role string
}

// RoleNames lists the roles of RFC 9234 in the order of their numbers, and then
// "internal", for a neighbour in another AS that is part of our own network.
var RoleNames = []string{"provider", "route-server", "route-server-client", "customer", "peer", "internal"}

func (s *Security) options() []option {
	return []option{
		{"rpki", "HOST:PORT,...", "", hostPorts(&s.Caches), "validate routes with these RPKI caches, which speak RTR; the first that works is used"},
		{"rpki-file", "FILE", "", text(&s.File), "validate routes with this JSON or CSV export of rpki-client, Routinator or StayRTR, reread when it changes"},
	}
}

// resolveRPKI settles between rpki and rpki-file, by the usual precedence.
func (l *loading) resolveRPKI() {
	s := &l.Security
	switch caches, file := l.origins["rpki"].source, l.origins["rpki-file"].source; {
	case len(s.Caches) == 0 || s.File == "":
	case caches > file:
		s.File = ""
		delete(l.origins, "rpki-file")
	case caches < file:
		s.Caches = nil
		delete(l.origins, "rpki")
	default:
		l.reject("rpki-file", "give rpki or rpki-file, not both")
	}
}

func parseASN(s string) (uint32, error) {
	n, err := strconv.ParseUint(strings.TrimPrefix(strings.ToUpper(s), "AS"), 10, 32)
	if err != nil || n == 0 {
		return 0, fmt.Errorf("%q is not an AS number such as 64500 or AS64500", s)
	}
	return uint32(n), nil
}

func formatASN(asn uint32) string { return strconv.FormatUint(uint64(asn), 10) }

func watchOptions(rule *event.WatchRule) []option {
	return []option{
		{name: "prefix", value: scalar[netip.Prefix]{&rule.Prefix, parsePrefix, netip.Prefix.String}},
		{name: "origins", value: list[uint32]{&rule.Origins, parseASN, formatASN}},
		{name: "max-length", value: number(&rule.MaxLength, 0, 128)},
		{name: "upstreams", value: list[uint32]{&rule.Upstreams, parseASN, formatASN}},
	}
}

func roleOptions(r *PeerRole) []option {
	return []option{
		{name: "asn", value: scalar[uint32]{&r.ASN, parseASN, formatASN}},
		{name: "peer", value: rolePeer{r}},
		{name: "router", value: text(&r.Router)},
		{name: "role", value: choice(&r.Role, RoleNames...)},
	}
}

// readEntries reads a list of mappings. It calls accept for each whose values are well formed.
func readEntries[T any](l *loading, name string, node *yaml.Node, options func(*T) []option, accept func(entry T, given map[string]origin, item *yaml.Node)) {
	if isNull(node) {
		return
	}
	if node.Kind != yaml.SequenceNode {
		l.fail(l.at(node), fmt.Errorf(`%s: expected a list whose items start with "- %s:"`, name, options(new(T))[0].name))
		return
	}
	for _, item := range node.Content {
		var entry T
		known, given, before := options(&entry), map[string]origin{}, len(l.errs)
		l.eachKey(dealias(item), names(known), func(key, node *yaml.Node) {
			o, _ := find(known, key.Value)
			given[o.name] = l.setNode(o, key, node)
		})
		if len(l.errs) == before {
			accept(entry, given, item)
		}
	}
}

func (l *loading) readWatch(node *yaml.Node) {
	seen := map[netip.Prefix]int{}
	readEntries(l, "watch", node, watchOptions, func(rule event.WatchRule, given map[string]origin, item *yaml.Node) {
		_, hasOrigins := given["origins"]
		upstreams, hasUpstreams := given["upstreams"]
		maxLength, hasMaxLength := given["max-length"]
		if !hasMaxLength {
			rule.MaxLength = uint8(rule.Prefix.Bits())
		}
		switch least, most := rule.Prefix.Bits(), rule.Prefix.Addr().BitLen(); {
		case !rule.Prefix.IsValid():
			l.fail(l.at(item), errors.New("this watch entry has no prefix"))
		case seen[rule.Prefix] != 0:
			l.fail(l.at(item), fmt.Errorf("%s is already watched, on line %d", rule.Prefix, seen[rule.Prefix]))
		case !hasOrigins:
			l.fail(l.at(item), fmt.Errorf("%s needs origins: the ASes that may announce it, or [] if none may", rule.Prefix))
		case int(rule.MaxLength) < least || int(rule.MaxLength) > most:
			l.fail(maxLength.place, fmt.Errorf("must be from %d to %d for %s", least, most, rule.Prefix))
		case hasUpstreams && len(rule.Upstreams) == 0:
			l.fail(upstreams.place, errors.New("is empty; remove the line to allow any upstream"))
		default:
			seen[rule.Prefix] = item.Line
			l.Security.Watch = append(l.Security.Watch, rule)
		}
	})
}

func (l *loading) readRoles(node *yaml.Node) {
	readEntries(l, "roles", node, roleOptions, func(role PeerRole, _ map[string]origin, item *yaml.Node) {
		switch {
		case role.Role == "":
			l.fail(l.at(item), errors.New("this entry needs a role: "+strings.Join(RoleNames, ", ")))
		case role.ASN == 0 && !role.Peer.IsValid() && role.Named == nil && role.Router == "":
			l.fail(l.at(item), errors.New("this entry needs an asn, a peer or a router"))
		default:
			l.Security.Roles = append(l.Security.Roles, role)
		}
	})
}

// appendSecurityLists adds watch and roles to the settings that are printed.
func (s *Settings) appendSecurityLists(root *yaml.Node) {
	appendEntries(root, "watch", s.Security.Watch, watchOptions)
	appendEntries(root, "roles", s.Security.Roles, roleOptions)
}

func appendEntries[T any](root *yaml.Node, name string, entries []T, options func(*T) []option) {
	if len(entries) == 0 {
		return
	}
	items := &yaml.Node{Kind: yaml.SequenceNode}
	unset := options(new(T))
	for _, entry := range entries {
		item := &yaml.Node{Kind: yaml.MappingNode}
		for i, o := range options(&entry) {
			if o.value.String() != unset[i].value.String() || o.name == "origins" {
				appendOption(item, o)
			}
		}
		items.Content = append(items.Content, item)
	}
	root.Content = append(root.Content, textNode(name), items)
}
