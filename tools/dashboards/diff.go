package main

const diffUID = "bmp-before-and-after"

func beforeAndAfter() dashboard {
	// Only a prefix can be looked up, so a search makes the comparison quick too.
	diff := "rib_diff" + inRange + `
			WHERE ` + chosen("router", "peer", "rib", "family") + ` AND startsWith(prefix, ` + prefixStart + `)`
	// edit shows one value for a route that came or went, and both for one that changed in this.
	edit := func(before, after string) string {
		return "multiIf(change = 'unseen', if(" + before + " IN ('', 'none'), " + after + ", " + before + "),\n\t\t\t\t\tchange = 'added', " + after + ", change = 'removed', " + before + ", " + before + " = " + after + ", '', concat(" + before + ", ' → ', " + after + "))"
	}
	number := func(name string) string {
		return edit("ifNull(toString(before_"+name+"), 'none')", "ifNull(toString(after_"+name+"), 'none')")
	}

	variables := []variable{routerMenu, peerMenu, ribMenu, familyMenu, textBox("search", "Prefix", "A prefix or its first characters.")}
	d := newDashboard(diffUID, "Before and after", "How the routes at the end of the time range differ from those at its start. It is the check after a maintenance window.", variables,
		unseenTable(),
		table(full, "Differences by peer", "Set the time range to the maintenance window. A peer or router that went down and came back with the same routes does not appear. Unseen routes are of tables that were not seen at one end of the range.", `
			SELECT router AS Router, peer_ip AS Peer, any(peer_asn) AS ASN, any(peer_rd) AS Instance, rib AS View,
				countIf(change = 'removed') AS Removed, countIf(change = 'changed') AS Changed, countIf(change = 'added') AS Added, countIf(change = 'unseen') AS Unseen
			FROM `+diff+`
			GROUP BY router, router_ip, peer_ip, peer_key, rib ORDER BY Removed DESC, Changed DESC, Added DESC, router, peer_ip, rib LIMIT 1000`).
			with("Router", toRouter).with("Peer", links(link("Only this peer", diffUID, "router=Router", "peer=Peer", "rib=View"))).
			with("Removed, Changed, Added, Unseen", asCount).with("Removed", colorText).with("Removed", redIfAny...),

		table(full, "Routes that differ", "The first 2,000, with the removed ones on top. A changed route shows only the attributes that changed.", `
			WITH if(change = 'unseen', [], arrayConcat(before_communities, before_large_communities, before_ext_communities)) AS had,
				if(change = 'unseen', [], arrayConcat(after_communities, after_large_communities, after_ext_communities)) AS got
			SELECT change AS Change, prefix AS Prefix, if(nlri_key = '', rd, nlri_key) AS "RD or NLRI", router AS Router, peer_ip AS Peer, rib AS View,
				`+edit(joined("before_as_path"), joined("after_as_path"))+` AS "AS path",
				`+edit("before_next_hop", "after_next_hop")+` AS "Next hop",
				`+number("local_pref")+` AS "Local pref",
				`+number("med")+` AS MED,
				`+joined("arrayFilter(c -> NOT has(had, c), got)")+` AS "Communities added",
				`+joined("arrayFilter(c -> NOT has(got, c), had)")+` AS "Communities removed"
			FROM `+diff+`
			ORDER BY change = 'unseen', change DESC, prefix, nlri_key, rd, router, peer_ip, rib LIMIT 2000`).height(18).
			linkRoutes().with("Change", asState...).with("AS path", wide),
	)
	// In a longer range a router is likelier to have connected, and then all of its routes are listed as unseen.
	d.Time.From = "now-15m"
	return d
}
