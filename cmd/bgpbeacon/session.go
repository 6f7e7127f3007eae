package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/osrg/gobgp/v4/api"
	"github.com/osrg/gobgp/v4/pkg/apiutil"
	"github.com/osrg/gobgp/v4/pkg/packet/bgp"
	"github.com/osrg/gobgp/v4/pkg/server"
)

const (
	connectRetrySeconds = 5
	// flushTime lets GoBGP write the last withdrawal before it ends the session:
	// it queues UPDATEs, and does not say when they have gone.
	flushTime = 200 * time.Millisecond
)

// session is the BGP session with the router, kept by an embedded GoBGP that
// listens on nothing.
type session struct {
	settings
	server    *server.BgpServer
	changes   chan bool
	stopWatch context.CancelFunc
}

func openSession(s settings, log *slog.Logger) (*session, error) {
	if s.localAddress.IsValid() {
		// GoBGP would retry for ever, and say why only when debugging.
		probe, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(netip.AddrPortFrom(s.localAddress, 0)))
		if err != nil {
			return nil, fmt.Errorf("--local-address: %w", err)
		}
		probe.Close()
	}
	ctx, cancel := context.WithCancel(context.Background())
	b := &session{settings: s, changes: make(chan bool), stopWatch: cancel}
	b.server = server.NewBgpServer(server.LoggerOption(slog.New(warningsOnly{log.Handler()}), new(slog.LevelVar)))
	go b.server.Serve()

	global := &api.Global{Asn: s.asn, RouterId: s.routerID.String(), ListenPort: -1}
	err := b.server.StartBgp(ctx, &api.StartBgpRequest{Global: global})
	if err == nil {
		err = errors.Join(b.rejectReceivedRoutes(ctx), b.watch(ctx))
	}
	if err == nil {
		err = b.server.AddPeer(ctx, &api.AddPeerRequest{Peer: b.peerConfig()})
	}
	if err != nil {
		b.close()
		return nil, err
	}
	return b, nil
}

// rejectReceivedRoutes sets the import policy, which GoBGP applies to its own
// routes as well.
func (b *session) rejectReceivedRoutes(ctx context.Context) error {
	own := &api.Policy{Name: "own-routes", Statements: []*api.Statement{{
		Conditions: &api.Conditions{RouteType: api.Conditions_ROUTE_TYPE_LOCAL},
		Actions:    &api.Actions{RouteAction: api.RouteAction_ROUTE_ACTION_ACCEPT},
	}}}
	if err := b.server.AddPolicy(ctx, &api.AddPolicyRequest{Policy: own}); err != nil {
		return err
	}
	return b.server.SetPolicyAssignment(ctx, &api.SetPolicyAssignmentRequest{Assignment: &api.PolicyAssignment{
		Direction:     api.PolicyDirection_POLICY_DIRECTION_IMPORT,
		Policies:      []*api.Policy{own},
		DefaultAction: api.RouteAction_ROUTE_ACTION_REJECT,
	}})
}

func (b *session) watch(ctx context.Context) error {
	wasUp := false
	return b.server.WatchEvent(ctx, server.WatchEventMessageCallbacks{
		OnPeerUpdate: func(e *apiutil.WatchEventMessage_PeerEvent, _ time.Time) {
			up := e.Peer.State.SessionState == bgp.BGP_FSM_ESTABLISHED
			if e.Type != apiutil.PEER_EVENT_STATE || up == wasUp {
				return
			}
			wasUp = up
			select {
			case b.changes <- up:
			case <-ctx.Done():
			}
		},
	}, server.WatchPeer())
}

func (b *session) peerConfig() *api.Peer {
	peer := &api.Peer{
		Conf:      &api.PeerConf{NeighborAddress: b.peer.Addr().String(), PeerAsn: b.peerASN, AuthPassword: b.password},
		Transport: &api.Transport{RemotePort: uint32(b.peer.Port())},
		Timers:    &api.Timers{Config: &api.TimersConfig{ConnectRetry: connectRetrySeconds}},
	}
	if b.localAddress.IsValid() {
		peer.Transport.LocalAddress = b.localAddress.String()
	}
	if b.peerASN != b.asn {
		// The beacon runs on a server, which is seldom next to the router.
		peer.EbgpMultihop = &api.EbgpMultihop{Enabled: true, MultihopTtl: 255}
	}
	for _, family := range []bgp.Family{bgp.RF_IPv4_UC, bgp.RF_IPv6_UC} {
		if slices.ContainsFunc(b.prefixes, func(p netip.Prefix) bool { return familyOf(p) == family }) {
			peer.AfiSafis = append(peer.AfiSafis, &api.AfiSafi{Config: &api.AfiSafiConfig{
				Family: apiutil.ToApiFamily(family.Afi(), family.Safi()), Enabled: true,
			}})
		}
	}
	return peer
}

func (b *session) established() <-chan bool { return b.changes }

func (b *session) announce(vector []byte) error {
	var request apiutil.AddPathRequest
	for _, prefix := range b.prefixes {
		path, err := b.path(prefix, vector)
		if err != nil {
			return fmt.Errorf("%s: %w", prefix, err)
		}
		request.Paths = append(request.Paths, path)
	}
	_, err := b.server.AddPath(request)
	return err
}

func (b *session) path(prefix netip.Prefix, vector []byte) (*apiutil.Path, error) {
	nlri, err := bgp.NewIPAddrPrefix(prefix)
	if err != nil {
		return nil, err
	}
	var nextHop bgp.PathAttributeInterface
	if prefix.Addr().Is4() {
		nextHop, err = bgp.NewPathAttributeNextHop(b.nextHop4)
	} else {
		nextHop, err = bgp.NewPathAttributeMpReachNLRI(bgp.RF_IPv6_UC, []bgp.PathNLRI{{NLRI: nlri}}, b.nextHop6)
	}
	if err != nil {
		return nil, err
	}
	attrs := []bgp.PathAttributeInterface{bgp.NewPathAttributeOrigin(bgp.BGP_ORIGIN_ATTR_TYPE_IGP), nextHop}
	if len(b.communities) > 0 {
		attrs = append(attrs, bgp.NewPathAttributeCommunities(b.communities))
	}
	attrs = append(attrs, bgp.NewPathAttributeUnknown(
		bgp.BGP_ATTR_FLAG_OPTIONAL|bgp.BGP_ATTR_FLAG_TRANSITIVE, bgp.BGPAttrType(b.code), vector))
	return &apiutil.Path{Family: familyOf(prefix), Nlri: nlri, Attrs: attrs}, nil
}

func (b *session) withdraw() error {
	return b.server.DeletePath(apiutil.DeletePathRequest{DeleteAll: true})
}

func (b *session) close() {
	b.stopWatch()
	time.Sleep(flushTime)
	b.server.Stop()
}

func familyOf(prefix netip.Prefix) bgp.Family {
	if prefix.Addr().Is4() {
		return bgp.RF_IPv4_UC
	}
	return bgp.RF_IPv6_UC
}

// warningsOnly passes on what GoBGP has to say about trouble, such as a
// NOTIFICATION, without its routine messages.
type warningsOnly struct{ slog.Handler }

func (warningsOnly) Enabled(_ context.Context, level slog.Level) bool { return level >= slog.LevelWarn }

func (h warningsOnly) WithAttrs(attrs []slog.Attr) slog.Handler {
	return warningsOnly{h.Handler.WithAttrs(attrs)}
}

func (h warningsOnly) WithGroup(name string) slog.Handler {
	return warningsOnly{h.Handler.WithGroup(name)}
}
