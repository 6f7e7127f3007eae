package main

const lookingGlassUID = "bmp-looking-glass"

func lookingGlass() dashboard {
	const (
		ribThen   = "rib_at(at = $__toTime_ms)"
		vpnFamily = "family IN ('ipv4-vpn', 'ipv6-vpn')"
		ipFamily  = "family IN ('ipv4-unicast', 'ipv6-unicast', 'ipv4-multicast', 'ipv6-multicast', 'ipv4-labeled', 'ipv6-labeled')"
	)
	view := chosen("router", "peer", "rib")
	vpn := view + " AND " + chosen("rd")
	// Prefixes that only ended sessions or later events have would use up the limit.
	then := `received <= $__toTime_ms
					AND session GLOBAL IN (SELECT session FROM sessions WHERE ifNull(ended > $__toTime_ms, true))`

	community := "transform(" + typed("community") + ", ['no-export', 'no-advertise', 'blackhole', 'graceful-shutdown'], " +
		"['65535:65281', '65535:65282', '65535:666', '65535:0'], " + typed("community") + ")"
	anyAttributes := "(" + typed("asn") + " = '' AND " + typed("community") + " = '')"
	attributes := "(" + typed("asn") + " = '' OR " + typedASN + " IS NOT NULL AND has(" + realPath + ", assumeNotNull(" + typedASN + `)))
				AND (` + typed("community") + " = '' OR has(communities, " + community + ") OR has(large_communities, " + community + ") OR has(ext_communities, " + community + "))"

	// announced selects the first prefixes that start with the search text, and had a route like the one sought.
	announced := func(where string) string {
		return `
				SELECT DISTINCT prefix FROM route_events
				WHERE ` + then + ` AND ` + where + ` AND ` + attributes + ` AND prefix != '' AND startsWith(prefix, ` + prefixStart + `)
				ORDER BY prefix LIMIT 100`
	}
	// The index has no attributes, but unlike the events it is in the order of prefixes.
	ipPrefixes := "(" + firstPrefixes(100, anyAttributes+" AND begun <= $__toTime_ms AND finished > $__toTime_ms AND "+ipFamily+" AND "+view) + `)
				UNION ALL (` + announced("NOT "+anyAttributes+" AND "+ipFamily+" AND "+view) + ")"

	// found gives the longest matches of an address, or else the routes of the prefixes selected.
	found := func(where, prefixes string) string {
		return `(
				SELECT * FROM ` + ribThen + `
				WHERE ` + where + ` AND prefix GLOBAL IN (
					SELECT ` + covering(search, "number") + ` FROM numbers(129) WHERE ` + isAddress + `
					UNION ALL SELECT prefix FROM (` + prefixes + `) WHERE NOT ` + isAddress + `)
				QUALIFY NOT ` + isAddress + ` OR rank() OVER (PARTITION BY session, peer_key, rib, family, rd ORDER BY toUInt8OrZero(splitByChar('/', prefix)[2]) DESC) = 1)
			WHERE ` + attributes
	}
	// Routes that are more than a prefix are searched by the text of their NLRI.
	foundByNLRI := func(where string) string {
		return ribThen + `
			WHERE ` + where + ` AND ` + attributes + ` AND prefix GLOBAL IN (SELECT DISTINCT prefix FROM route_events WHERE ` + where + `)
				AND position(lower(concat(prefix, ' ', nlri)), ` + search + `) > 0`
	}

	variables := []variable{
		textBox("search", "Address or prefix", "An address finds its longest match. Other text finds the prefixes that start with it, and the EVPN routes that hold it, such as a MAC address."),
		textBox("asn", "AS in the path", "Such as 64500 or AS64500."),
		textBox("community", "Community", "A standard, large or extended community, such as 64500:100, 64500:1:2, rt:64500:1 or no-export."),
		routerMenu, peerMenu, ribMenu,
		textBox("rd", "RD", "A route distinguisher such as 64500:101, for VPN and EVPN routes."),
	}
	return newDashboard(lookingGlassUID, "Looking glass", "The routes in force at the end of the time range: now, or any moment before.", variables,
		unseenTable(),
		table(full, "IP routes at the end of the time range", "Move the end of the time range to look into the past. An address gives each peer's longest match. Otherwise these are the routes of the first 100 prefixes that start with the text, and that have had the AS or community.", `
			SELECT prefix AS Prefix, router AS Router, rib AS View, peer_ip AS Peer, if(table = '', peer_rd, table) AS Instance, next_hop AS "Next hop",
				if(as_path_text = '', `+joined("as_path")+`, as_path_text) AS "AS path", local_pref AS "Local pref", med AS MED,
				`+joined("arrayConcat(communities, large_communities)")+` AS Communities, `+joined("path_status")+` AS Status, rpki AS RPKI, path_id AS "Path ID", received AS Received
			FROM `+found(ipFamily+" AND "+view, ipPrefixes)+`
			ORDER BY prefix, router, rib, peer_ip LIMIT 2000`).height(13).
			linkRoutes().with("RPKI", asState...).with("AS path, Communities", wide).with("Received", asTime...),

		table(full, "VPN routes", "VPNv4 and VPNv6 at the same moment, with a longest match for each route distinguisher. A VRF's own routes are above, under their instance.", `
			SELECT rd AS RD, prefix AS Prefix, router AS Router, rib AS View, peer_ip AS Peer, next_hop AS "Next hop", `+joined("labels")+` AS Labels,
				`+joined("ext_communities")+` AS "Extended communities", `+joined("as_path")+` AS "AS path", local_pref AS "Local pref", received AS Received
			FROM `+found(vpnFamily+" AND "+vpn, announced(vpnFamily+" AND "+vpn))+`
			ORDER BY rd, prefix, router, rib, peer_ip LIMIT 2000`).
			linkRoutes().with("Extended communities", wide).with("Received", asTime...),

		table(full, "EVPN routes", "The first 2,000 EVPN routes that hold the search text, such as a MAC address, an IP address or an ESI.", `
			SELECT rd AS RD, JSONExtractUInt(nlri, 'route_type') AS Type, JSONExtractString(nlri, 'mac') AS MAC,
				concat(prefix, JSONExtractString(nlri, 'ip'), JSONExtractString(nlri, 'originator')) AS IP,
				`+joined("arrayConcat(JSONExtract(nlri, 'vnis', 'Array(UInt32)'), labels)")+` AS "VNI or label", JSONExtractString(nlri, 'esi') AS ESI,
				router AS Router, rib AS View, peer_ip AS Peer, next_hop AS "Next hop", `+joined("ext_communities")+` AS "Extended communities", received AS Received
			FROM `+foundByNLRI("family = 'evpn' AND "+vpn)+`
			ORDER BY rd, nlri_key, router, rib, peer_ip LIMIT 2000`).
			linkPeers().with("MAC, IP", set("custom.minWidth", 150)).with("ESI, Extended communities", wide).with("Received", asTime...),

		table(full, "Other families", "The first 2,000 routes of FlowSpec, BGP-LS, SR Policy and the rest that hold the search text.", `
			SELECT family AS Family, rd AS RD, if(nlri = '', prefix, nlri) AS NLRI, router AS Router, rib AS View, peer_ip AS Peer, next_hop AS "Next hop",
				`+joined("ext_communities")+` AS "Extended communities", received AS Received
			FROM `+foundByNLRI("NOT ("+ipFamily+" OR "+vpnFamily+" OR family = 'evpn') AND "+vpn)+`
			ORDER BY family, rd, nlri_key, router, rib, peer_ip LIMIT 2000`).
			linkPeers().with("NLRI", set("custom.minWidth", 500)).with("Received", asTime...),
	)
}
