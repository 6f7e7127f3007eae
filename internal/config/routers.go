package config

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"bmpcollector/internal/selector"

	"go.yaml.in/yaml/v3"

	"bmpcollector/internal/network/roster"
)

// Router holds the settings in force for one router.
type Router struct {
	// Name is empty unless the file names the router.
	Name string
	Decoding
}

// Router returns the settings for the router at addr. Each comes from the most
// specific entry under "routers" that covers addr and gives it, or else is the
// general one. The zero Addr, as of a raw file, gets the general settings.
func (s *Settings) Router(addr netip.Addr) Router {
	addr = addr.Unmap().WithZone("")
	return s.routerFor(netip.PrefixFrom(addr, addr.BitLen()))
}

func (s *Settings) routerFor(p netip.Prefix) Router {
	merged := routerEntry{Router: Router{Decoding: s.decoding}}
	for i := range slices.Backward(s.routers) {
		entry := &s.routers[i]
		if !selector.Covers(entry.prefix, p) {
			continue
		}
		into := merged.options()
		for j, o := range entry.options() {
			if _, given := entry.origins[o.name]; given {
				_ = into[j].value.set(o.value.String()) // it parsed once already
			}
		}
	}
	return merged.Router
}

// Expected returns the routers that the settings name: the entries under "routers" with a
// name or a single address, and the addresses that are dialled.
func (s *Settings) Expected() (list []roster.Expected) {
	for _, entry := range s.routers {
		if addr := entry.prefix.Addr(); entry.prefix.IsSingleIP() {
			list = append(list, roster.Expected{Name: s.Router(addr).Name, IP: addr})
		} else if entry.Name != "" {
			list = append(list, roster.Expected{Name: entry.Name})
		}
	}
	for _, target := range s.Access.Dial {
		if at, err := netip.ParseAddrPort(target); err == nil {
			list = append(list, roster.Expected{Name: s.Router(at.Addr()).Name, IP: at.Addr().Unmap().WithZone("")})
		}
	}
	return list
}

// routerEntry is one item under "routers". Only the fields named in origins
// mean anything.
type routerEntry struct {
	Router
	prefix  netip.Prefix
	md5     Secret
	md5File string
	origins map[string]origin
}

func (e *routerEntry) options() []option {
	return slices.Concat([]option{
		{name: "address", value: scalar[netip.Prefix]{&e.prefix, parsePrefix, netip.Prefix.String}},
		{name: "name", value: text(&e.Name)},
	}, e.Decoding.options(), []option{
		{name: "md5-password", value: password{&e.md5}},
		{name: "md5-password-file", value: text(&e.md5File)},
	})
}

func (l *loading) readRouters(node *yaml.Node) {
	if isNull(node) {
		return
	}
	if node.Kind != yaml.SequenceNode {
		l.fail(l.at(node), errors.New(`routers: expected a list whose items start with "- address:"`))
		return
	}
	seen := map[netip.Prefix]int{}
	for _, item := range node.Content {
		entry := routerEntry{origins: map[string]origin{}}
		options, before := entry.options(), len(l.errs)
		l.eachKey(dealias(item), names(options), func(key, node *yaml.Node) {
			o, _ := find(options, key.Value)
			entry.origins[o.name] = l.setNode(o, key, node)
		})
		switch {
		case len(l.errs) > before:
		case !entry.prefix.IsValid():
			l.fail(l.at(item), errors.New("this router has no address"))
		case seen[entry.prefix] != 0:
			l.fail(l.at(item), fmt.Errorf("%s already has an entry, on line %d", entry.prefix, seen[entry.prefix]))
		default:
			seen[entry.prefix] = item.Line
			l.routers = append(l.routers, entry)
		}
	}
	slices.SortStableFunc(l.routers, func(a, b routerEntry) int { return cmp.Compare(b.prefix.Bits(), a.prefix.Bits()) })
}

// maxMD5Key is Linux's TCP_MD5SIG_MAXKEYLEN.
const maxMD5Key = 80

// resolveMD5 gathers the routers' TCP-MD5 keys.
func (l *loading) resolveMD5() {
	l.Access.MD5 = map[netip.Prefix]Secret{}
	for i := range l.routers {
		e := &l.routers[i]
		l.resolveSecret(e.origins, "md5-password", &e.md5, &e.md5File)
		from, given := e.origins["md5-password-file"]
		if !given {
			from, given = e.origins["md5-password"]
		}
		switch n := len(e.md5.Reveal()); {
		case n > maxMD5Key:
			l.fail(from.place, fmt.Errorf("a TCP-MD5 key has at most %d bytes", maxMD5Key))
		case n > 0:
			l.Access.MD5[e.prefix] = e.md5
		case given && e.md5File == "":
			// The kernel has no way to exempt part of a range that has a key.
			l.fail(from.place, errors.New("is empty; remove the line"))
		}
	}
}
