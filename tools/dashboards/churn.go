package main

const churnUID = "bmp-churn"

func churn() dashboard {
	view := chosen("router", "peer", "rib", "family")
	// It is several times as quick without the paths, so the prefixes are picked first.
	originChanges := "origin_changes" + inRange + " WHERE " + view
	return newDashboard(churnUID, "Churn", "Who sends the updates, which routes flap, and whose origin changed.", []variable{routerMenu, peerMenu, ribMenu, familyMenu},
		updateRate(half, view),
		bars(half, "Busiest peers", "Route updates each second from the ten busiest peers, with table dumps and repeats.", "suffix:/s", largest(10, `
			SELECT $__timeInterval(minute) AS time, `+peerName+` AS series, sum(events) / $__interval_s AS value
			FROM route_rates
			WHERE `+inMinutes+` AND `+view+`
			GROUP BY time, series`)),
		unseenBars(),

		heading("Changes, without table dumps"),
		bars(half, "What the updates did", "Each update is compared with the one before for its route. A repeat changed nothing.", "short", `
			SELECT $__timeInterval(received) AS time, change AS series, count() AS value
			FROM route_changes`+inRange+`
			WHERE `+view+`
			GROUP BY time, series ORDER BY time`).height(9).paintChanges(),
		table(half, "Changes by peer", "The 200 RIB views of peers with the most changes in the time range.", `
			SELECT router AS Router, peer_ip AS Peer, any(peer_asn) AS ASN, rib AS View,
				countIf(change = 'new') AS New, countIf(change = 'changed') AS Changed, countIf(change = 'withdrawn') AS Withdrawn, countIf(change = 'repeat') AS Repeats
			FROM route_changes`+inRange+`
			WHERE `+view+`
			GROUP BY router, router_ip, peer_ip, peer_key, rib ORDER BY New + Changed + Withdrawn DESC, router, peer_ip, rib LIMIT 200`).
			linkPeers().with("New, Changed, Withdrawn, Repeats", asCount),

		table(full, "Flapping prefixes", "The 200 prefixes that changed most, each with the peer and view where it did so. Seen in counts all the views that it changed in. Beacons are left out.", `
			SELECT prefix AS Prefix, rd AS RD, changes AS Changes, withdrawn AS Withdrawals, lost AS "Lost with the peer", last_change AS "Last change",
				router AS Router, peer_ip AS Peer, peer_asn AS ASN, rib AS View, count() OVER (PARTITION BY prefix, rd) AS "Seen in"
			FROM flaps`+inRange+`
			WHERE prefix != '' AND `+noBeacon+`
				AND `+view+`
			ORDER BY changes + lost + returned DESC, rib, router, peer_ip LIMIT 1 BY prefix, rd LIMIT 200`).
			linkRoutes().with("Last change", asTime...).with("Changes, Withdrawals", asCount),

		table(full, "Origin changes", "Prefixes that came from another AS than before: a move, a leak or a hijack. Router and peer are those that saw it first.", `
			SELECT prefix AS Prefix, rd AS RD, previous_origin_asn AS "From AS", origin_asn AS "To AS", min(received) AS First, max(received) AS Last,
				argMin(router, received) AS Router, argMin(peer_ip, received) AS Peer, `+joined("argMin(as_path, received)")+` AS "AS path",
				uniqExact(router) AS Routers
			FROM `+originChanges+` AND prefix GLOBAL IN (
				SELECT prefix FROM `+originChanges+` GROUP BY prefix ORDER BY max(received) DESC LIMIT 200)
			GROUP BY prefix, rd, previous_origin_asn, origin_asn ORDER BY Last DESC LIMIT 200`).
			linkRoutes().with("First, Last", asTime...).with("AS path", wide),
	)
}
