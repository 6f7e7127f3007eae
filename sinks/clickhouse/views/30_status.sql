-- Routers and peers as they are now, and the times at which they were not seen.

-- Of the sessions that report a peer, the oldest knows since when it has been up. It gives
-- way if nothing has come from it since a newer one began. The rest follows docs/roster.md:
-- a peer that its router has not mentioned in the three minutes since its return is down.
{{view "peers"}} AS
WITH
    recent AS (
        SELECT *, groupArrayIf(started, finished = {{template "never"}}) OVER same_router AS live_starts
        FROM internal_sessions
        WINDOW same_router AS (PARTITION BY router_key)
        QUALIFY finished > max(heard) OVER same_router - INTERVAL 7 DAY),
    chosen AS (
        SELECT *, arraySort(arrayFilter(start -> start >= finished, live_starts))[1] AS back
        FROM {{template "present peers"}}
        {{global}}JOIN recent USING session
        ORDER BY finished DESC, lapsed DESC, heard >= max(started) OVER (PARTITION BY router_key, peer_key) DESC, started, session
        LIMIT 1 BY router_key, peer_key),
    judged AS (
        SELECT *, state = 'up' AND finished < {{template "never"}} AS is_unseen,
            is_unseen AND toUInt32(back) > 0 AND back + INTERVAL 3 MINUTE <= now64(6) AS is_missing
        FROM chosen),
    counts AS (
        SELECT router_key, peer_key::String AS peer, sumMap(map(rib::String, routes)) AS routes_by_rib
        FROM internal_shown AS s {{global}}JOIN internal_stream_counts AS c USING stream
        GROUP BY router_key, peer)
SELECT s.router::String AS router, s.router_ip::String AS router_ip, s.peer_ip::String AS peer_ip, peer_asn, peer_id,
    s.peer_type::String AS peer_type, s.peer_rd::String AS peer_rd, `table`,
    multiIf(is_missing, 'down', is_unseen, 'unknown', s.state) AS state,
    toNullable(multiIf(is_missing, back, is_unseen, finished, s.since)) AS since,
    implied, local_ip, nullIf(s.local_asn, 0) AS local_asn,
    if(is_missing, back, {{template "null if never" "s.last_down"}}) AS last_down, if(is_missing, 'unknown', s.last_cause) AS last_cause,
    if(is_missing, '', s.last_error) AS last_error, if(is_missing, '', s.last_shutdown_message) AS last_shutdown_message,
    arraySum(mapValues(routes_by_rib)) AS routes, routes_by_rib, session, s.peer_key AS peer_key, s.router_key AS router_key
FROM judged AS s
{{global}}ANY LEFT JOIN counts ON s.router_key = counts.router_key AND s.peer_key = counts.peer;

-- A loss strikes the sessions that it names, and its own.
{{view "internal_losses"}} AS
SELECT struck, min(received) AS lost, argMin(reason, received)::String AS loss
FROM data_loss_events ARRAY JOIN arrayPushBack(sessions, session::String) AS struck
GROUP BY struck;

-- A router as of its live sessions or, if it has none, the last to end.
{{view "routers"}} AS
WITH
    by_router AS (
        WITH {{template "null if never" "finished"}} AS ended, (finished, started, session) AS age
        SELECT router_key, argMax((router, router_ip, session, collector, ended), age) AS latest, argMaxIf(bgp_id, age, bgp_id != '') AS last_id,
            minIf(started, ended IS NULL) AS latest_start, max(ended) AS last_down, argMaxIf(reason, age, ended IS NOT NULL) AS last_reason,
            toBool(max(ended IS NULL AND session {{in}} (SELECT struck FROM internal_losses))) AS suspect,
            arraySort(groupUniqArrayIf(collector, ended IS NULL)) AS collectors
        FROM internal_sessions GROUP BY router_key),
    greetings AS (
        SELECT session AS described, argMax(sys_name, msg) AS sys_name, argMax(sys_descr, msg) AS sys_descr, argMax(bmp_version, msg) AS bmp_version
        FROM router_up_events GROUP BY session),
    sums AS (
        SELECT router_key AS counted, countIf(state = 'up') AS peers_up, countIf(state = 'down') AS peers_down, sum(routes) AS total
        FROM peers GROUP BY router_key)
