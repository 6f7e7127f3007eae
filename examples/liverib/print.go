package main

import (
	"cmp"
	"fmt"
	"io"

	"bmpcollector/event"
)

// printChange shows a route that is new or replaced with +, and one that is gone with -.
func printChange(out io.Writer, before, after *event.Event) {
	e := cmp.Or(after, before)
	route := e.Body.(*event.Route)
	// %q keeps a router's text from sending control codes to the terminal.
	line := fmt.Sprintf("%q", e.Router)
	if e.RouterIP.IsValid() {
		line += fmt.Sprint("@", e.RouterIP)
	}
	if e.PeerType == "loc-rib" { // It has no address.
		line += fmt.Sprint(" peer ", e.PeerID)
	} else {
		line += fmt.Sprint(" peer ", e.PeerIP)
	}
	if e.PeerRD != "" {
		line += " in " + e.PeerRD
	}
	line += fmt.Sprintf(" %s %s", route.RIB, route.Family)
	if route.RD != "" {
		line += " " + route.RD
	}
	if route.NLRIKey != "" {
		line += fmt.Sprintf(" %q", route.NLRIKey)
	} else {
		line += fmt.Sprint(" ", route.Prefix)
	}
	if route.PathID != nil {
		line += fmt.Sprint(" id ", *route.PathID)
	}
	switch {
	case after == nil:
		fmt.Fprintln(out, "-", line)
	case route.Attributes == nil:
		fmt.Fprintln(out, "+", line)
	default:
		fmt.Fprintln(out, "+", line, "path", route.ASPath)
	}
}

func printLosses(out io.Writer, events []event.Event) {
	for _, e := range events {
		if loss, isLoss := e.Body.(*event.DataLoss); isLoss {
			fmt.Fprintf(out, "! %q: events were lost (%s), so routes may be wrong\n", e.Router, loss.Reason)
		}
	}
}
