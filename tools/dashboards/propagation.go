package main

import "slices"

func propagation() dashboard {
	const (
		percentiles = `p50_us AS Median, p95_us AS p95, max_us AS Worst, samples AS Samples`
		linkName    = "concat(if(local_node = '', local_ip, local_node), ' → ', if(remote_node = '', remote_ip, remote_node))"
	)
	beacon := "prefix = " + text("beacon")
	announcements := `SELECT DISTINCT assumeNotNull(hops[1].received) AS origin FROM propagation_events
				WHERE received BETWEEN $__fromTime AND $__toTime + INTERVAL 5 MINUTE AND $__timeFilter_ms(hops[1].received) AND ` + beacon
	// "latest" is no number, and so follows the time range.
	announcement := beacon + ` AND toUnixTimestamp64Micro(origin) = ifNull(toInt64OrNull(` + text("announcement") + `),
				(SELECT toUnixTimestamp64Micro(max(origin)) FROM (` + announcements + `)))`

	variables := []variable{
		pick("beacon", "Beacon", `
			SELECT prefix FROM propagation_events WHERE $__timeFilter_ms(received) AND prefix != ''
			GROUP BY prefix ORDER BY count() DESC, prefix LIMIT 200`),
		pick("announcement", "Announcement", `
			SELECT id, label FROM (
				SELECT 'latest' AS id, 'Latest' AS label
				UNION ALL
				SELECT toString(toUnixTimestamp64Micro(origin)), concat(left(toString(origin), 23), ' UTC') FROM (`+announcements+`))
			ORDER BY id DESC LIMIT 200`),
	}

	return newDashboard("bmp-propagation", "Propagation", "How fast beacons cross the network, and which link or hop holds them up.", variables,
		table(half, "Slowest links", "From one router's first sight of a beacon to the next router's, so with the sender's own work. If all links from one router are slow, suspect the router; if one is, see link delay below.", `
			SELECT from_router AS Sender, to_router AS Router, `+percentiles+`, hold_p50_us AS "Held by sender", `+joined("time_sources")+` AS "Timed by"
			FROM propagation_links`+inRange+`
			ORDER BY p50_us DESC LIMIT 200`).
			with("Router", toRouter).with("Sender", links(link("Peers and statistics", routersUID, "router=Sender"))).
			withPercentiles().with("Held by sender", asMicros),
		table(half, "Slowest hops", "What each router that stamps BGP-TS adds: the way to it (transit) and the time inside it (hold). Routers that only pass the attribute on are not here.", `
			SELECT router_id AS Hop, asn AS ASN, `+percentiles+`, transit_p50_us AS Transit, hold_p50_us AS Hold
			FROM propagation_by_hop`+inRange+`
			ORDER BY p95_us DESC LIMIT 200`).
			withPercentiles().with("Transit, Hold", asMicros),

		lines(full, "Time to reach each router", "The median time from a beacon's origin to a router's first sight of it, for the 20 slowest routers. Dumps, stale vectors and unsynchronized origins are left out.", "µs", series(largest(20, `
			SELECT $__timeInterval(origin) AS time, router AS series, quantileExactLow(0.5)(us) AS value
			FROM (
				SELECT origin, router, min(since_origin_us) AS us FROM propagation_timeline`+inRange+`
				WHERE origin_synced AND since_origin_us IS NOT NULL
				GROUP BY prefix, rd, origin, router, router_ip)
			GROUP BY time, series`))),

		table(half, "By router", "From the origin to each monitored router. Missing counts the announcements that it never reported.", `
			SELECT router AS Router, `+percentiles+`, missing AS Missing, `+joined("time_sources")+` AS "Timed by"
			FROM propagation_by_router`+inRange+`
			ORDER BY missing DESC, p95_us DESC LIMIT 1000`).
			with("Router", toRouter).withPercentiles().with("Missing", slices.Concat(redIfAny, []property{colorText})...),
		table(half, "By AS", "From an AS's first stamp to its last.", `
			SELECT asn AS ASN, `+percentiles+`
			FROM propagation_by_as`+inRange+`
			ORDER BY p95_us DESC LIMIT 200`).withPercentiles(),

		heading("One announcement"),
		barChart(third, "Waterfall of its hops", "Each stamping router's transit and hold, placed by the time since the origin. It is empty if the vector is stale or unsynchronized.", "µs", `
			SELECT concat(if(router_id = '', 'all', router_id), ' AS', toString(asn)) AS Hop,
				greatest(0, dateDiff('microsecond', origin, seen) - Transit) AS Before, greatest(0, ifNull(transit_us, 0)) AS Transit, ifNull(hold_us, 0) AS Hold
			FROM propagation_hops`+inRange+`
			WHERE `+announcement+`
			ORDER BY seen LIMIT 50`).height(12).
			with("Before", painted("transparent")).with("Transit", painted("blue")).with("Hold", painted("orange")),
		table(full-third, "Timeline", "When each RIB view first had the announcement, and from whom. Clock says why a router's own time was passed over. The last three columns need Timestamp TLVs.", `
			SELECT router AS Router, rib AS View, status AS Status, peer_ip AS Peer, since_origin_us AS "Since origin", time_source AS "Timed by", clock AS Clock,
				if(origin_synced, 'yes', 'no') AS "Origin synced", decision_us AS Decision, advertise_us AS Advertise, export_lag_us AS "Export lag"
			FROM propagation_timeline`+inRange+`
			WHERE `+announcement+`
			ORDER BY status != 'missing', seen, router, rib LIMIT 2000`).height(12).
			linkPeers().with("Status", asState...).with("Since origin, Decision, Advertise, Export lag", asMicros),

		heading("Can the figures be trusted?"),
		barChart(full, "Stale and unsynchronized vectors", "The share of each router's vectors that is fit for measuring, for the 20 worst routers. Stale: an old path came into use. Dump: older than its session. Unsynchronized: a clock on the way was not.", "percentunit", `
			SELECT router AS Router, usable_share AS Usable, stale_share AS Stale, dump_share AS Dump, unsynced_share AS Unsynchronized
			FROM propagation_quality`+inRange+`
			ORDER BY usable_share, router LIMIT 20`).
			with("Usable", painted("green")).with("Stale", painted("orange")).with("Dump", painted("blue")).with("Unsynchronized", painted("red")),

		heading("Long wire or busy router?"),
		lines(third, "Link delay", "The one-way delay of the 20 longest links, from BGP-LS or BFD Express Path.", "µs", series(largest(20, `
			SELECT $__timeInterval(received) AS time, `+linkName+` AS series, max(delay_us) AS value
			FROM link_delay_events
			WHERE $__timeFilter_ms(received) AND delay_us IS NOT NULL
			GROUP BY time, series`))).height(9),
		table(full-third, "Links", "Each link's latest measurement in the time range. A BGP link that is much slower than its wire has a busy router at one end.", `
			SELECT `+linkName+` AS Link, local_ip AS Local, remote_ip AS Remote, delay_us AS Delay, round_trip_us AS "Round trip", jitter_us AS Jitter,
				loss_percent AS Loss, if(anomalous, 'anomalous', error) AS Warning, source AS Source, received AS Measured
			FROM (
				SELECT * FROM link_delay_events WHERE $__timeFilter_ms(received)
				ORDER BY received DESC LIMIT 1 BY source, local_node, remote_node, local_ip, remote_ip)
			ORDER BY ifNull(delay_us, intDiv(round_trip_us, 2)) DESC LIMIT 1000`).
			with("Link", wide).with("Delay, Round trip, Jitter", asMicros).with("Loss", set("unit", "percent")).with("Measured", asTime...),
	)
}

func (p panel) withPercentiles() panel {
	return p.with("Median, p95, Worst", asMicros).with("Samples", asCount)
}
