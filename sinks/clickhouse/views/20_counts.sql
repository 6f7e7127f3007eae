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

-- Each stream that has route events, as its last one describes it. The projection by_peer answers.
{{view "internal_route_streams"}} AS
SELECT {{template "stream"}} AS stream, * EXCEPT (last_msg)
FROM (SELECT session, router, router_ip, peer_key, peer_ip, peer_id, peer_type, peer_rd, rib, family, max(msg) AS last_msg FROM route_events GROUP BY ALL)
ORDER BY last_msg DESC LIMIT 1 BY stream;

-- The position of the last Peer Down, for each stream that has had one.
{{view "internal_cleared"}} AS
SELECT stream, cleared FROM internal_route_streams AS streams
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
{{global}}ANY LEFT JOIN (SELECT stream, peer_id::String AS last_id FROM internal_route_streams) AS ids ON ids.stream = c.stream;
