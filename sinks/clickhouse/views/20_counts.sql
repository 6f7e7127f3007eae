-- Rates and route counts, which do not read all of route_events.

-- The projection by_minute answers, except in the minutes in which one stream
-- took over from another. There each event must be looked at.
{{view "route_rates"}} AS
{{- $key := "router, router_ip, session, peer_ip, peer_asn, peer_id, peer_type, peer_rd, `table`, rib, family, action"}}
WITH (SELECT groupUniqArray(toStartOfMinute(since)) FROM internal_spans WHERE toUInt32(since) > 0) AS handovers
SELECT minute, {{$key}}, sum(counted) AS events, peer_key
FROM (
    SELECT toStartOfMinute(received) AS minute, {{$key}}, peer_key, min(received) AS moment, count() AS counted
    FROM route_events WHERE NOT has(handovers, minute) GROUP BY ALL
    UNION ALL
    SELECT toStartOfMinute(received) AS minute, {{$key}}, peer_key, received, 1
    FROM route_events WHERE notEmpty(handovers) AND has(handovers, minute)
) AS e
{{global}}JOIN internal_turns AS turns ON spanned = {{template "stream"}}
WHERE {{template "counts at" "moment"}}
GROUP BY ALL;

-- The position of the last Peer Down, for each stream.
{{view "internal_cleared"}} AS
SELECT session, cityHash64(session, peer_key, t.rib, t.family)::UInt64 AS stream, cleared
FROM internal_roster_peers FINAL ARRAY JOIN tables AS t WHERE valid_until = {{template "never"}};

-- As a view of its own, this sees the index only after internal_shown has seen the
-- roster, and so has all routes that came before an End-of-RIB.
{{view "internal_stream_counts"}} AS
SELECT stream, count() AS routes
FROM (SELECT stream, state FROM internal_routes FINAL) AS last
{{global}}ANY LEFT JOIN (SELECT stream, cleared FROM internal_cleared WHERE cleared > 0) AS d USING stream
WHERE toUInt8(state) % 2 = 1 AND state >= ifNull(cleared, 0)
GROUP BY stream;

{{$table := "router router_ip session peer_ip peer_id peer_type peer_rd rib family"}}
{{view "route_counts"}} AS
SELECT {{range names $table}}s.{{.}}::String AS {{.}}, {{end}}routes, peer_key, peer_asn
FROM internal_shown AS s {{global}}JOIN internal_stream_counts AS counts USING stream;

{{view "route_counts_at"}} AS
SELECT {{range names $table}}s.{{.}}::String AS {{.}}, {{end}}routes, peer_key, peer_asn
FROM (
    SELECT {{range names $table}}{{.}}, {{end}}peer_key, peer_asn, count() AS routes
    FROM ({{template "in force" "{at:DateTime64(6, 'UTC')}"}}) GROUP BY ALL) AS s
SETTINGS {{template "use index"}};
