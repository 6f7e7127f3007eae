-- Routers and peers as of each router's live sessions or, if it has none, the last to end.

{{view "peers"}} AS
{{- $peer := "session, peer_key, peer_ip, peer_type, peer_rd, peer_id, peer_asn, `table`"}}
WITH
    mentions AS (
        SELECT {{$peer}}, 'up' AS kind, msg, {{template "position"}} AS position, received,
            (local_ip::String, local_asn) AS up, ('', '', '') AS down, '' AS counted_rib, toUInt64(0) AS counted
        FROM peer_up_events
        UNION ALL
        SELECT {{$peer}}, 'down', msg, {{template "position"}}, received, ('', NULL), (cause::String, error, shutdown_message), '', 0
        FROM peer_down_events
        UNION ALL
        SELECT {{$peer}}, 'route', max(msg), 0, min(received), ('', NULL), ('', '', ''), '', 0
        FROM route_events GROUP BY {{$peer}}
        UNION ALL
        SELECT session, peer_key, peer_ip, peer_type, peer_rd, '', 0, '', 'count', 0, 0, toDateTime64(0, 6, 'UTC'), ('', NULL), ('', '', ''), rib, routes
        FROM route_counts),

    in_session AS (
        SELECT session, peer_key, any(peer_ip) AS address, any(peer_type) AS type, any(peer_rd) AS distinguisher,
            argMaxIf(peer_asn, msg, kind != 'count') AS last_asn,
            argMaxIf(peer_id, msg, kind != 'count') AS last_id,
            argMaxIf(`table`, msg, `table` != '') AS last_table,
            arraySort(groupArrayIf((position, received), kind = 'up')) AS up_times,
            arraySort(groupArrayIf((position, received), kind = 'down')) AS down_times,
            minIf(received, kind = 'route') AS first_route,
            argMaxIf(up, position, kind = 'up') AS last_up,
            maxIf((toNullable(received), msg, down), kind = 'down') AS own_down,
            sumMapIf(map(counted_rib, counted), kind = 'count') AS own_routes
        FROM mentions GROUP BY session, peer_key),

    -- Of the sessions that report a peer, the oldest knows since when it has been
    -- up. It gives way if nothing has come from it since a newer one began.
    chosen AS (
        SELECT *, argMaxIf(own_down, assumeNotNull(own_down.1), own_down.1 IS NOT NULL) OVER same_peer AS latest_down,
            sumMap(own_routes) OVER same_peer AS routes_by_rib, maxIf(started, current) OVER same_peer AS newest
        FROM in_session AS p
        {{global}}JOIN (
            SELECT router, router_ip, router_key, session, started, heard, lapsed, ended,
                ended IS NULL OR row_number() OVER (PARTITION BY router_key ORDER BY ended DESC NULLS FIRST, started DESC) = 1 AS current
            FROM internal_sessions
        ) AS s USING session
        WINDOW same_peer AS (PARTITION BY router_key, peer_key)
        ORDER BY current DESC, lapsed DESC, heard >= newest DESC, started, session
        LIMIT 1 BY router_key, peer_key),

    judged AS (
        SELECT *, up_times[-1].1 AS up_at, down_times[-1].1 AS down_at, length(down_times) AS downs, arraySum(mapValues(routes_by_rib)) AS routes
        FROM chosen WHERE current)

SELECT router, router_ip, address AS peer_ip, last_asn AS peer_asn, last_id AS peer_id, type AS peer_type, distinguisher AS peer_rd, last_table AS `table`,
    multiIf(ended IS NOT NULL, 'unknown', downs = 0 OR up_at > down_at OR routes > 0, 'up', 'down') AS state,
    -- A repeated Peer Up or Peer Down does not move this.
    multiIf(state = 'unknown', ended,
        state = 'down', arrayFirst(x -> x.1 > up_at, down_times).2,
        NOT implied, arrayFirst(x -> x.1 >= down_at, up_times).2,
        downs = 0, first_route, NULL) AS since,
    toBool(NOT arrayExists(x -> x.1 >= down_at, up_times) AND (downs = 0 OR routes > 0)) AS implied,
    last_up.1 AS local_ip, last_up.2 AS local_asn,
    latest_down.1 AS last_down, latest_down.3.1 AS last_cause, latest_down.3.2 AS last_error, latest_down.3.3 AS last_shutdown_message,
    routes, routes_by_rib, {{words "session"}}, peer_key, router_key
FROM judged AS s;

-- A loss strikes the sessions that it names, and its own.
{{view "routers"}} AS
WITH
    (SELECT groupUniqArrayArray(arrayPushBack(sessions, session::String)) FROM data_loss_events) AS struck,
    by_router AS (
        WITH (ended IS NULL, ifNull(ended, started), started, session) AS age
        SELECT router_key, argMax((router, router_ip, session, collector, ended, bgp_identity), age) AS latest,
            minIf(started, ended IS NULL) AS latest_start, max(ended) AS last_down, argMaxIf(reason, age, ended IS NOT NULL) AS last_reason,
            toBool(max(ended IS NULL AND has(struck, session))) AS suspect, arraySort(groupUniqArrayIf(collector, ended IS NULL)) AS collectors
        FROM internal_sessions GROUP BY router_key)
SELECT toLowCardinality(latest.1) AS router, toLowCardinality(latest.2) AS router_ip,
    if(latest.5 IS NULL, 'up', 'down') AS state, ifNull(latest.5, latest_start) AS since,
    last_down, last_reason, sys_name, sys_descr, bmp_version, peers_up, peers_down, total AS routes,
    latest.4 AS collector, latest.3 AS session, suspect, collectors, splitByChar(' ', latest.6)[-2] AS bgp_id, r.router_key AS router_key
FROM by_router AS r
{{global}}ANY LEFT JOIN (
    SELECT session AS described, argMax(sys_name, msg) AS sys_name, argMax(sys_descr, msg) AS sys_descr, argMax(bmp_version, msg) AS bmp_version
    FROM router_up_events GROUP BY session
) AS u ON described = latest.3
{{global}}ANY LEFT JOIN (
    SELECT router_key AS counted, countIf(state = 'up') AS peers_up, countIf(state = 'down') AS peers_down, sum(routes) AS total
    FROM peers GROUP BY router_key
) AS p ON counted = r.router_key;
