package terminal

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/url"
	"time"

	"bmpcollector/internal/names"
	"bmpcollector/internal/observe/lookingglass"
	"bmpcollector/internal/observe/monitor"
)

type statusReply struct {
	monitor.Status
	BMPAddr      string              `json:"bmp_addr"`
	NotReady     string              `json:"not_ready"`
	LookingGlass lookingglass.Status `json:"looking_glass"`
	Sinks        []struct {
		Name      string `json:"name"`
		Target    string `json:"target"`
		Up        bool   `json:"up"`
		LagUS     int64  `json:"lag_us"`
		Events    uint64 `json:"events"`
		LastError string `json:"last_error"`
	} `json:"sinks"`
}

type sessionsReply struct {
	Matched  int                     `json:"matched"`
	Sessions []monitor.SessionStatus `json:"sessions"`
}

type routersReply struct {
	Matched int              `json:"matched"`
	Routers []monitor.Router `json:"routers"`
}

type peersReply lookingglass.PeerList

// listRows keeps the status of a large network to a few screens.
const listRows = "50"

// Status prints the state of the collector, its sinks and its routers, and the
// peers that are down. As JSON it prints /api/v1/status.
func (t *Terminal) Status(ctx context.Context, format string) error {
	if err := CheckFormat(format, "text", "json"); err != nil {
		return err
	}
	if format == "json" {
		text, err := get[json.RawMessage](ctx, t, "status", nil)
		if err == nil {
			_, err = t.out.Write(append(appendCleanJSON(nil, text), '\n'))
		}
		return err
	}
	status, err := get[statusReply](ctx, t, "status", nil)
	if err != nil {
		return err
	}
	sessions, sessionsErr := get[sessionsReply](ctx, t, "sessions", url.Values{"sort": {"trouble"}, "limit": {listRows}})
	gone, routersErr := get[routersReply](ctx, t, "routers", url.Values{"state": {"down"}, "limit": {listRows}})
	down, peersErr := get[peersReply](ctx, t, "peers", url.Values{"state": {"down"}, "limit": {listRows}})
	var page bytes.Buffer
	status.printSummary(&page)
	status.printSinks(&page)
	sessions.print(&page)
	gone.print(&page)
	down.print(&page, t.namer(ctx))
	status.printRefusals(&page)
	_, err = page.WriteTo(t.out)
	t.warn(down.Warnings)
	return errors.Join(err, sessionsErr, routersErr, peersErr)
}

func (s *statusReply) printSummary(out io.Writer) {
	line := func(name, text string) { fmt.Fprintf(out, "%-10s %s\n", name, clean(text)) }
	line("Collector", fmt.Sprintf("%s, version %s, up for %v, %s", s.Collector, s.Version, s.Now.Time().Sub(s.Started.Time()).Round(time.Second),
		cmp.Or(when(s.NotReady != "", "NOT READY: "+s.NotReady), "ready")))
	line("Routers", joined(", ", fmt.Sprintf("%d connected%s", s.RoutersUp, when(s.BMPAddr != "", " to "+s.BMPAddr)),
		when(s.RoutersDown > 0, fmt.Sprintf("%d DOWN", s.RoutersDown)), when(s.Suspect > 0, fmt.Sprintf("%d SUSPECT after a loss", s.Suspect))))
	line("Peers", fmt.Sprintf("%d up, %d down%s", s.PeersUp, s.PeersDown, when(s.PeersUnknown > 0, fmt.Sprintf(", %d UNKNOWN", s.PeersUnknown))))
	line("Messages", fmt.Sprintf("%d, with %d announcements, %d withdrawals and %d decode errors", s.Messages, s.Announced, s.Withdrawn, s.DecodeErrors))
	if j := s.Journal; j != nil {
		line("Journal", joined(", ", sizeText(j.Bytes)+" of "+sizeText(j.LimitBytes), when(j.Blocked, "BLOCKED"), j.Error))
	}
	if live := s.LookingGlass.LiveRIB; live != nil {
		line("Live RIB", fmt.Sprintf("%d routes in %s of %s%s", live.Routes, sizeText(live.Bytes), sizeText(live.LimitBytes),
			when(live.PeersOmitted > 0, fmt.Sprintf(", peers GIVEN UP: %d", live.PeersOmitted))))
	} else {
		line("Live RIB", "off")
	}
	if h := s.LookingGlass.History; h != nil {
		line("History", joined(", ", sizeText(h.Bytes)+when(h.LimitBytes > 0, " of "+sizeText(h.LimitBytes)),
			when(h.Oldest != 0, "back to "+secondsText(h.Oldest)+" UTC"), when(h.Error != "", "NOT RECORDING: "+h.Error)))
	}
}

