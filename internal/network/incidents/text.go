package incidents

import (
	"cmp"
	"fmt"
	"math"
	"net/netip"
	"strconv"
	"strings"
	"time"
	"unicode"

	"bmpcollector/event"
)

// peerName is how every summary names a peer.
func (d *Detector) peerName(of party) string {
	p, where := of.Peer, plain(of.Router)
	if p.PeerType == "loc-rib" {
		return "the Loc-RIB of " + where
	}
	if p.PeerRD != "" {
		where += ", VRF " + plain(cmp.Or(p.Table, p.PeerRD))
	}
	book := d.options.Names
	return fmt.Sprintf("%s (%s on %s)", cmp.Or(book.Peer(of.Router, of.RouterIP, p), book.AS(p.PeerASN), fmt.Sprint("AS", p.PeerASN)), p.PeerIP, where)
}

func (d *Detector) asName(asn uint32) string { return d.options.Names.ASText(asn) }

// plain bounds a router's text, and keeps it on one line.
func plain(text string) string {
	const most = 255
	if len(text) > most {
		text = text[:most] + "…"
	}
	return strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return ' '
		}
		return r
	}, text)
}

// listed names the first few of some routers.
func listed(names []string) string {
	const most = 3
	var shown []string
	for _, name := range names[:min(len(names), most)] {
		shown = append(shown, plain(name))
	}
	if len(names) > most {
		shown = append(shown, number(len(names)-most)+" more")
	}
	if last := len(shown) - 1; last > 0 {
		return strings.Join(shown[:last], ", ") + " and " + shown[last]
	}
	return strings.Join(shown, "")
}

func clock(t event.Time) string { return t.Time().Format(time.TimeOnly) }

// when says when an affair began, and how often.
func when(a *affair) string {
	if a.Times > 1 {
		return fmt.Sprintf("%d times since %s UTC", a.Times, clock(a.Started))
	}
	return "at " + clock(a.Started) + " UTC"
}

func number(n int) string {
	if n < 1000 {
		return strconv.Itoa(n)
	}
	return fmt.Sprintf("%s,%03d", number(n/1000), n%1000)
}

func counted(n int, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return number(n) + " " + many
}

// roughly gives a count that comes from a sample with two digits.
func roughly(n int, rough bool, one, many string) string {
	if !rough || n < 100 {
		return counted(n, one, many)
	}
	unit := int(math.Pow10(len(strconv.Itoa(n)) - 2))
	return "about " + counted((n+unit/2)/unit*unit, one, many)
}

// sentence gives a capital to those of our own words that may begin one. Names keep their case.
func sentence(text string) string {
	for _, word := range []string{"the Loc-RIB of ", "about "} {
		if strings.HasPrefix(text, word) {
			return strings.ToUpper(text[:1]) + text[1:]
		}
	}
	return text
}

var noPrefix netip.Prefix

func keyText(k event.RouteKey) string {
	if k.Prefix.IsValid() {
		return strings.TrimSpace(plain(k.RD) + " " + k.Prefix.String())
	}
	return plain(k.NLRIKey)
}
