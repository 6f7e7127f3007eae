package incidents

import (
	"net/netip"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
	"bmpcollector/internal/network/roster"
	"bmpcollector/rib"
)

// sweepTime is how often old changes are dropped.
const sweepTime = 10 * second

// routes is what the detector needs for the kinds that follow the live RIB.
type routes struct {
	network
	echoes
	bursts
	impacts
	offences
	// holdings has the watched prefixes, and wanting those that may be missing.
	holdings   map[netip.Prefix]*holding
	wanting    map[netip.Prefix]bool
	lastMissed *affair
	// holders have had a watched prefix. expected is from the last run, and newlyHeld is yet to be saved.
	holders   map[subject]bool
	expected  held
	newlyHeld bool
	// flapOwners has the affair of each destination that flaps.
	flapOwners map[uint64]*affair

	change change
	// lag is how far the RIB was behind the detector's clock at its last change.
	lag event.Time
	// The roster is read at each tick until rosterStale, and else at each sweep.
	rosterStale, swept event.Time
}

func (d *Detector) follow() {
	d.network = network{routers: map[string]*router{}, bySession: map[[2]string]*neighbour{}, byName: map[*rib.Line]*line{}, providers: map[uint32]bool{}}
	d.holdings, d.flapOwners = map[netip.Prefix]*holding{}, map[uint64]*affair{}
	d.anywhere, d.inLine, d.wanting = new(stirs), new(stirs), map[netip.Prefix]bool{}
	d.roas, d.watch = d.options.Guard.ROAs(), d.options.Guard.WatchList()
	d.options.RIB.Subscribe(d.takeChanges)
}

func (d *Detector) takeChanges(batch *rib.Changes) {
	d.mu.Lock()
	defer d.mu.Unlock()
	var l *line
	for i := range batch.List {
		next := &batch.List[i]
		if l == nil || l.name != next.Line {
			l = d.lineOf(next.Line)
		}
		if d.lag, d.busy = max(0, d.now-next.At), d.now; next.Cause == 0 {
			d.takeState(l, next)
		} else {
			d.change.load(batch, next, l)
			d.takeChange(&d.change)
		}
	}
	d.change.load(nil, nil, nil)
}

func (d *Detector) takeChange(c *change) {
	l := c.line
	offends := d.judgeChange(c)
	if l.changedAt = c.At; c.had != c.has {
		d.resize(c)
	}
	if p := l.probes[c.id]; p != nil && (c.Cause != rib.PeerDown || p.before == nil) {
		p.check(c)
	}
	rank := c.rank()
	d.stir(c, rank)
	switch {
	case offends && l.RIB != event.LocRIB: // It has an incident, and its end is no loss.
		d.dropShifted(l, c.id)
	case c.Cause == rib.PeerDown:
		d.noteFall(c)
	case c.isDump() || l.RIB == event.AdjOutPre:
	case l.Family == bgpparse.BGPLS && c.had && c.has: // The metrics of links change all day.
	case offends || l.muted || d.isEcho(l, c.dest, rank, c.At) || !c.had && l.earlier != nil && l.earlier.state == rib.Arriving:
		d.dropShifted(l, c.id)
		if l.external || l.RIB == event.LocRIB {
			d.noteDeparture(c)
		}
	default:
		d.noteShifted(c, rank)
		d.noteDeparture(c)
	}
}

func (d *Detector) takeState(l *line, c *rib.Change) {
	was := l.state
	d.hasDownstream = d.hasDownstream || !l.received() || !l.external
	switch l.state = c.State; c.State {
	case rib.Arriving:
		l.fresh = was == rib.Down || was == 0 && l.since > l.of.connected+settleTime
		l.partial = l.partial || was == 0 && l.implied
	case rib.Whole:
		l.wholeAt = c.At
		if l.partial = l.partial && !d.hasEndOfRIB(l); !l.known && !l.partial {
			// Without End-of-RIB, routes may have been lost before the dump was seen to be over.
			l.usual, l.known = l.peak-l.leaked, true
		}
	case rib.Down:
		d.beginFall(l, c.At, was == rib.Omitted)
		d.clearBurst(l)
	case rib.Omitted, rib.Forgotten:
		d.clearBurst(l)
		d.clearMarks(l, c.At)
		d.releaseHoldings(l)
		l.size, l.changedAt = 0, c.At
	case rib.Unseen:
	}
}

func (d *Detector) hasEndOfRIB(l *line) (has bool) {
	d.options.RIB.Inspect(func(r *roster.Roster) {
		if s := r.Session(l.name.Session); s != nil && s.Router.Peers[l.PeerKey] != nil {
			for _, known := range s.Router.Peers[l.PeerKey].Lines {
				has = has || known.View == l.View && known.Shown != nil && known.Shown.EndOfRIB
			}
		}
	})
	return has
}

// routeTime is the time up to which the RIB's changes have come.
func (d *Detector) routeTime() event.Time { return d.now - d.lag }

func (d *Detector) reviewRoutes() {
	sweep := d.now >= d.swept+sweepTime || d.now < d.swept
	if sweep || d.now <= d.rosterStale {
		d.learnRoster()
	}
	d.rejudge()
	d.reviewBursts()
	d.reckon()
	d.reviewExpected()
	if d.reviewHoldings(); sweep || d.newlyHeld {
		d.saveHeld()
		d.newlyHeld = false
	}
	if !sweep {
		return
	}
	d.swept, d.largest = d.now, 0
	for _, l := range d.lines {
		d.largest = max(d.largest, l.peak)
		d.sweepBurst(l)
		d.sweepDepartures(l)
		d.followGrowth(l)
	}
	for dest, a := range d.flapOwners {
		if a.void {
			delete(d.flapOwners, dest)
		}
	}
}

// least returns how many routes are a large part of a table of the given size.
func (d *Detector) least(l *line, size int) int {
	if l.partial { // It is taken for a feed of the Internet, if it is more than a small table.
		size = max(size, min(10*size, partialSize))
	}
	return max(d.settings.Routes, size*d.settings.Percent/100)
}

const (
	// A table of feedSize routes is a feed from the Internet, where something always flaps or leaks.
	feedSize = 10_000
	// partialSize is the most that is assumed of a table of which no dump was seen.
	partialSize = 200_000
)
