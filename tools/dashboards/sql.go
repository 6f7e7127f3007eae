package main

import (
	"fmt"

	"bmpcollector/internal/aspath"
)

// This file has the pieces of SQL that several dashboards share.

const (
	// inRange holds the arguments of the views that take a time range.
	inRange = "(since = $__fromTime_ms, until = $__toTime_ms)"
	// inMinutes keeps the minute of route_rates in which the range starts.
	inMinutes = "minute BETWEEN toStartOfMinute($__fromTime) AND $__toTime"
	// noBeacon keeps beacons, which flap on purpose, from leading every list.
	noBeacon = "prefix GLOBAL NOT IN (SELECT prefix FROM propagation_events WHERE $__timeFilter_ms(received))"
	// peerName is for legends. In an unnumbered fabric, many peers have one link-local address.
	peerName = "concat(router, ' ', if(peer_ip = '', 'Loc-RIB', peer_ip), if(startsWith(peer_ip, 'fe80:'), concat(' ID ', peer_id), ''), " +
		"if(peer_rd = '', '', concat(' in ', peer_rd)))"
	// realPath leaves out the AS that FRR adds to its reports. Paths are searched and measured by it.
	realPath = "arraySlice(as_path, 1 + has(quirks, '" + aspath.Quirk + "'))"
	// gapsInRange selects the times of the range at which a chosen router was not seen.
	gapsInRange = "gaps WHERE since <= $__toTime_ms AND ifNull(until > $__fromTime_ms, true) AND "
)

// joined makes text of an array, which Grafana would show as JSON.
func joined(array string) string { return "arrayStringConcat(" + array + ", ' ')" }

// largest keeps the n series of a query with the largest sums: a thousand lines
// would stall the browser and say nothing.
func largest(n int, query string) string {
	return fmt.Sprintf(`
			SELECT time, series, value
			FROM (SELECT *, sum(value) OVER (PARTITION BY series) AS total FROM (%s))
			QUALIFY dense_rank() OVER (ORDER BY total DESC, series) <= %d
			ORDER BY time`, query, n)
}

// once gives the rows of a table of events about peers, in the time range. A router
// that sends to two collectors has each event there twice, and this keeps one copy.
func once(table string) string {
	return `(
				SELECT e.* FROM (SELECT * FROM ` + table + ` WHERE $__timeFilter_ms(received)) AS e
				GLOBAL JOIN internal_speakers AS s ON e.session = s.session AND e.peer_key = s.peer_key
				WHERE e.received >= s.since AND e.received < s.until)`
}

// routesOnce does the same for the route events that meet a condition.
func routesOnce(where string) string {
	return `(
				SELECT e.* FROM (SELECT *, internal_stream FROM route_events WHERE $__timeFilter_ms(received) AND ` + where + `) AS e
				GLOBAL JOIN internal_spans AS s ON e.internal_stream = s.stream
				WHERE e.received >= s.since AND e.received < s.until)`
}

// firstPrefixes selects the first n prefixes that start with the search text, in the
// tables that meet a condition. Naming them keeps a view from working out whole RIBs.
func firstPrefixes(n int, tables string) string {
	return fmt.Sprintf(`
				SELECT DISTINCT prefix FROM internal_routes
				WHERE prefix != '' AND startsWith(prefix, %s) AND stream GLOBAL IN (SELECT stream FROM internal_streams WHERE %s)
				ORDER BY prefix LIMIT %d`, prefixStart, tables, n)
}

func updateRate(width int, where string) panel {
	return bars(width, "Route updates", "Routes announced and withdrawn each second, with table dumps and repeats. A route counts once in each RIB view.", "suffix:/s", `
			SELECT $__timeInterval(minute) AS time, action AS series, sum(events) / $__interval_s AS value
			FROM route_rates
			WHERE `+inMinutes+` AND `+where+`
			GROUP BY time, series ORDER BY time`).
		with("announce", painted("green")).with("withdraw", painted("orange"))
}

// unseenBars goes under charts in which a time that was not seen would look like a quiet one.
func unseenBars() panel {
	return bars(full, "Routers not seen", "At these times the other panels are unknown, and not zero: a router had no BMP session, a table was still arriving, or events were lost.", "short", `
			SELECT toDateTime(arrayJoin(range(intDiv(first, $__interval_s) * $__interval_s, last + 1, $__interval_s))) AS time, reason AS series, uniqExact(router_key) AS value
			FROM (
				SELECT reason, router_key, greatest(toUInt32(since), toUInt32($__fromTime)) AS first, least(toUInt32(ifNull(until, now64())), toUInt32($__toTime)) AS last
				FROM `+gapsInRange+chosen("router")+`)
			GROUP BY time, series ORDER BY time`).height(5)
}

// unseenTable goes with tables in which a route that was not seen would look absent.
func unseenTable() panel {
	return table(full, "Not seen", "A router's routes are unknown at these times, and not absent. A row without an end still holds. Tables that began to arrive in the same minute share a row.", `
			SELECT router AS Router, reason AS Reason, cause AS Cause, min(since) AS Since, if(count(until) = count(), max(until), NULL) AS Until,
				`+joined("arraySlice(arraySort(groupUniqArray(peer_ip)), 1, 10)")+` AS Peers
			FROM `+gapsInRange+chosen("router")+`
			GROUP BY router, router_key, reason, cause, if(reason = 'arriving', toStartOfMinute(since), since)
			ORDER BY Until DESC NULLS FIRST, router LIMIT 500`).height(5).
		with("Router", toRouter).with("Reason", asState...).with("Since, Until", asTime...).with("Peers", wide)
}

func downsByCause(width int, where string) panel {
	return bars(width, "Peer Downs by cause", "admin-shutdown and deconfigured are somebody's work. hold-timer, bfd-down and transport-loss point at a failure.", "short", `
			SELECT $__timeInterval(received) AS time, cause AS series, count() AS value
			FROM `+once("peer_down_events")+`
			WHERE `+where+`
			GROUP BY time, series ORDER BY time`)
}

func routerTable() panel {
	return table(full, "Routers now", "Lost routers come first. A suspect one lost data on its way here, so its routes may be wrong until it connects again. Routes are summed over all peers and RIB views.", `
			SELECT router AS Router, router_ip AS Address, if(suspect, 'suspect', state) AS State, since AS Since, peers_up AS "Peers up", peers_down AS "Peers down",
				routes AS Routes, last_reason AS "Last lost by", bmp_version AS BMP, if(empty(collectors), collector, `+joined("collectors")+`) AS Collectors, sys_descr AS Description
			FROM routers
			WHERE `+chosen("router")+`
			ORDER BY State, peers_down DESC, router LIMIT 2000`).
		with("Router", toRouter).with("State", asState...).with("Since", asTime...).with("Routes", asCount).
		with("Peers down", colorText).with("Peers down", redIfAny...).with("Description", wide)
}
