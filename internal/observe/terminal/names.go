package terminal

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"bmpcollector/event"
	"bmpcollector/internal/names"
	"bmpcollector/internal/observe/lookingglass"
)

// namer has the names that a collector knows. They only adorn an answer, so a collector that
// cannot give them is no error. The zero value knows the well-known communities.
type namer struct {
	book *names.Book
	// ask is nil unless the collector has files of names.
	ask         func(url.Values) lookingglass.NameList
	asns        map[uint32]string
	communities map[string]string
}

func (t *Terminal) namer(ctx context.Context) *namer {
	ask := func(query url.Values) lookingglass.NameList {
		list, _ := get[lookingglass.NameList](ctx, t, "names", query)
		return list
	}
	list := ask(nil)
	n := &namer{book: names.New(list.Peers, nil, names.Communities{}), asns: map[uint32]string{}, communities: map[string]string{}}
	if list.HasFiles {
		n.ask = ask
	}
	return n
}

// learn asks for the names of those ASes and communities that are new to it.
func (n *namer) learn(asns []uint32, communities []string) {
	if n.ask == nil {
		return
	}
	learn(n.asns, asns, func(list string) map[uint32]string { return n.ask(url.Values{"as": {list}}).ASNs })
	learn(n.communities, communities, func(list string) map[string]string { return n.ask(url.Values{"community": {list}}).Communities })
}

func learn[K comparable](known map[K]string, wanted []K, ask func(list string) map[K]string) {
	const perRequest = 500 // The collector takes URLs of up to 64 KiB.
	var missing []string
	for _, key := range wanted {
		if _, asked := known[key]; !asked {
			known[key], missing = "", append(missing, fmt.Sprint(key))
		}
	}
	for some := range slices.Chunk(missing, perRequest) {
		maps.Copy(known, ask(strings.Join(some, ",")))
	}
}

// learnRoutes learns the origins and the communities of routes.
func (n *namer) learnRoutes(routes []*event.Attributes) {
	if n.ask == nil {
		return
	}
	var asns []uint32
	var communities []string
	for _, a := range routes {
		if communities = append(communities, communityTexts(a)...); a.OriginASN != nil {
			asns = append(asns, *a.OriginASN)
		}
	}
	n.learn(asns, communities)
}

// peer returns "transit-a (198.51.100.1)", or only the address.
func (n *namer) peer(router string, routerIP netip.Addr, p *event.Peer) string {
	return names.Beside(n.book.Peer(router, routerIP, p), peerText(p))
}

// as returns "6939 (Hurricane Electric)", or only the number, of an AS that it has learned.
func (n *namer) as(asn uint32) string { return names.Beside(fmt.Sprint(asn), n.asns[asn]) }

// origin returns the name of the AS that originates a route, or "".
func (n *namer) origin(a *event.Attributes) string {
	if a.OriginASN == nil {
		return ""
	}
	return n.asns[*a.OriginASN]
}

// communityTexts returns a route's communities, each with its meaning.
func (n *namer) communityTexts(a *event.Attributes) []string {
	list := communityTexts(a)
	for i, text := range list {
		list[i] = names.Beside(text, cmp.Or(n.communities[text], n.book.Community(text)))
	}
	return list
}
