package main

func routingSecurity() dashboard {
	peer := chosen("router", "peer")
	alerts := once("alert_events") + `
			WHERE ` + peer
	const invalidNow = "rpki_routes_at(at = $__toTime_ms) WHERE rpki = 'invalid' AND "

	return newDashboard("bmp-routing-security", "Routing security", "Hijacks of watched prefixes, invalid routes and route leaks.", []variable{routerMenu, peerMenu},
		bars(half, "Alerts by kind", "Announcements in watched space that broke a rule. Each router and view that sees one raises an alert, and repeats are damped.", "short", `
			SELECT $__timeInterval(received) AS time, kind AS series, count() AS value
			FROM `+alerts+`
			GROUP BY time, series ORDER BY time`),
		bars(half, "Suspicious announcements", "Announcements that were invalid by RPKI or ASPA, or leaked, when they arrived. They include table dumps, and count once in each RIB view.", "short", `
			SELECT $__timeInterval(received) AS time, series, count() AS value
			FROM `+routesOnce("(rpki = 'invalid' OR aspa = 'invalid' OR leak) AND "+peer)+`
			ARRAY JOIN arrayFilter((name, holds) -> holds, ['RPKI invalid', 'ASPA invalid', 'leak'], [rpki = 'invalid', aspa = 'invalid', leak = true]) AS series
			GROUP BY time, series ORDER BY time`),

		table(full, "Alerts", "Each broken rule once, with the router and peer that saw it first. Chosen by counts the routers that made the route their best.", `
			SELECT min(received) AS First, max(received) AS Last, kind AS Kind, prefix AS Prefix, ifNull(toString(origin_asn), '') AS Origin,
				`+joined("argMin(as_path, received)")+` AS "AS path", argMin(router, received) AS Router, argMin(peer_ip, received) AS Peer,
				uniqExact(router) AS "Seen by", uniqExactIf(router, rib = 'loc-rib') AS "Chosen by", JSONExtractString(any(rule), 'prefix') AS Watched
			FROM `+alerts+`
			GROUP BY kind, prefix, origin_asn ORDER BY Last DESC LIMIT 500`).
			linkRoutes().with("Origin", toAS("Origin")).with("First, Last", asTime...).with("AS path", wide).with("Chosen by", colorText).with("Chosen by", redIfAny...),

		table(half, "Leaks by peer", "Announcements whose Only-To-Customer attribute showed a leak, or whose path was invalid by ASPA.", `
			SELECT router AS Router, peer_ip AS Peer, toString(any(peer_asn)) AS ASN, uniqExactIf(prefix, leak) AS Leaked, uniqExactIf(prefix, aspa = 'invalid') AS "ASPA invalid",
				max(received) AS Last, argMax(prefix, (received, prefix)) AS Prefix, `+joined("argMax(as_path, (received, prefix))")+` AS "AS path"
			FROM `+routesOnce("(aspa = 'invalid' OR leak) AND "+peer)+`
			GROUP BY router, router_ip, peer_ip, peer_key ORDER BY Last DESC LIMIT 500`).
			linkRoutes().with("ASN", toAS("ASN")).with("Leaked, ASPA invalid", asCount).with("Last", asTime...).with("AS path", wide),
		table(half, "ROA changes", "The latest 500 in the time range. A collector's first load appears as one large addition.", `
			SELECT time AS Time, if(action = 'add', 'added', 'removed') AS Change, prefix AS Prefix, max_length AS "Max length", toString(asn) AS ASN
			FROM roa_events
			WHERE $__timeFilter_ms(time)
			ORDER BY time DESC, prefix, asn, max_length LIMIT 500`).
			with("Time", asTime...).with("Change", asState...).with("Prefix", toPrefix).with("ASN", toAS("ASN")),

		closed("Invalid routes at the end of the time range (these take seconds on full tables)",
			table(full, "Invalid routes by peer", "Routes that are invalid by the ROAs of that moment. Accepted and sent ones are those that policy should have dropped.", `
			SELECT router AS Router, peer_ip AS Peer, toString(any(peer_asn)) AS ASN, countIf(rib = 'adj-in-pre') AS Offered,
				countIf(rib = 'adj-in-post') AS Accepted, countIf(rib = 'loc-rib') AS Chosen, countIf(rib = 'adj-out-post') AS Sent
			FROM `+invalidNow+peer+`
			GROUP BY router, router_ip, peer_ip, peer_key ORDER BY Sent DESC, Accepted DESC, Offered DESC, router, peer_ip LIMIT 1000`).
				linkPeers().with("ASN", toAS("ASN")).with("Offered, Accepted, Chosen, Sent", asCount).
				with("Accepted, Chosen, Sent", colorText).with("Accepted, Chosen, Sent", redIfAny...),
			table(full, "Invalid routes that passed policy", "The first 2,000. If the verdict on arrival was another, a change of the ROAs made the route invalid, and those come first.", `
			SELECT prefix AS Prefix, ifNull(toString(origin_asn), '') AS Origin, rpki_reason AS Wrong, rpki_on_arrival AS "On arrival", router AS Router, rib AS View, peer_ip AS Peer,
				`+joined("as_path")+` AS "AS path", received AS Received
			FROM `+invalidNow+"rib IN ('adj-in-post', 'loc-rib', 'adj-out-post') AND "+peer+`
			ORDER BY rpki_on_arrival = 'invalid', prefix, router, rib, peer_ip LIMIT 2000`).height(13).
				linkRoutes().with("Origin", toAS("Origin")).with("On arrival", asState...).with("AS path", wide).with("Received", asTime...)),
	)
}
