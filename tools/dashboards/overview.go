package main

func overview() dashboard {
	router := chosen("router")
	return newDashboard("bmp-overview", "Overview", "What is down, and what just happened.", []variable{routerMenu},
		stats("Now", "The present state, whatever the time range. The peers and routes of a lost router are unknown, and not counted.", sqlTarget(formatTable, `
			SELECT countIf(state = 'up') AS "Routers up", countIf(state = 'down') AS "Routers lost",
				sum(peers_up) AS "Peers up", sum(peers_down) AS "Peers down", sum(routes) AS Routes
			FROM routers
			WHERE `+router)).
			with("Routers lost, Peers down", redIfAny...),

		updateRate(half, router),
		downsByCause(half, router),

		table(full, "What happened", "The latest 500 losses in the time range: of peers, of BMP sessions and of data. After a gap, a decode error or a data loss, a router's tables may be wrong.", `
			SELECT received AS Time, kind AS Event, router AS Router, peer AS Peer, detail AS Detail
			FROM (
				SELECT received, 'peer-down' AS kind, router, peer_ip AS peer,
					concat('AS', toString(peer_asn), ', ', cause, if(shutdown_message = '', '', concat(': ', shutdown_message))) AS detail
				FROM peer_down_events
				UNION ALL SELECT assumeNotNull(ended), 'router-down', router, '', reason FROM sessions WHERE ended IS NOT NULL
				UNION ALL SELECT received, 'gap', router, '', concat('messages ', toString(first), ' to ', toString(last)) FROM sequence_events WHERE anomaly = 'gap'
				UNION ALL SELECT received, 'decode-error', router, peer_ip, error FROM decode_error_events
				UNION ALL SELECT received, 'data-loss', router, '', concat(reason, ': ', detail) FROM data_loss_events)
			WHERE $__timeFilter_ms(received) AND (router = '' OR `+router+`)
			ORDER BY received DESC LIMIT 500`).
			linkPeers().with("Time", asMoment...).with("Event", asState...).with("Detail", set("custom.minWidth", 500)),

		routerTable(),
	).live()
}