// printTable writes to memory, which cannot fail.
func printTable(out io.Writer, headings []string, rows [][]string, total int) {
	if len(rows) == 0 {
		return
	}
	fmt.Fprintln(out)
	t := newTable(out, headings...)
	for _, row := range rows {
		_ = t.add(row...)
	}
	_ = t.flush()
	if total > len(rows) {
		fmt.Fprintf(out, "and %d more\n", total-len(rows))
	}
}

func (s *statusReply) printSinks(out io.Writer) {
	var rows [][]string
	for _, sink := range s.Sinks {
		lag := (time.Duration(sink.LagUS) * time.Microsecond).Round(time.Millisecond)
		rows = append(rows, []string{sink.Name, sink.Target, cmp.Or(when(sink.Up, "up"), "DOWN"), lag.String(), fmt.Sprint(sink.Events), when(!sink.Up, sink.LastError)})
	}
	printTable(out, []string{"SINK", "TARGET", "STATE", "LAG", "EVENTS", "ERROR"}, rows, 0)
}

func (s *statusReply) printRefusals(out io.Writer) {
	var rows [][]string
	for _, r := range s.Refusals[:min(10, len(s.Refusals))] {
		rows = append(rows, []string{addrText(r.Address), fmt.Sprint(r.Count), secondsText(r.Last), joined("; ", cmp.Or(r.Detail, r.Reason), r.Fix)})
	}
	printTable(out, []string{"REFUSED", "TIMES", "LAST (UTC)", "REASON"}, rows, len(s.Refusals))
}

func (r *sessionsReply) print(out io.Writer) {
	var rows [][]string
	for _, s := range r.Sessions {
		state := cmp.Or(when(s.Ended != 0, "ended: "+s.EndReason), when(s.Suspect, "SUSPECT"), "up")
		rows = append(rows, []string{
			s.Router, addrText(s.RouterIP), state, secondsText(cmp.Or(s.Ended, s.Started)), fmt.Sprint(s.PeersUp), fmt.Sprint(s.PeersDown),
			fmt.Sprintf("%.0f", s.RouteRate), fmt.Sprint(s.DecodeErrors),
		})
	}
	printTable(out, []string{"ROUTER", "ADDRESS", "STATE", "SINCE (UTC)", "PEERS UP", "DOWN", "ROUTES/S", "ERRORS"}, rows, r.Matched)
}

func (r *routersReply) print(out io.Writer) {
	var rows [][]string
	for _, router := range r.Routers {
		rows = append(rows, []string{router.Name, addrText(router.IP), secondsText(router.Since), router.Reason, fmt.Sprint(router.PeersUnknown)})
	}
	printTable(out, []string{"ROUTER DOWN", "ADDRESS", "SINCE (UTC)", "REASON", "PEERS UNKNOWN"}, rows, r.Matched)
}

func (r *peersReply) print(out io.Writer, n *namer) {
	var asns []uint32
	for _, p := range r.Peers {
		asns = append(asns, p.PeerASN)
	}
	n.learn(asns, nil)
	var rows [][]string
	for _, p := range r.Peers {
		down := p.LastDown
		rows = append(rows, []string{names.Beside(p.Name, peerText(&p.Peer)), names.Beside(fmt.Sprint(p.PeerASN), n.asns[p.PeerASN]), p.Router, secondsText(cmp.Or(p.Since, down.At)), string(down.Cause), joined(": ", down.Error, down.ShutdownMessage)})
	}
	printTable(out, []string{"PEER DOWN", "AS", "ROUTER", "SINCE (UTC)", "CAUSE", "DETAIL"}, rows, r.Matched)
}
