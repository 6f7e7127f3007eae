package main

func overview() dashboard {
	router := chosen("router")
	return newDashboard("bmp-overview", "Overview", "What is down, and what just happened.", []variable{routerMenu},
		stats("Now", "The present state, whatever the time range. The peers and routes of a lost router are unknown, and not counted. A suspect router lost data, so its routes may be wrong.", sqlTarget(formatTable, `
			SELECT countIf(state = 'up') AS "Routers up", countIf(state = 'down') AS "Routers lost", countIf(suspect) AS "Routers suspect",
				sum(peers_up) AS "Peers up", sum(peers_down) AS "Peers down", sum(routes) AS Routes
			FROM routers
			WHERE `+router)).
			with("Routers lost, Routers suspect, Peers down", redIfAny...),

		updateRate(half, router),
		downsByCause(half, router),
		unseenBars(),

		table(full, "What happened", "The latest 500 alerts, and losses of peers, BMP sessions and data. After a gap, a decode error or a data loss, a router's tables may be wrong. What struck only one collector's session names that collector.", `
			SELECT received AS Time, kind AS Event, router AS Router, peer AS Peer, detail AS Detail, struck AS Collector
			FROM (
				SELECT received, 'peer-down' AS kind, router, peer_ip AS peer,
					concat('AS', toString(peer_asn), ', ', cause, if(shutdown_message = '', '', concat(': ', shutdown_message))) AS detail, '' AS struck
				FROM `+once("peer_down_events")+`
				UNION ALL SELECT min(received), 'alert', router, argMin(peer_ip, received), concat(kind, ': ', prefix, ifNull(concat(' from AS', toString(origin_asn)), '')), ''
				FROM `+once("alert_events")+` GROUP BY router, kind, prefix, origin_asn
				UNION ALL SELECT assumeNotNull(ended), 'router-down', router, '', reason, collector FROM sessions WHERE ended IS NOT NULL
				UNION ALL SELECT received, 'gap', router, '', concat('messages ', toString(first), ' to ', toString(last)), collector FROM sequence_events WHERE anomaly = 'gap'
				UNION ALL SELECT received, 'decode-error', router, peer_ip, error, collector FROM decode_error_events
				UNION ALL SELECT received, 'data-loss', router, '', concat(reason, ': ', detail), collector FROM data_loss_events)
			WHERE $__timeFilter_ms(received) AND (router = '' OR `+router+`)
			ORDER BY received DESC, router, peer, detail LIMIT 500`).
			linkPeers().with("Time", asMoment...).with("Event", asState...).with("Detail", set("custom.minWidth", 500)),

		routerTable(),
	).live()
}
