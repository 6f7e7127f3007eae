-- Routers and peers as of each router's live sessions or, if it has none, the last to end.

CREATE OR REPLACE VIEW peers AS
SELECT router, router_ip, peer_ip, last_asn AS peer_asn, last_id AS peer_id, peer_type, peer_rd, last_table AS `table`,
    multiIf(session_end IS NOT NULL, 'unknown', downs = 0 OR up_at > down_at OR routes > 0, 'up', 'down') AS state,
    -- A repeated Peer Up or Peer Down does not move this.
    multiIf(state = 'unknown', session_end,
        state = 'down', arrayFirst(x -> x.1 > up_at, down_times).2,
        NOT implied, arrayFirst(x -> x.1 >= down_at, up_times).2,
        downs = 0, first_route, NULL) AS since,
    toBool(NOT arrayExists(x -> x.1 >= down_at, up_times) AND (downs = 0 OR routes > 0)) AS implied,
    local_ip, local_asn, last_down, last_cause, last_error, last_shutdown_message, routes, routes_by_rib, current_session AS session
FROM (
    WITH e.session = latest_session AS current
    SELECT e.router AS router, e.router_ip AS router_ip, peer_ip, peer_type, peer_rd, latest_session AS current_session, any(latest_end) AS session_end,
        argMaxIf(peer_asn, msg, current AND kind != 'count') AS last_asn,
        argMaxIf(peer_id, msg, current AND kind != 'count') AS last_id,
        argMaxIf(`table`, msg, current AND `table` != '') AS last_table,
        arraySort(groupArrayIf((position, received), current AND kind = 'up')) AS up_times,
        arraySort(groupArrayIf((position, received), current AND kind = 'down')) AS down_times,
        up_times[-1].1 AS up_at, down_times[-1].1 AS down_at, length(down_times) AS downs,
        minIf(received, current AND kind = 'route') AS first_route,
        argMaxIf(up.1, position, current AND kind = 'up') AS local_ip,
        argMaxIf(up.2, position, current AND kind = 'up') AS local_asn,
        maxOrNullIf(received, kind = 'down') AS last_down,
        {{range $i, $name := names "- cause error shutdown_message"}}{{if $i -}}
        argMaxIf(down.{{$i}}, (received, msg), kind = 'down') AS last_{{$name}},
        {{end}}{{end -}}
        sumIf(counted, current) AS routes,
        sumMapIf(map(counted_rib, counted), current AND kind = 'count') AS routes_by_rib
    FROM (
        {{$peer := "router, router_ip, session, peer_ip, peer_id, peer_type, peer_rd"}}
        SELECT {{$peer}}, 'up' AS kind, peer_asn, `table`, msg, {{template "position"}} AS position, received,
            (local_ip::String, local_asn) AS up, ('', '', '') AS down, '' AS counted_rib, toUInt64(0) AS counted
        FROM peer_up_events
        UNION ALL
        SELECT {{$peer}}, 'down', peer_asn, `table`, msg, {{template "position"}}, received, ('', NULL), (cause::String, error, shutdown_message), '', 0
        FROM peer_down_events
        UNION ALL
        SELECT {{$peer}}, 'route', peer_asn, `table`, max(msg), 0, min(received), ('', NULL), ('', '', ''), '', 0
        FROM route_events GROUP BY {{$peer}}, peer_asn, `table`
        UNION ALL
        SELECT {{$peer}}, 'count', 0, '', 0, 0, toDateTime64(0, 6, 'UTC'), ('', NULL), ('', '', ''), rib, routes
        FROM route_counts
    ) AS e
    GLOBAL JOIN (
        SELECT router, router_ip, session AS latest_session, ended AS latest_end FROM sessions
        QUALIFY ended IS NULL OR row_number() OVER (PARTITION BY router, router_ip ORDER BY ended DESC NULLS FIRST, started DESC) = 1
    ) AS s ON e.router = s.router AND e.router_ip = s.router_ip
    GROUP BY e.router, e.router_ip, latest_session, peer_ip, peer_type, peer_rd, {{template "instance"}}
    HAVING max(current));

CREATE OR REPLACE VIEW routers AS
SELECT s.router AS router, s.router_ip AS router_ip, if(latest_end IS NULL, 'up', 'down') AS state, ifNull(latest_end, latest_start) AS since,
    last_down, last_reason, sys_name, sys_descr, bmp_version, peers_up, peers_down, total AS routes,
    latest_collector AS collector, latest_session AS session
FROM (
    WITH (ended IS NULL, ifNull(ended, started), started, session) AS age
    SELECT router, router_ip, argMax(session, age) AS latest_session, argMax(collector, age) AS latest_collector,
        minIf(started, ended IS NULL) AS latest_start, argMax(tuple(ended), age).1 AS latest_end,
        max(ended) AS last_down, argMaxIf(reason, age, ended IS NOT NULL) AS last_reason
    FROM sessions GROUP BY router, router_ip
) AS s
GLOBAL ANY LEFT JOIN (
    SELECT session AS described, argMax(sys_name, msg) AS sys_name, argMax(sys_descr, msg) AS sys_descr, argMax(bmp_version, msg) AS bmp_version
    FROM router_up_events GROUP BY session
) AS u ON described = latest_session
GLOBAL ANY LEFT JOIN (
    SELECT router AS name, router_ip AS address, countIf(state = 'up') AS peers_up, countIf(state = 'down') AS peers_down, sum(routes) AS total
    FROM peers GROUP BY router, router_ip
) AS p ON name = s.router AND address = s.router_ip;
