package main

func incidents() dashboard {
	// An incident has a list of routers, and may have no peer.
	mine := "(" + text("router") + " IN ('', '" + anyValue + "') OR has(routers, " + text("router") + "))\n\t\t\t\tAND " + chosen("peer")
	const goingOn = "started <= $__toTime_ms AND ifNull(ended >= $__fromTime_ms, 1)"
	asUrgency := []property{colorText, painted("text"), set("mappings", []valueMapping{{"value", map[string]mappedValue{
		"critical": {"red"}, "warning": {"orange"}, "info": {"blue"}, "open": {"red"}, "resolved": {"green"},
	}}})}

	return newDashboard("bmp-incidents", "Incidents", "What happened, one line for each cause. Redundant collectors each find their own incidents.", []variable{routerMenu, peerMenu},
		stats("Open now", "An incident stays open here if its collector has stopped.", sqlTarget(formatTable, `
			SELECT countIf(severity = 'critical') AS Critical, countIf(severity = 'warning') AS Warning, countIf(severity = 'info') AS Info
			FROM incidents
			WHERE state = 'open' AND `+mine)).with("Critical, Warning", redIfAny...),
		bars(full, "Incidents by kind", "Each counts when it began.", "short", `
			SELECT $__timeInterval(started) AS time, kind AS series, count() AS value
			FROM incidents
			WHERE $__timeFilter_ms(started) AND `+mine+`
			GROUP BY time, series ORDER BY time`),
		table(full, "Incidents", "Those that were going on in the time range, the open ones first. Lost and Moved count prefixes, and are empty where that is not known.", `
			SELECT started AS Started, ended AS Ended, state AS State, severity AS Severity, kind AS Kind, summary AS Summary,
				routers[1] AS Router, peer_ip AS Peer, prefix AS Prefix, lost AS Lost, moved AS Moved, id AS ID, collector AS Collector
			FROM incidents
			WHERE `+goingOn+" AND "+mine+`
			ORDER BY state, started DESC, id LIMIT 1000`).height(18).
			linkRoutes().with("Started, Ended", asTime...).with("State, Severity", asUrgency...).
			with("Summary", set("custom.minWidth", 600)).with("Lost, Moved", asCount),
	).live()
}
