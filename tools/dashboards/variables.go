package main

import "strings"

// anyValue is what "All" stands for.
const anyValue = "*"

// text is a variable's value as an SQL string. Grafana's formats for SQL leave
// backslashes as they are, with which a router's name could end the string.
// Percent-encoding lets nothing through that SQL or the plugin's macros heed.
func text(name string) string { return "decodeURLComponent('${" + name + ":percentencode}')" }

var columnOf = map[string]string{"router": "router", "peer": "peer_ip", "rib": "rib", "family": "family", "rd": "rd"}

// chosen is the condition that rows match the named variables. An empty value
// matches all, because that is what a link from a Loc-RIB's row gives for the peer.
func chosen(names ...string) string {
	var terms []string
	for _, name := range names {
		terms = append(terms, "("+text(name)+" IN ('', '"+anyValue+"') OR "+columnOf[name]+" = "+text(name)+")")
	}
	return strings.Join(terms, "\n\t\t\t\tAND ")
}

// pick is a menu that starts at its query's first row.
func pick(name, label, query string) variable {
	const onTimeRangeChange = 2
	return variable{Type: "query", Name: name, Label: label, Datasource: fromClickHouse, Query: tidy(query), Refresh: onTimeRangeChange}
}

// filter is a menu that starts at "All".
func filter(name, label, query string) variable {
	const onLoad = 1
	v := pick(name, label, query)
	v.Refresh, v.IncludeAll, v.AllValue, v.Current = onLoad, true, anyValue, choice{"All", "$__all"}
	return v
}

func textBox(name, label, description string) variable {
	return variable{Type: "textbox", Name: name, Label: label, Description: description}
}

func typed(name string) string { return "lower(trimBoth(" + text(name) + "))" }

var (
	// search is the text box of that name, in the case in which prefixes are stored.
	search    = typed("search")
	isAddress = isIP(search)
	// prefixStart is the search text or, if that is a whole prefix, the prefix as it is stored.
	prefixStart = "(WITH splitByChar('/', " + search + ") AS part, toUInt8OrNull(part[2]) AS bits SELECT if(bits IS NOT NULL AND " + isIP("part[1]") + ", " +
		covering("part[1]", "assumeNotNull(bits)") + ", " + search + "))"
	// typedASN is the number in the text box "asn", or NULL.
	typedASN = "toUInt32OrNull(trimBoth(replaceOne(" + typed("asn") + ", 'as', '')))"
)

func isIP(text string) string { return "(isIPv4String(" + text + ") OR isIPv6String(" + text + "))" }

// covering is the prefix of the given length that holds an address.
func covering(address, length string) string {
	return "concat(if(isIPv4String(" + address + "), toString(IPv4CIDRToRange(toIPv4OrDefault(" + address + "), toUInt8(least(" + length + ", 32))).1), " +
		"toString(IPv6CIDRToRange(toIPv6OrDefault(" + address + "), toUInt8(least(" + length + ", 128))).1)), '/', toString(" + length + "))"
}

var (
	routerMenu = filter("router", "Router", `SELECT DISTINCT router FROM sessions ORDER BY router`)
	peerMenu   = filter("peer", "Peer", `
			SELECT DISTINCT peer_ip FROM (
				SELECT router, peer_ip FROM peer_up_events
				UNION ALL SELECT router, peer_ip FROM peer_down_events
				UNION ALL SELECT router, peer_ip FROM route_events GROUP BY router, peer_ip)
			WHERE peer_ip != '' AND `+chosen("router")+`
			ORDER BY toIPv6OrDefault(peer_ip)`)
	ribMenu    = filter("rib", "RIB view", `SELECT rib FROM route_events WHERE `+chosen("router")+` GROUP BY rib ORDER BY rib`)
	familyMenu = filter("family", "Family", `SELECT family FROM route_events WHERE `+chosen("router")+` GROUP BY family ORDER BY family`)
)
