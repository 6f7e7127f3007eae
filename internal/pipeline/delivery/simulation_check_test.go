package delivery

import (
	"slices"
	"strconv"
	"strings"

	"bmpcollector/event"
	"bmpcollector/internal/pipeline/record"
)

// keepsSynced says that nothing but the journal's own fault could lose a synced event.
func (w weather) keepsSynced() bool { return !w.DropOldest && !w.Vandal && !w.Evictions }

// gentle says that every write works and stays written.
func (w weather) gentle() bool { return w.FaultRate == 0 && w.Capacity == 0 && !w.PowerCuts }

func (w *world) outputs() map[string][]delivered {
	return map[string][]delivered{"file": w.readFile(), "queue": w.queue.stored(), "table": w.table.stored()}
}

// readFile reads the rotated files and then the present one. A line may be torn
// only by zeros from the disk, or at the end of a file that was rotated before
// the next run could mend it.
func (w *world) readFile() (events []delivered) {
	paths := w.disk.Paths(outputDir)
	if len(paths) > 0 && paths[0] == outputPath {
		paths = append(paths[1:], outputPath)
	}
	w.file.mu.Lock()
	defer w.file.mu.Unlock()
	for _, path := range paths {
		for line := range strings.Lines(string(w.disk.Contents(path))) {
			number, _, _ := strings.Cut(strings.TrimPrefix(line, lineStart), " ")
			switch n, err := strconv.Atoi(number); {
			case err == nil && n < len(w.file.events) && line == lineOf(n):
				events = append(events, w.file.events[n])
			case path != outputPath && !strings.HasSuffix(line, "\n"):
			case strings.Contains(line, "\x00"):
				w.holes = true
			case !w.PowerCuts:
				w.errorf("%s has the torn line %q", path, line)
			}
		}
	}
	return events
}

// account sorts what a sink has.
type account struct {
	has     map[identity]bool
	losses  []delivered
	named   map[string]bool // The sessions in any data_loss.
	ended   map[string]bool
	lastMsg map[string]uint64 // Of a route.
}

func accountOf(events []delivered) account {
	a := account{has: make(map[identity]bool), named: make(map[string]bool), ended: make(map[string]bool), lastMsg: make(map[string]uint64)}
	for _, e := range events {
		switch a.has[e.identity] = true; e.kind {
		case event.TypeDataLoss:
			if a.losses = append(a.losses, e); e.loss.Affected != nil {
				for _, session := range e.loss.Sessions {
					a.named[session] = true
				}
			}
		case event.TypeRouterDown:
			a.ended[e.session] = true
		case event.TypeRoute:
			a.lastMsg[e.session] = max(a.lastMsg[e.session], e.msg)
		}
	}
	return a
}

// covers reports whether a data_loss gives the part of the journal where e was.
func (a account) covers(e written) bool {
	return slices.ContainsFunc(a.losses, func(l delivered) bool { return int64(l.msg) < e.to && int64(l.msg+l.loss.Bytes) >= e.to })
}

// checkOpenSessions holds a sink that has caught up against the sessions that go on.
func (w *world) checkOpenSessions(sink string, events []delivered, open []*record.Head) {
	a := accountOf(events)
	for _, head := range open {
		if a.ended[head.ID] {
			w.errorf("%s: the open session %s was ended", sink, head.ID)
		}
		lastDown, whole := make(map[string]identity), true
		for _, e := range w.written {
			if e.session != head.ID {
				continue
			}
			if whole = whole && a.has[e.identity]; e.kind == event.TypePeerDown {
				lastDown[e.content] = e.identity
			}
		}
		if !whole && !a.named[head.ID] {
			w.errorf("%s: the open session %s lacks events, and no data_loss names it", sink, head.ID)
		}
		for _, id := range lastDown {
			if !a.has[id] && !w.Evictions {
				w.errorf("%s: the peer_down %v was dropped", sink, id)
			}
		}
	}
}

// check is the promise: each event that is owed has arrived or a data_loss covers
// it, none is invented, their order holds, and every session ends.
func (w *world) check(sink string, events []delivered) {
	a := accountOf(events)
	sent, synced := make(map[identity]delivered), make(map[string]bool)
	for _, e := range w.written {
		sent[e.identity], synced[e.session] = e.delivered, synced[e.session] || e.synced
		switch {
		case a.has[e.identity] || !e.owed:
		case w.keepsSynced() && e.synced:
			w.errorf("%s lacks %v, which was synced before byte %d", sink, e.identity, e.to)
		case !a.covers(e):
			w.errorf("%s lacks %v from before byte %d, and no data_loss covers it", sink, e.identity, e.to)
		case a.lastMsg[e.session] > e.msg && !a.named[e.session] && (sink != "file" || w.gentle() && !w.holes): // A hole in a file may be the disk's.
			w.errorf("%s lacks %v, and no data_loss names its session", sink, e.identity)
		}
	}

	seen, latest := make(map[identity]bool), make(map[string]identity)
	for _, e := range events {
		if seen[e.identity] {
			if w.counts["repeats"]++; sink == "table" && !w.Vandal && !w.Evictions && e.kind != event.TypeDataLoss && e.msg < 1<<32 {
				w.errorf("%s has %v twice", sink, e.identity)
			}
			continue
		}
		seen[e.identity] = true
		original, isKnown := sent[e.identity]
		_, inSession := synced[e.session]
		switch before, follows := latest[e.session]; {
		case e.kind == event.TypeDataLoss:
			if w.counts[e.loss.Reason]++; w.keepsSynced() && !w.PowerCuts {
				w.errorf("%s was told of a loss that cannot have happened: %s", sink, e.loss.Detail)
			}
		case inSession && e.kind == event.TypeRouterDown && (e.content == "collector-crashed" || e.content == "data-loss"):
			// It may take the number of a block that the last run did not finish writing.
			if w.counts["ends: "+e.content]++; isKnown && w.wasAppended(e.identity) && e.msg < 1<<32 {
				w.errorf("%s: a router_down has the identity of %v", sink, original)
			}
		case !isKnown || original.kind != e.kind || original.content != e.content:
			w.errorf("%s has the invented %+v", sink, e)
		case follows && (e.msg < before.msg || e.msg == before.msg && e.idx < before.idx) && (sink != "file" || w.gentle() && !w.holes) && !w.Vandal && !w.Evictions:
			// In a file, a repeat may fill a hole that the disk made.
			w.errorf("%s has %v after %v", sink, e.identity, before)
		default:
			latest[e.session] = e.identity
		}
	}

	// A session stays open only if the journal and the sink's own list both lost it.
	// Only a full disk or a vandal can take it from the list.
	journalKeepsEnds := !w.Vandal && !w.Evictions && !w.DropOldest && !w.PowerCuts
	listKeepsSessions := w.Capacity == 0 && !w.rosterHarmed
	for session := range latest {
		if !a.ended[session] && (listKeepsSessions || journalKeepsEnds && synced[session]) {
			w.errorf("%s: session %s never ends", sink, session)
		}
	}
}

func (w *world) wasAppended(id identity) bool {
	return slices.ContainsFunc(w.written, func(e written) bool { return e.identity == id && e.appended })
}
