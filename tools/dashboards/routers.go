package main

const routersUID = "bmp-routers"

func routers() dashboard {
	peer := chosen("router", "peer")
	statistic := pick("statistic", "Statistic", `
			SELECT name FROM stats_events ARRAY JOIN stats.name AS name
			WHERE $__timeFilter_ms(received) AND name != '' AND `+peer+`
			GROUP BY name ORDER BY name != 'adj_rib_in_routes', name`)

	return newDashboard(routersUID, "Routers and peers", "Which sessions are down and why, and what the routers count.", []variable{routerMenu, peerMenu, statistic},
		table(full, "Peers now", "Peers that are down come first, the latest on top. The state is unknown while the router is lost. A row without an address is a Loc-RIB.", `
			SELECT router AS Router, peer_ip AS Peer, toString(peer_asn) AS ASN, peer_id AS "BGP ID", if(table = '', peer_rd, table) AS Instance, state AS State, since AS Since,
				routes_by_rib['adj-in-pre'] AS Received, routes_by_rib['adj-in-post'] AS Accepted, routes_by_rib['loc-rib'] AS "Loc-RIB",
				routes_by_rib['adj-out-post'] AS Sent, last_cause AS "Last cause", last_shutdown_message AS "Shutdown message"
			FROM peers
			WHERE `+peer+`
			ORDER BY state, since DESC, router, peer_ip LIMIT 2000`).height(11).
			linkPeers().with("ASN", toAS("ASN")).with("State", asState...).with("Since", asTime...).with("Received, Accepted, Loc-RIB, Sent", asCount).with("Shutdown message", wide),

		heading("Maintenance or failure?"),
		downsByCause(third, peer).height(9),
		table(full-third, "Session culling", "Voluntary: an administrative shutdown, drained if GRACEFUL_SHUTDOWN routes came first. Involuntary: three or more peers on one LAN lost to the hold timer together, which a failed LAN also gives.", `
			SELECT started AS Time, kind AS Kind, router AS Router, `+joined("peer_ips")+` AS Peers, `+joined("peer_asns")+` AS ASNs,
				if(graceful, 'yes', 'no') AS Drained, shutdown_message AS "Shutdown message"
			FROM culling`+inRange+`
			WHERE `+chosen("router")+` AND arrayExists(peer_ip -> `+chosen("peer")+`, peer_ips)
			ORDER BY started DESC LIMIT 500`).
			with("Router", toRouter).with("Time", asTime...).with("Kind", asState...).with("Peers, Shutdown message", wide),

		table(full, "Peer Downs", "The latest 500 in the time range, as the routers reported them. Some routers repeat a Peer Down, or send one for each idle peer when they connect.", `
			SELECT received AS Time, router AS Router, peer_ip AS Peer, peer_asn AS ASN, peer_rd AS Instance,
				cause AS Cause, reason_text AS Reason, error AS Notification, shutdown_message AS "Shutdown message"
			FROM `+once("peer_down_events")+`
			WHERE `+peer+`
			ORDER BY received DESC LIMIT 500`).
			linkPeers().with("Time", asMoment...).with("Notification, Shutdown message", wide),

		heading("Router statistics"),
		lines(half, "Chosen statistic", "The statistic in the menu above, for the 20 peers with the highest values. Counters are shown as reported, not as rates.", "short", series(largest(20, `
			SELECT $__timeInterval(received) AS time, trimRight(concat(`+peerName+`, ' ', s.family)) AS series, argMax(s.value, received) AS value
			FROM stats_events ARRAY JOIN stats AS s
			WHERE $__timeFilter_ms(received) AND s.name = `+text("statistic")+` AND `+peer+`
			GROUP BY time, series`))).height(9),
		table(half, "Latest statistics", "Each statistic's last value in the time range, and how far it has moved since the first.", `
			SELECT router AS Router, peer_ip AS Peer, peer_rd AS Instance, if(s.name = '', concat('type ', toString(s.code)), s.name) AS Statistic, s.family AS Family,
				argMax(s.value, received) AS Value, toInt64(Value) - toInt64(argMin(s.value, received)) AS Change
			FROM `+once("stats_events")+` ARRAY JOIN stats AS s
			WHERE s.value IS NOT NULL AND `+peer+`
			GROUP BY Router, router_ip, Peer, peer_key, Instance, Statistic, Family
			ORDER BY abs(Change) DESC, Router, Peer, Statistic LIMIT 1000`).
			linkPeers().with("Statistic", wide).with("Value, Change", asCount),

		heading("BMP sessions"),
		routerTable(),
		table(full, "BMP sessions in the time range", "A router has a session with each of its collectors. One with many rows keeps losing its connection to the collector, and sends its tables again each time.", `
			SELECT router AS Router, router_ip AS Address, started AS Started, ended AS Ended, reason AS Reason, collector AS Collector, session AS Session
			FROM sessions
			WHERE started <= $__toTime_ms AND ifNull(ended >= $__fromTime_ms, true) AND `+chosen("router")+`
			ORDER BY started DESC LIMIT 1000`).
			with("Router", toRouter).with("Started, Ended", asTime...),
	).live()
}
