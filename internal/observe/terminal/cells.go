package terminal

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
)

// These functions give the text of a value, or "" if it is not known.

func addrText(a netip.Addr) string {
	if !a.IsValid() {
		return ""
	}
	return a.String()
}

func prefixText(p netip.Prefix) string {
	if !p.IsValid() {
		return ""
	}
	return p.String()
}

func numberText[T uint32 | uint64](n *T) string {
	if n == nil {
		return ""
	}
	return strconv.FormatUint(uint64(*n), 10)
}

func listText[T any](list []T) string { return strings.Join(texts(list), " ") }

func texts[T any](list []T) []string {
	words := make([]string, len(list))
	for i, item := range list {
		words[i] = fmt.Sprint(item)
	}
	return words
}

func secondsText(t event.Time) string {
	if t == 0 {
		return ""
	}
	return t.Time().Format("2006-01-02 15:04:05")
}

func pathText(a *event.Attributes) string { return cmp.Or(a.ASPathText, listText(a.ASPath)) }

func communityTexts(a *event.Attributes) []string {
	return slices.Concat(texts(a.Communities), texts(a.LargeCommunities), a.ExtCommunities)
}

// networkText is what the route leads to. The key of an NLRI includes its distinguisher.
func networkText(k *event.RouteKey) string {
	text := cmp.Or(k.NLRIKey, prefixText(k.Prefix))
	if k.Family != bgpparse.IPv4Unicast && k.Family != bgpparse.IPv6Unicast {
		text = k.Family.String() + " " + text
	}
	if k.RD != "" && k.NLRIKey == "" {
		text += " rd=" + k.RD
	}
	if k.PathID != nil {
		text += " path_id=" + numberText(k.PathID)
	}
	return text
}

// peerText names a peer by its address, and by its VRF if it is in one.
func peerText(p *event.Peer) string {
	text := addrText(p.PeerIP)
	if p.PeerType == "loc-rib" {
		text = "self"
	}
	if p.PeerRD != "" {
		text += "@" + cmp.Or(p.Table, p.PeerRD)
	}
	return text
}

func sizeText(bytes int64) string {
	size, unit := float64(bytes), 0
	for ; size >= 1024 && unit < 4; unit++ {
		size /= 1024
	}
	return strings.TrimSuffix(strconv.FormatFloat(size, 'f', 1, 64), ".0") + [...]string{" B", " KiB", " MiB", " GiB", " TiB"}[unit]
}

// joined leaves out the parts that are empty.
func joined(separator string, parts ...string) string {
	return strings.Join(slices.DeleteFunc(parts, func(part string) bool { return part == "" }), separator)
}

// when returns text if the condition holds.
func when(condition bool, text string) string {
	if condition {
		return text
	}
	return ""
}