SELECT toLowCardinality(latest.1) AS router, toLowCardinality(latest.2) AS router_ip,
    if(latest.5 IS NULL, 'up', 'down') AS state, ifNull(latest.5, latest_start) AS since,
    last_down, last_reason, sys_name, sys_descr, bmp_version, peers_up, peers_down, total AS routes,
    latest.4 AS collector, latest.3 AS session, suspect, collectors, last_id AS bgp_id, router_key
FROM by_router
{{global}}ANY LEFT JOIN greetings ON described = latest.3
{{global}}ANY LEFT JOIN sums ON counted = router_key;

-- The routes of a collector that has gone count for five minutes more, but nobody is looking.
-- One that crashed closes its sessions only at its next start.
{{view "internal_watches"}} AS
SELECT *, assumeNotNull(multiIf(
    closed = {{template "never"}}, least(finished, greatest(lapsed, heard)),
    reason IN ('collector-crashed', 'collector-silent') AND toUInt32(last_beat) > 0, least(finished, greatest(last_beat, heard)),
    finished)) AS watched
FROM internal_sessions;

-- A router with a connection for each VRF can lose one of them. Its peers are then not seen until they
-- are reported again, or are taken for down. A dump is no gap while another collector's copy is shown.
{{view "gaps"}} AS
{{- $peer := "peer_ip, peer_asn, peer_id, peer_type, peer_rd, peer_key"}}
WITH
    absences AS (
        SELECT *, max(watched) OVER so_far AS gone, argMax(reason, watched) OVER so_far AS why, leadInFrame(started, 1, {{template "never"}}) OVER next AS back
        FROM internal_watches
        WINDOW so_far AS (PARTITION BY router_key ORDER BY started, session), next AS (so_far ROWS BETWEEN CURRENT ROW AND 1 FOLLOWING)),
    peer_absences AS (
        SELECT router, router_ip, router_key, {{$peer}}, reason AS why, watched AS gone, leadInFrame(started, 1, {{template "never"}}) OVER next AS back
        FROM {{template "present peers"}} {{global}}JOIN internal_watches AS w USING session
        WINDOW so_far AS (PARTITION BY router_key, peer_key ORDER BY started, session), next AS (so_far ROWS BETWEEN CURRENT ROW AND 1 FOLLOWING)
        QUALIFY state = 'up' AND gone = max(watched) OVER so_far),
    dumps AS (
        SELECT router, router_ip, router_key, {{$peer}}, rib, family,
            greatest(valid_from, begun, since) AS first, least(valid_until, arrived, finished, until) AS last
        FROM internal_stream_states AS s {{global}}JOIN internal_spans AS turns USING stream)
SELECT router, router_ip, reason, cause, since, if(ends > now64(6), NULL, least(ends, now64(6))) AS until, {{$peer}}, rib, family, router_key
FROM (
    SELECT router, router_ip, router_key, 'disconnected' AS reason, if(why = '', 'collector-silent', why) AS cause, gone AS since, back AS ends,
        '' AS peer_ip, NULL AS peer_asn, '' AS peer_id, '' AS peer_type, '' AS peer_rd, '' AS peer_key, '' AS rib, '' AS family
    FROM absences
    UNION ALL
    SELECT router, router_ip, router_key, 'disconnected', if(why = '', 'collector-silent', why), gone, least(back, others.returned + INTERVAL 3 MINUTE), {{$peer}}, '', ''
    FROM peer_absences AS p
    {{global}}ASOF JOIN (SELECT router_key AS own_key, started, gone AS all_gone, back AS returned FROM absences) AS others ON router_key = own_key AND gone > started
    WHERE all_gone > gone
    UNION ALL
    SELECT router, router_ip, router_key, 'arriving', '', first, last, {{$peer}}, rib, family FROM dumps
    UNION ALL
    SELECT router, router_ip, router_key, 'data-lost', 'message-missed', missed, watched, '', NULL, '', '', '', '', '', '' FROM internal_watches
    UNION ALL
    SELECT router, router_ip, router_key, 'data-lost', loss, lost, watched, '', NULL, '', '', '', '', '', ''
    FROM internal_watches AS s {{global}}JOIN internal_losses AS l ON session = struck)
WHERE since < ends;
