package monitor

import (
	"cmp"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"bmpcollector/event"
)

// PeerQuery selects from the peers of all open sessions. A field that is empty
// selects every peer.
type PeerQuery struct {
	// Text is looked for, in any case, in the router's name and address and in the
	// peer's address, BGP ID, distinguisher, table and type. A whole address, or an
	// AS number such as "AS64500", must match exactly.
	Text string
	// Router is a router's name, its address or a session ID.
	Router string
	// Peer is a peer's address or its key.
	Peer string
	// State is "up" or "down".
	State string
	// Offset and Limit choose a part of the list.
	Offset, Limit int
}

// PeerList is the answer to a [PeerQuery].
type PeerList struct {
	// Total counts all peers, Matched those that the query selects, and Down
	// those of the latter that are down.
	Total   int          `json:"total"`
	Matched int          `json:"matched"`
	Down    int          `json:"down"`
	Peers   []RouterPeer `json:"peers"`
}

// RouterPeer is a peer together with the session that reports it.
type RouterPeer struct {
	Session  string     `json:"session"`
	Router   string     `json:"router"`
	RouterIP netip.Addr `json:"router_ip,omitzero"`
	Suspect  bool       `json:"suspect,omitempty"`
	PeerStatus
}

// peerRef stands for a peer while the list is sorted. Copying the status of
// 100,000 peers for each request would take ten times the memory.
type peerRef struct {
	session *Session
	peer    *peer
	// lost is when the peer went down. It is zero for one that was never seen up.
	lost event.Time
}

// Peers lists the peers of all open sessions. Those that are down come first,
// with the latest loss on top. The rest are in the order of router and address.
func (m *Monitor) Peers(q PeerQuery) PeerList {
	sessions, match := m.sessions(false), newPeerMatcher(q)
	// These fields are fixed when a session opens, so they need no lock.
	slices.SortFunc(sessions, func(a, b *Session) int {
		return cmp.Or(CompareNames(a.status.Router, b.status.Router), a.status.RouterIP.Compare(b.status.RouterIP), cmp.Compare(a.id, b.id))
	})
	list := PeerList{Peers: []RouterPeer{}}
	var down, up []peerRef
	var found []*peer
	for _, s := range sessions {
		s.mu.Lock()
		list.Total += len(s.peers)
		found = match.appendPeers(found[:0], s)
		slices.SortFunc(found, func(a, b *peer) int { return comparePeers(&a.status, &b.status) })
		list.Matched += len(found)
		for _, p := range found {
			switch {
			case !p.status.Up && p.status.Downs > 0:
				down = append(down, peerRef{s, p, p.status.Since})
			case !p.status.Up:
				down = append(down, peerRef{s, p, 0})
			case len(up)-q.Offset < q.Limit:
				up = append(up, peerRef{s, p, 0})
			}
		}
		s.mu.Unlock()
	}
	list.Down = len(down)
	slices.SortStableFunc(down, func(a, b peerRef) int { return cmp.Compare(b.lost, a.lost) })

	refs, now := append(down, up...), time.Now()
	refs = refs[min(q.Offset, len(refs)):]
	for _, ref := range refs[:min(q.Limit, len(refs))] {
		s := ref.session
		s.mu.Lock()
		list.Peers = append(list.Peers, RouterPeer{s.id, s.status.Router, s.status.RouterIP, s.status.Suspect, ref.peer.snapshot(now)})
		s.mu.Unlock()
	}
	return list
}

// peerMatcher is a query with its addresses and numbers parsed.
type peerMatcher struct {
	PeerQuery
	textIP, routerIP, peerIP netip.Addr
	asn                      uint64
	isASN                    bool
}

func newPeerMatcher(q PeerQuery) *peerMatcher {
	q.Text = strings.ToLower(strings.TrimSpace(q.Text))
	address := func(text string) netip.Addr {
		parsed, _ := netip.ParseAddr(strings.TrimSpace(text)) // Other text is a name, and leaves it invalid.
		return parsed.Unmap()
	}
	m := &peerMatcher{PeerQuery: q, textIP: address(q.Text), routerIP: address(q.Router), peerIP: address(q.Peer)}
	if digits, ok := strings.CutPrefix(q.Text, "as"); ok {
		asn, err := strconv.ParseUint(digits, 10, 32)
		m.asn, m.isASN = asn, err == nil
	}
	return m
}

// appendPeers needs the session's lock.
func (m *peerMatcher) appendPeers(list []*peer, s *Session) []*peer {
	router := &s.status
	if m.Router != "" && !strings.EqualFold(m.Router, router.Router) && m.Router != router.Session && (!m.routerIP.IsValid() || m.routerIP != router.RouterIP) {
		return list
	}
	wholeRouter := m.Text == "" || !m.isASN && m.inAddress(router.RouterIP) || m.inText(router.Router)
	for _, p := range s.peers {
		status := &p.status
		if m.State != "" && status.Up != (m.State == "up") || m.Peer != "" && m.Peer != status.PeerKey && m.peerIP != status.PeerIP {
			continue
		}
		if wholeRouter || m.inPeer(&status.Peer) {
			list = append(list, p)
		}
	}
	return list
}

func (m *peerMatcher) inPeer(p *event.Peer) bool {
	if m.isASN {
		return uint64(p.PeerASN) == m.asn
	}
	return m.inAddress(p.PeerIP) || m.inAddress(p.PeerID) || m.inText(p.PeerRD) || m.inText(p.Table) || m.inText(p.PeerType) ||
		m.Text == strconv.FormatUint(uint64(p.PeerASN), 10)
}

func (m *peerMatcher) inAddress(address netip.Addr) bool {
	if m.textIP.IsValid() {
		return address == m.textIP
	}
	return address.IsValid() && strings.Contains(address.String(), m.Text)
}

// inText wants the whole of an address, so that 10.0.0.1 does not find a router
// that is named 10.0.0.12 for lack of a sysName.
func (m *peerMatcher) inText(text string) bool {
	if m.textIP.IsValid() {
		return strings.EqualFold(text, m.Text)
	}
	return strings.Contains(strings.ToLower(text), m.Text)
}

// CompareNames orders names as people do, with edge2 before edge10.
func CompareNames(a, b string) int {
	for a != "" && b != "" {
		n, m := leadingDigits(a), leadingDigits(b)
		if n == 0 || m == 0 {
			n, m = 1, 1
		}
		if c := cmp.Or(cmp.Compare(n, m), cmp.Compare(a[:n], b[:m])); c != 0 {
			return c
		}
		a, b = a[n:], b[m:]
	}
	return cmp.Compare(len(a), len(b))
}

func leadingDigits(text string) (n int) {
	for n < len(text) && '0' <= text[n] && text[n] <= '9' {
		n++
	}
	return n
}
