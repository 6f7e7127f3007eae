package normalize

import (
	"cmp"
	"net/netip"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
)

// linkDelay returns the measurements in an announced BGP-LS link, or nil if the
// route is something else or has no delay, variation or loss.
func linkDelay(nlri bgpparse.Detail, attr *bgpparse.LinkState) *event.LinkDelay {
	link, ok := nlri.(*bgpparse.LinkStateRoute)
	if !ok || link.Type != "link" || attr == nil {
		return nil
	}
	// A router that measures for flexible algorithms alone may report only
	// under that application. It is the same wire whichever one it names.
	te := &attr.LinkTE
	for i := 0; !measured(te); i++ {
		if i == len(attr.Applications) {
			return nil
		}
		te = &attr.Applications[i].LinkTE
	}
	return &event.LinkDelay{
		Source:      "bgp-ls",
		LocalNode:   nodeName(link.LocalNode, attr.LocalRouterIDs),
		RemoteNode:  nodeName(link.RemoteNode, attr.RemoteRouterIDs),
		LocalIP:     cmp.Or(link.LocalIPv4, link.LocalIPv6),
		RemoteIP:    cmp.Or(link.RemoteIPv4, link.RemoteIPv6),
		DelayUS:     widenDelay(te.Delay),
		MinDelayUS:  widenDelay(te.MinDelay),
		MaxDelayUS:  widenDelay(te.MaxDelay),
		JitterUS:    widenDelay(te.DelayVariation),
		LossPercent: te.LossPercent,
		Anomalous:   te.DelayAnomalous || te.MinMaxDelayAnomalous || te.LossAnomalous,
	}
}

func measured(te *bgpparse.LinkTE) bool {
	return te.Delay != nil || te.MinDelay != nil || te.DelayVariation != nil || te.LossPercent != nil
}

// nodeName prefers an IPv4 router ID to an IS-IS system ID: it is usually the
// BGP ID as well, by which the other events know the router.
func nodeName(node *bgpparse.LinkStateNode, routerIDs []netip.Addr) string {
	if node != nil && node.BGPRouterID.IsValid() {
		return node.BGPRouterID.String()
	}
	for _, id := range routerIDs {
		if id.Is4() {
			return id.String()
		}
	}
	if node == nil {
		return ""
	}
	return node.IGPRouterID
}

func widenDelay(us *uint32) *int64 {
	if us == nil {
		return nil
	}
	return new(int64(*us))
}
