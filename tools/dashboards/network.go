package main

const networkUID = "bmp-as"

// network is the dashboard about one AS.
func network() dashboard {
	asn := "toUInt32OrZero(" + text("as") + ")"
	// What a router sends has its own AS in front, and a VPN's AS numbers are its customer's.
	received := "family IN ('ipv4-unicast', 'ipv6-unicast') AND peer_rd = '' AND rib NOT IN ('adj-out-pre', 'adj-out-post') AND " + chosen("router")
	originated := `rib
			WHERE origin_asn = ` + asn + ` AND ` + received
	// The path is read without its prepending. Nothing comes before the AS of a neighbour.
	const upstream = "arrayCompact(" + realPath + ")[-2]"
	shortest := joined("argMin(" + realPath + ", (length(" + realPath + "), " + realPath + "))")

	// Links set the text box and not the menu, which could not hold every AS.
	variables := []variable{
		textBox("asn", "AS number", "Such as 64500 or AS64500. Without one, the menu has the networks that announced most in the time range."),
		pick("as", "AS", `
			SELECT toString(number) FROM (
				SELECT assumeNotNull(`+typedASN+`) AS number, toUInt64(0) AS weight WHERE `+typedASN+` IS NOT NULL
				UNION ALL
				SELECT assumeNotNull(origin_asn), count() FROM route_events
				WHERE `+typedASN+` IS NULL AND origin_asn IS NOT NULL AND $__timeFilter_ms(received) GROUP BY origin_asn)
			ORDER BY weight DESC, number LIMIT 30`),
		routerMenu,
	}
	return newDashboard(networkUID, "AS", "What one network originates now, and through whom it is reached.", variables,
		stats("Now", "Its IPv4 and IPv6 unicast routes, as the routers receive them. Each prefix counts once, however many routers have it.", sqlTarget(formatTable, `
			SELECT uniqExactIf(prefix, family = 'ipv4-unicast') AS "IPv4 prefixes", uniqExactIf(prefix, family = 'ipv6-unicast') AS "IPv6 prefixes",
				uniqExactIf(`+upstream+`, `+upstream+` != 0) AS Upstreams, uniqExactIf(prefix, rpki = 'invalid') AS "RPKI invalid on arrival"
			FROM `+originated)).
			with("RPKI invalid on arrival", redIfAny...),

		table(half, "Upstreams", "The AS just before it in the paths to its prefixes. A row without one is for routes that came from the AS itself.", `
			SELECT if(`+upstream+` = 0, '', toString(`+upstream+`)) AS Upstream, uniqExact(prefix) AS Prefixes, uniqExact(router) AS Routers,
				`+shortest+` AS "Shortest path"
			FROM `+originated+`
			GROUP BY Upstream ORDER BY Prefixes DESC, Upstream LIMIT 200`).
			with("Upstream", toAS("Upstream")).with("Prefixes", asCount).with("Shortest path", wide),

		table(half, "Where we hear it", "The peers that offer its prefixes, and how long their paths are.", `
			SELECT router AS Router, peer_ip AS Peer, toString(any(peer_asn)) AS ASN, uniqExact(prefix) AS Prefixes, min(length(`+realPath+`)) AS Shortest, max(length(`+realPath+`)) AS Longest
			FROM `+originated+` AND rib != 'loc-rib'
			GROUP BY router, router_ip, peer_ip, peer_key ORDER BY Shortest, Prefixes DESC, router, peer_ip LIMIT 1000`).
			linkPeers().with("ASN", toAS("ASN")).with("Prefixes", asCount),

		table(full, "Prefixes that it originates", "The first 2,000. The verdict is the one that the routes had when they arrived.", `
			SELECT prefix AS Prefix, uniqExact(router) AS Routers, `+joined("arraySort(groupUniqArrayIf("+upstream+", "+upstream+" != 0))")+` AS Upstreams,
				`+shortest+` AS "Shortest path", argMax(rpki, received)::String AS RPKI, max(received) AS "Last announced"
			FROM `+originated+`
			GROUP BY prefix ORDER BY prefix LIMIT 2000`).height(13).
			with("Prefix", toPrefix).with("RPKI", asState...).with("Upstreams, Shortest path", wide).with("Last announced", asTime...),

		closed("Transit: the networks behind it",
			table(full, "Downstreams", "The AS just after it in the paths that pass through it, with the prefixes and origins that are reached that way.", `
			WITH arrayCompact(`+realPath+`) AS hops
			SELECT toString(hops[indexOf(hops, `+asn+`) + 1]) AS Downstream, uniq(prefix) AS Prefixes, uniq(origin_asn) AS Origins
			FROM rib
			WHERE has(`+realPath+`, `+asn+`) AND origin_asn != `+asn+` AND `+received+`
			GROUP BY Downstream ORDER BY Prefixes DESC, Downstream LIMIT 1000`).
				with("Downstream", toAS("Downstream")).with("Prefixes, Origins", asCount)),
	)
}
