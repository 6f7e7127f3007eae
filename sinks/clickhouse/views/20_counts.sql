-- Rates and route counts that do not read all of route_events.

CREATE OR REPLACE VIEW route_rates AS
SELECT toStartOfMinute(received) AS minute, router, router_ip, session, peer_ip, peer_asn, peer_id, peer_type, peer_rd, `table`,
    rib, family, action, count() AS events
FROM route_events
GROUP BY ALL;

-- The streams of the live sessions, each with its latest checkpoint. One made
-- before the latest Peer Down does not count.
CREATE OR REPLACE VIEW internal_streams AS
SELECT router, router_ip, session, peer_ip, last_id AS peer_id, peer_type, peer_rd, rib, family, s.stream AS stream,
    ifNull(d.cleared, 0) AS cleared, next_msg, latest,
    ifNull(c.done_msg, 0) AS done_msg, if(done_msg > 0, assumeNotNull(c.done), earliest) AS since, ifNull(c.done_routes, 0) AS done_routes
FROM (
    SELECT router, router_ip, session, peer_ip, peer_type, peer_rd, rib, family, {{template "peer"}} AS peer, {{template "stream"}} AS stream,
        argMax(peer_id, last_msg) AS last_id, min(oldest) AS earliest, max(newest) AS latest, max(last_msg) + 1 AS next_msg
    FROM (
        SELECT router, router_ip, session, peer_ip, peer_id, peer_type, peer_rd, rib, family,
            min(received) AS oldest, max(received) AS newest, max(msg) AS last_msg
        FROM route_events
        GROUP BY router, router_ip, session, peer_ip, peer_id, peer_type, peer_rd, rib, family)
    WHERE session GLOBAL IN (SELECT session FROM sessions WHERE ended IS NULL)
    GROUP BY router, router_ip, session, peer_ip, peer_type, peer_rd, rib, family, peer, stream
) AS s
GLOBAL ANY LEFT JOIN (
    SELECT {{template "peer"}} AS peer, max({{template "position"}}) AS cleared FROM peer_down_events GROUP BY peer
) AS d ON d.peer = s.peer
GLOBAL ANY LEFT JOIN (
    SELECT stream, cleared, max(next_msg) AS done_msg, argMax(received, next_msg) AS done, argMax(routes, next_msg) AS done_routes
    FROM internal_checkpoints GROUP BY stream, cleared
) AS c ON c.stream = s.stream AND c.cleared = ifNull(d.cleared, 0);

-- The events of the listed streams, beside what is known of each stream.
{{define "of streams"}}
FROM route_events
GLOBAL JOIN (
    SELECT s.stream AS id, s.cleared AS cleared, s.done_msg AS done_msg, s.next_msg AS next_msg FROM (SELECT arrayJoin({{.}}) AS s)
) AS bounds ON id = {{template "stream"}}
WHERE notEmpty({{.}}) AND msg < next_msg
{{end}}

{{define "route hash"}}cityHash64(prefix, nlri_key, rd, ifNull(toInt64(path_id), -1)){{end}}

-- The low bit of the greatest of these says whether a route is in force.
{{define "state"}}({{template "position"}} * 2 + (action = 'announce')){{end}}

-- The exact number of routes in each stream: its checkpoint, corrected for the
-- prefixes that have had events since. The streams are read once, into a
-- constant, so that all parts of the query agree on where to stop.
CREATE OR REPLACE VIEW internal_counts AS
WITH
    (SELECT groupArray(tuple(router, router_ip, session, peer_ip, peer_id, peer_type, peer_rd, rib, family,
        stream, cleared, next_msg, latest, done_msg, since, done_routes)::Tuple(
        router String, router_ip String, session String, peer_ip String, peer_id String, peer_type String, peer_rd String,
        rib String, family String, stream UInt64, cleared UInt128, next_msg UInt64, latest DateTime64(6, 'UTC'),
        done_msg UInt64, since DateTime64(6, 'UTC'), done_routes Int64)) FROM internal_streams) AS streams,
    arrayFilter(x -> x.done_msg = 0, streams) AS uncounted,
    arrayFilter(x -> x.done_msg > 0 AND x.done_msg < x.next_msg, streams) AS outdated
SELECT {{range names "router router_ip session peer_ip peer_id peer_type peer_rd rib family stream cleared next_msg latest done_msg"}}s.{{.}} AS {{.}}, {{end}}
    s.done_routes + ifNull(difference, 0) AS routes
FROM (SELECT arrayJoin(streams) AS s) AS listed
GLOBAL ANY LEFT JOIN (
    SELECT id, sum(toInt64(now) - toInt64(before)) AS difference
    FROM (
        SELECT id, toUInt8(max({{template "state"}}) % 2) AS now, 0 AS before
        {{template "of streams" "uncounted"}}
            AND received >= arrayMin(x -> x.since, uncounted) AND {{template "position"}} >= cleared
        GROUP BY id, {{template "route hash"}}
        UNION ALL
        SELECT id, toUInt8(max({{template "state"}}) % 2), toUInt8(maxIf({{template "state"}}, msg < done_msg) % 2)
        {{template "of streams" "outdated"}}
            AND {{template "position"}} >= cleared
            AND prefix GLOBAL IN (
                SELECT prefix {{template "of streams" "outdated"}} AND received >= arrayMin(x -> x.since, outdated) AND msg >= done_msg)
        GROUP BY id, {{template "route hash"}})
    GROUP BY id
) AS differences ON id = s.stream;

-- The server writes the checkpoints itself, so they appear even if the
-- collector has finished a file and gone.
CREATE MATERIALIZED VIEW IF NOT EXISTS internal_checkpointer
REFRESH AFTER 30 SECOND APPEND TO internal_checkpoints EMPTY AS
SELECT router, stream, cleared, next_msg, latest AS received, routes FROM internal_counts WHERE done_msg < next_msg;

CREATE OR REPLACE VIEW route_counts AS
SELECT router, router_ip, session, peer_ip, peer_id, peer_type, peer_rd, rib, family, toUInt64(c.routes) AS routes
FROM internal_counts AS c
WHERE c.routes > 0;
