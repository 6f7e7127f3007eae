package terminal

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/url"
	"strings"

	"github.com/spf13/pflag"

	"bmpcollector/internal/observe/lookingglass"
)

// NewPeerOptions adds the flags of the peers command to flags.
func NewPeerOptions(flags *pflag.FlagSet) *RouteOptions {
	o := newOptions(flags, []string{"router", "peer", "state"})
	flags.StringVar(&o.format, "format", "text", "the `FORMAT`: text or json")
	return o
}

// Peers prints all peers that the flags select, and whose text holds the words.
func (t *Terminal) Peers(ctx context.Context, o *RouteOptions, words []string) error {
	query, err := o.query(nil)
	if err = cmp.Or(err, CheckFormat(o.format, "text", "json")); err != nil {
		return err
	}
	query.Set("q", strings.Join(words, " "))
	query.Set("limit", "1000")
	var peers []lookingglass.Peer
	list := lookingglass.PeerList{Notes: lookingglass.Notes{Truncated: true}, Peers: make([]lookingglass.Peer, 1)}
	for list.Truncated && len(list.Peers) > 0 {
		query.Set("offset", fmt.Sprint(len(peers)))
		if list, err = get[lookingglass.PeerList](ctx, t, "peers", query); err != nil {
			return err
		}
		peers = append(peers, list.Peers...)
	}
	t.warn(list.Warnings)
	n := t.namer(ctx)
	asns := make([]uint32, len(peers))
	for i := range peers {
		asns[i] = peers[i].PeerASN
	}
	n.learn(asns, nil)
	err = printList(t, o.format, peers, []string{"PEER", "AS", "ROUTER", "STATE", "SINCE (UTC)", "ROUTES", "DOWNS", "LAST DOWN", "DETAIL"}, func(p *lookingglass.Peer) []string {
		return []string{n.peer(p.Router, p.RouterIP, &p.Peer), n.as(p.PeerASN), p.Router, string(p.State), secondsText(p.Since), numberText(p.Routes),
			when(p.Downs > 0, fmt.Sprint(p.Downs)), string(p.LastDown.Cause), joined(": ", p.LastDown.Error, p.LastDown.ShutdownMessage)}
	})
	if list.Unknown > 0 && query.Get("state") == "" {
		t.note(fmt.Sprintf("The state of %d more is unknown, because their routers are not seen. Use --state unknown.", list.Unknown))
	} else if len(peers) == 0 {
		t.note("No peer matches.")
	}
	return err
}

// NewHistoryOptions adds the flags of the history command to flags.
func NewHistoryOptions(flags *pflag.FlagSet) *RouteOptions {
	o := newOptions(flags, append([]string{"limit"}, lookingglass.HistoryParameters...))
	flags.StringVar(&o.format, "format", "text", "the `FORMAT`: text or json")
	return o
}

// History prints the changes of a prefix, or of the prefixes that cover an address.
func (t *Terminal) History(ctx context.Context, o *RouteOptions, words []string) error {
	query, err := o.query(words)
	if err = cmp.Or(err, CheckFormat(o.format, "text", "json")); err != nil {
		return err
	}
	coverAddress(query)
	reply, err := get[struct {
		lookingglass.Notes
		Steps []lookingglass.Step `json:"steps"`
	}](ctx, t, "history", query)
	if err != nil {
		return err
	}
	t.warn(reply.Warnings)
	n := t.namer(ctx)
	err = printList(t, o.format, reply.Steps, []string{"TIME (UTC)", "CHANGE", "NETWORK", "ROUTER", "PEER", "RIB", "NEXT HOP", "PATH", "PATH BEFORE"}, func(s *lookingglass.Step) []string {
		return []string{secondsText(s.Received), joined(": ", s.Change, s.Cause), networkText(&s.RouteKey), s.Router, n.peer(s.Router, s.RouterIP, &s.Peer), string(s.RIB),
			addrText(s.NextHop), pathText(&s.Attributes), listText(s.PreviousASPath)}
	})
	if reply.Truncated {
		t.note("There are earlier steps. Use --until or --limit.")
	} else if len(reply.Steps) == 0 {
		t.note("No change was recorded.")
	}
	return err
}

// coverAddress makes the history of an address that of the routes which lead to it.
func coverAddress(query url.Values) {
	if !query.Has("match") && query.Has("prefix") && !strings.Contains(query.Get("prefix"), "/") {
		query.Set("match", "less-specific")
	}
}

// printList prints a table, or a line of JSON for each item.
func printList[T any](t *Terminal, format string, list []T, headings []string, cells func(*T) []string) (err error) {
	rows := newTable(t.out, headings...)
	for i := 0; i < len(list) && err == nil; i++ {
		if format == "text" {
			err = rows.add(cells(&list[i])...)
			continue
		}
		line, _ := json.Marshal(&list[i]) // It was read from JSON.
		_, err = t.out.Write(append(appendCleanJSON(nil, line), '\n'))
	}
	return cmp.Or(err, rows.flush())
}
