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
{{template "join spans"}}
WHERE {{template "counts at" "moment"}}
GROUP BY ALL;

-- The position of the last Peer Down, for each stream that has had one.
{{view "internal_cleared"}} AS
SELECT {{template "stream"}} AS stream, cleared
FROM (SELECT session, peer_key, rib, family, max(msg) FROM route_events GROUP BY ALL) AS streams
{{global}}JOIN (SELECT session, peer_key, max({{template "position"}}) AS cleared FROM peer_down_events GROUP BY ALL) AS downs USING (session, peer_key);

-- As a view of its own, this sees the index only after internal_shown has seen the
-- End-of-RIB markers, and so has all routes that came before them.
{{view "internal_stream_counts"}} AS
SELECT stream, count() AS routes
FROM (SELECT stream, state FROM internal_routes FINAL) AS last
{{global}}ANY LEFT JOIN internal_cleared AS d USING stream
WHERE toUInt8(state) % 2 = 1 AND state >= ifNull(cleared, 0)
GROUP BY stream;

{{view "route_counts"}} AS
SELECT {{range names "router router_ip session peer_ip"}}c.{{.}}::String AS {{.}}, {{end}}last_id AS peer_id,
    {{range names "peer_type peer_rd rib family"}}c.{{.}}::String AS {{.}}, {{end}}routes, c.peer_key AS peer_key
FROM (
    SELECT * FROM internal_shown AS s
    {{global}}JOIN internal_stream_counts AS counts USING stream
) AS c
{{global}}ANY LEFT JOIN (
    SELECT stream, argMax(peer_id, last_msg) AS last_id
    FROM (SELECT session, peer_key, rib, family, peer_id, max(msg) AS last_msg FROM route_events GROUP BY ALL)
    GROUP BY {{template "stream"}} AS stream
) AS ids ON ids.stream = c.stream;
