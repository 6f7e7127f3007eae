package main

const historyUID = "bmp-prefix-history"

func prefixHistory() dashboard {
	view := chosen("router", "peer", "rib")
	// The menu is empty if the search finds nothing, and the view wants a prefix.
	history := "prefix_history(prefix = if(" + isIP("splitByChar('/', "+text("prefix")+")[1]") + ", " + text("prefix") + ", '::/128'))"

	// Links set the search text and not the menu, which could not hold a million prefixes.
	variables := []variable{
		textBox("search", "Search", "A prefix, its first characters, or an address in it. Without one, the menu starts with the prefixes withdrawn most often."),
		pick("prefix", "Prefix", `
			SELECT prefix FROM (
				(SELECT prefix, count() AS weight FROM route_events
				WHERE `+search+` = '' AND action = 'withdraw' AND $__timeFilter_ms(received) AND prefix != ''
					AND `+noBeacon+`
				GROUP BY prefix ORDER BY weight DESC, prefix LIMIT 30)
				UNION ALL
				SELECT prefix, toUInt64OrZero(splitByChar('/', prefix)[2]) FROM internal_routes
				WHERE `+isAddress+` AND prefix GLOBAL IN (SELECT `+covering(search, "number")+` FROM numbers(129))
				UNION ALL
				(SELECT DISTINCT prefix, 0 FROM internal_routes
				WHERE NOT `+isAddress+` AND prefix != '' AND startsWith(prefix, `+prefixStart+`) ORDER BY prefix LIMIT 100))
			GROUP BY prefix ORDER BY max(weight) DESC, prefix`),
		routerMenu, peerMenu, ribMenu,
	}

	return newDashboard(historyUID, "Prefix history", "All that happened to one prefix, on every router.", variables,
		bars(half, "Changes", "Repeats are left out. peer-down and router-down are routes that ended with their session, without a withdrawal.", "short", `
			SELECT $__timeInterval(received) AS time, change AS series, count() AS value
			FROM `+history+`
			WHERE $__timeFilter_ms(received) AND change != 'repeat' AND `+view+`
			GROUP BY time, series ORDER BY time`).paintChanges(),

		table(half, "Origins", "Every AS that has originated the prefix, whatever the time range. One that came lately may be a leak or a hijack.", `
			SELECT ifNull(toString(origin_asn), '') AS Origin, min(received) AS "First announced", max(received) AS "Last announced",
				uniqExact(router) AS Routers, `+joined("argMax(as_path, (received, as_path))")+` AS "Latest AS path"
			FROM `+history+`
			WHERE change IN ('new', 'changed') AND `+view+`
			GROUP BY origin_asn ORDER BY min(received) DESC LIMIT 100`).height(8).
			with("Origin", toAS("Origin")).with("First announced, Last announced", asTime...),

		unseenBars(),

		table(full, "Events", "The latest 1,000 up to the end of the time range, without repeats. Older ones than the range are shown too, so a quiet prefix has rows.", `
			SELECT received AS Time, change AS Change, router AS Router, rib AS View, peer_ip AS Peer, if(rd = '', peer_rd, rd) AS RD, next_hop AS "Next hop",
				`+joined("as_path")+` AS "AS path", `+joined("previous_as_path")+` AS "AS path before", local_pref AS "Local pref", med AS MED,
				`+joined("arrayConcat(communities, large_communities, ext_communities)")+` AS Communities, cause AS Cause,
				prefix AS Prefix, toString(toUnixTimestamp64Milli(received) + 1) AS After
			FROM `+history+`
			WHERE received <= $__toTime_ms AND change != 'repeat' AND `+view+`
			ORDER BY received DESC, msg DESC LIMIT 1000`).height(18).
			linkPeers().with("Change", asState...).with("AS path, AS path before, Communities", wide).
			with("Time", asMoment...).with("Prefix, After", set("custom.hidden", true)).
			with("Time", links(dataLink{"Routes just after this", "/d/" + lookingGlassUID +
				"?time=${__data.fields.After:percentencode}&time.window=2&var-search=${__data.fields.Prefix:percentencode}"})),
	)
}

func (p panel) paintChanges() panel {
	return p.with("new", painted("green")).with("changed", painted("blue")).with("withdrawn", painted("orange"))
}
