package main

const policyUID = "bmp-policy"

func policy() dashboard {
	peer := chosen("router", "peer")
	// Without the view after policy, all routes would seem rejected.
	const pairs = `(
					SELECT session, arrayJoin(groupUniqArray(rib)) FROM (
						SELECT session, rib FROM route_events GROUP BY session, rib
						UNION ALL SELECT session, rib FROM end_of_rib_events)
					WHERE session GLOBAL IN (SELECT session FROM sessions WHERE ended IS NULL)
					GROUP BY session, left(rib, 6) HAVING uniqExact(rib) = 2)`
	const comparable = "(session, rib) GLOBAL IN " + pairs
	diffs := `policy_diffs
			WHERE ` + peer + ` AND prefix GLOBAL IN (` + firstPrefixes(1000, comparable+" AND "+peer) + `)`
	// edit shows an attribute only if policy changed it.
	edit := func(name, before, after string) string {
		return "if(has(changed, '" + name + "'), concat(" + before + ", ' → ', " + after + "), '')"
	}
	number := func(name string) string {
		return edit(name, "ifNull(toString(pre_"+name+"), 'none')", "ifNull(toString(post_"+name+"), 'none')")
	}

	variables := []variable{routerMenu, peerMenu, textBox("search", "Prefix", "A prefix or its first characters.")}
	return newDashboard(policyUID, "Policy", "What import and export policy reject and change now. It needs routers that report both before and after policy.", variables,
		table(half, "Routes before and after policy", "All routes now in force, for routers that report both views. A peer with none left may lack a policy.", `
			SELECT router AS Router, peer_ip AS Peer, if(startsWith(rib, 'adj-in'), 'in', 'out') AS Direction, family AS Family,
				sumIf(routes, endsWith(rib, '-pre')) AS Before, sumIf(routes, endsWith(rib, '-post')) AS After, toInt64(Before) - toInt64(After) AS Fewer
			FROM route_counts
			WHERE `+comparable+` AND `+peer+`
			GROUP BY router, peer_ip, peer_key, Direction, family ORDER BY Fewer DESC, router, peer_ip LIMIT 1000`).
			linkPeers().with("Before, After, Fewer", asCount),

		lines(half, "Rejected, as the routers count it", "The routers' own counters of prefixes that import policy has rejected, for the 20 highest peers. A step shows when a leak or a new filter began.", "short", series(largest(20, `
			SELECT $__timeInterval(received) AS time, `+peerName+` AS series, argMax(s.value, received) AS value
			FROM stats_events ARRAY JOIN stats AS s
			WHERE $__timeFilter_ms(received) AND s.name = 'rejected_prefixes' AND `+peer+`
			GROUP BY time, series`))).height(9),

		table(full, "Rejected routes, among the first 1,000 prefixes", "Routes that are there before policy and not after. Type a prefix or its start to look further into the table.", `
			SELECT prefix AS Prefix, rd AS RD, router AS Router, peer_ip AS Peer, peer_asn AS ASN, direction AS Direction, `+joined("pre_as_path")+` AS "AS path",
				`+joined("arrayConcat(pre_communities, pre_large_communities, pre_ext_communities)")+` AS Communities
			FROM `+diffs+` AND verdict = 'rejected'
			ORDER BY direction, prefix, router, peer_ip LIMIT 2000`).
			linkRoutes().with("AS path, Communities", wide),

		table(full, "Changed routes, among the first 1,000 prefixes", "Routes that policy altered, and added ones, which are there only after it. Type a prefix or its start to look further into the table.", `
			WITH arrayConcat(pre_communities, pre_large_communities, pre_ext_communities) AS had,
				arrayConcat(post_communities, post_large_communities, post_ext_communities) AS got
			SELECT prefix AS Prefix, rd AS RD, router AS Router, peer_ip AS Peer, direction AS Direction, verdict AS Verdict, `+joined("changed")+` AS Attributes,
				`+number("local_pref")+` AS "Local pref",
				`+number("med")+` AS MED,
				`+edit("next_hop", "pre_next_hop", "post_next_hop")+` AS "Next hop",
				`+edit("as_path", joined("pre_as_path"), joined("post_as_path"))+` AS "AS path",
				`+joined("arrayFilter(c -> NOT has(had, c), got)")+` AS "Communities added",
				`+joined("arrayFilter(c -> NOT has(got, c), had)")+` AS "Communities removed"
			FROM `+diffs+` AND verdict != 'rejected'
			ORDER BY direction, prefix, router, peer_ip LIMIT 2000`).height(11).
			linkRoutes().with("Verdict", asState...).with("Attributes, AS path", wide),
	)
}
