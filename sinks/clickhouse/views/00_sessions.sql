-- Sessions, the routers that they belong to, and which of several copies of a
-- router's table is shown. Views named internal_* may change freely. IN and JOIN
-- are GLOBAL for the sake of clusters.

{{define "at"}}{at:DateTime64(6, 'UTC')}{{end}}
{{define "since"}}{since:DateTime64(6, 'UTC')}{{end}}
{{define "until"}}{until:DateTime64(6, 'UTC')}{{end}}

{{define "never"}}toDateTime64('2200-01-01', 6, 'UTC'){{end}}

-- What the tables say about sessions, in one form.
{{- $origin := "(collector, router, router_ip)::Tuple(String, String, String)"}}
{{- $address := "(peer_ip, peer_type, peer_rd)::Tuple(String, String, String)"}}
{{view "internal_facts"}} AS
SELECT 'route' AS kind, session::String AS id, {{$origin}} AS origin, peer_key::String AS peer, {{$address}} AS address,
    min(received) AS earliest, max(received) AS latest, concat(rib, ' ', family)::String AS text, toUInt128(0) AS number
FROM route_events GROUP BY collector, session, router, router_ip, peer_key, peer_ip, peer_type, peer_rd, rib, family
UNION ALL
SELECT 'end-of-rib', session, {{$origin}}, peer_key, {{$address}}, received, received, concat(rib, ' ', family), 0 FROM end_of_rib_events
UNION ALL
SELECT 'peer-up', session, {{$origin}}, peer_key, {{$address}}, received, received, local_id, ifNull(local_asn, 0) FROM peer_up_events
UNION ALL
SELECT 'peer-down', session, {{$origin}}, peer_key, {{$address}}, received, received, '', {{template "position"}} FROM peer_down_events
UNION ALL
SELECT 'stats', session, {{$origin}}, '', ('', '', ''), min(received), max(received), '', 0 FROM stats_events GROUP BY collector, session, router, router_ip
UNION ALL
SELECT 'router-up', session, {{$origin}}, '', ('', '', ''), received, received, sys_name, toUInt8(named) FROM router_up_events
UNION ALL
SELECT 'router-down', session, {{$origin}}, '', ('', '', ''), received, received, reason, 0 FROM router_down_events
UNION ALL
SELECT 'heartbeat', session, ('', '', ''), '', ('', '', ''), spoke, spoke, process, toUInt8(expired) FROM internal_heartbeats;

-- A row for each session. Most of the time of a lookup goes into planning this. The server
-- plans an alias anew wherever it is used, so a long expression gets a step of its own.
{{view "internal_sessions"}} AS
WITH
    -- Facts about the session as a whole have an empty peer.
    by_peer AS (
        SELECT id, peer, max(origin) AS peer_origin, any(address) AS peer_address,
            minOrNullIf(earliest, kind IN ('router-up', 'route', 'stats')) AS first_heard,
            maxIf(latest, kind IN ('router-up', 'route', 'stats')) AS last_sent,
            maxIf(latest, kind NOT IN ('router-down', 'heartbeat')) AS last_heard,
            argMaxIf((text, number), latest, kind IN ('router-up', 'peer-up')) AS greeting,
            minIf((toNullable(earliest), text), kind = 'router-down') AS farewell,
            maxIf((number, latest, text), kind = 'heartbeat') AS beat,
            maxIf(number, kind = 'peer-down') AS cleared,
            minMapIf([text], [earliest], kind IN ('route', 'end-of-rib')) AS begun,
            minMapIf([text], [if(kind = 'route', {{template "never"}}, earliest)], kind IN ('route', 'end-of-rib')) AS completed
        FROM internal_facts GROUP BY id, peer),

    -- Routes count as a start, in case the router_up was lost. The BGP identity is
    -- the one that most peers were given, since a VRF or local-as may have another.
    by_session AS (
        SELECT id AS session, max(peer_origin) AS origin, assumeNotNull(min(first_heard)) AS started, max(last_sent) AS sent, max(last_heard) AS heard,
            anyIf(greeting, peer = '') AS initiation, anyIf(farewell, peer = '') AS closing, anyIf(beat, peer = '') AS heartbeat,
            sumMapIf([concat(greeting.1, ' AS', toString(greeting.2))], [if(peer_address.2 = 'global', 1000000, 1)],
                peer != '' AND greeting.1 NOT IN ('', '0.0.0.0')) AS votes,
            groupArrayIf((peer, peer_address, cleared, arrayZip(begun.1, begun.2, completed.2)), peer != '') AS peers
        FROM by_peer GROUP BY id
        HAVING min(first_heard) IS NOT NULL AND heartbeat.1 = 0),

    -- lapsed is when a collector that has missed several heartbeats gave its last.
    described AS (
        SELECT session, origin, started, heard, closing, peers, initiation.2 AS named, heartbeat.3 AS process,
            arrayMap(p -> cityHash64(p.1), peers) AS peer_set, sent - INTERVAL 10 SECOND AS quiet,
            if(empty(votes.1), '', concat(initiation.1, ' ', votes.1[indexOf(votes.2, arrayMax(votes.2))])) AS own,
            if(toUInt32(heartbeat.2) > 0 AND heartbeat.2 < now64(6) - INTERVAL 20 SECOND, heartbeat.2, {{template "never"}}) AS lapsed
        FROM by_session),

    -- A session that has no BGP identity yet is taken for the router that was last at its address.
    identified AS (
        SELECT *, if(own != '', own, argMaxIf(own, (started, session), own != '') OVER same_address) AS bgp_identity,
            multiIf(max(named) OVER same_address = 1, concat('name ', origin.2),
                bgp_identity != '', concat('bgp ', bgp_identity), concat('address ', origin.2, ' ', origin.3)) AS router_key
        FROM described
        WINDOW same_address AS (PARTITION BY origin.2, origin.3)),

    -- A router that connects to the same collector again, about the same peers,
    -- has given up the older connection, unless that goes on for longer than it
    -- takes to empty a socket, or outlives the newer one by speaking or by staying
    -- open through the keepalives. The first release went by name and address alone,
    -- and its sessions, which have no process, keep that rule.
    succeeded AS (
        SELECT *, if(process = '',
                arrayFirstOrNull(next -> next >= quiet, groupArray(started) OVER later_at_address),
                arrayFirst(next -> next.1 >= quiet AND hasAny(next.2, peer_set)
                        AND NOT ifNull(next.3 < heard OR next.3 + INTERVAL 60 SECOND <= ifNull(closing.1, now64(6)), 0),
                    groupArray((toNullable(started), peer_set, closing.1)) OVER later_at_collector).1) AS replaced,
            if(lapsed < now64(6) - INTERVAL 5 MINUTE, greatest(lapsed, heard) + INTERVAL 5 MINUTE, NULL) AS silenced
        FROM identified
        WINDOW later_at_address AS (PARTITION BY origin.2, origin.3 ORDER BY started, session ROWS BETWEEN 1 FOLLOWING AND 100 FOLLOWING),
            later_at_collector AS (PARTITION BY router_key, origin.1, process ORDER BY started, session ROWS BETWEEN 1 FOLLOWING AND 100 FOLLOWING)),

    finished AS (SELECT *, least(closing.1, replaced, silenced) AS ended FROM succeeded)

SELECT origin.2 AS router, origin.3 AS router_ip, session, origin.1 AS collector, router_key, bgp_identity, started, heard, peers, lapsed, ended,
    multiIf(ended IS NULL, '', ended = closing.1, closing.2, ended = replaced, 'replaced', 'collector-silent') AS reason
FROM finished;

{{view "sessions"}} AS
SELECT {{words "router router_ip session collector"}}, started, ended, reason, router_key
FROM internal_sessions AS s;

-- A row for each stream. Streams of one line are copies of the same table, which
-- came over different connections.
--
-- A stream is complete from its End-of-RIB. FRR sends none for a peer that came up
-- after it connected, so a stream without one may also take over from a complete
-- rival whose collector has lapsed. It must be seasoned: old enough to have the table.
--
-- ClickHouse 26.9 cannot read a view whose outermost SELECT has two ARRAY JOINs.
{{view "internal_streams"}} AS
SELECT router, router_ip, session, collector, router_key, started, heard, lapsed, ifNull(ended, {{template "never"}}) AS finished,
    p.1 AS peer_key, p.2.1 AS peer_ip, p.2.2 AS peer_type, p.2.3 AS peer_rd, p.3 AS cleared,
    splitByChar(' ', v.1)[1] AS rib, splitByChar(' ', v.1)[2] AS family, v.2 AS begun, v.3 AS completed,
    started <= maxIf(greatest(completed, lapsed - INTERVAL 5 MINUTE), greatest(completed, lapsed) < {{template "never"}}) OVER rivals AS seasoned,
    {{template "stream"}} AS stream, cityHash64(router_key, peer_key, rib, family) AS line
FROM (SELECT *, p FROM internal_sessions ARRAY JOIN peers AS p)
ARRAY JOIN p.4 AS v
WINDOW rivals AS (PARTITION BY line);

-- Of the streams of one line, the one with the greatest rank at the moment t is
-- shown. A complete table beats one that is still coming, and a collector that
-- speaks beats one that does not. Of complete tables, the one that was heard
-- from last is the most current. Of the others, the oldest has the most routes.
{{define "rank" -}}
(completed <= t OR seasoned AND lapsed > t, lapsed > t, completed <= t,
    if(completed <= t, toUnixTimestamp64Micro(heard), -toUnixTimestamp64Micro(started)), session)
{{- end}}

{{define "shown"}}
WITH {{.}} AS t
SELECT stream, line, cleared, router_key, {{words "router router_ip session collector peer_key peer_ip peer_type peer_rd rib family"}}
FROM internal_streams AS s
WHERE begun <= t AND t < finished
ORDER BY {{template "rank"}} DESC
LIMIT 1 BY line
{{end}}

-- The present is a moment that no event comes after, so that it depends on no clock.
{{view "internal_shown"}} AS {{template "shown" "toDateTime64('2199-01-01', 6, 'UTC')"}};

-- This is no view, because the server plans a view with parameters twice, and
-- so doubles the work with each one that is nested.
{{define "shown at"}}(
    SELECT s.* EXCEPT (cleared), ifNull(last_down, 0) AS cleared FROM ({{template "shown" .}}) AS s
    {{global}}ANY LEFT JOIN (
        SELECT cityHash64(session, peer_key)::UInt64 AS down_peer, max({{template "position"}}) AS last_down
        FROM peer_down_events WHERE received <= {{.}} GROUP BY down_peer
    ) AS downs ON down_peer = cityHash64(session, peer_key)::UInt64
){{end}}

-- When each of the "streams", or each session's copy of the "peers", was the one to
-- count the events of. The work grows with the square of the number of rivals,
-- so a line is first cut into bouts of streams that overlap in time. Rivals that
-- began before the oldest was complete count as complete from the start: a change
-- of stream in a burst would count some events twice.
-- Two collectors get an event at slightly different times, so a stream without
-- End-of-RIB competes from just before its first event, and a dead collector keeps its
-- turn until just after its last. A small table and its End-of-RIB can arrive in one
-- read, with one time. Its stream takes over only after that moment.
{{define "spans"}}
WITH
    {{if eq . "streams" -}}
    candidates AS (SELECT * FROM internal_streams),
    {{- else -}}
    candidates AS (
        SELECT session, started, heard, lapsed, started AS begun, ifNull(ended, {{template "never"}}) AS finished, {{template "never"}} AS completed, false AS seasoned,
            p.1 AS peer_key, '' AS rib, '' AS family, cityHash64(router_key, peer_key) AS line
        FROM internal_sessions ARRAY JOIN peers AS p),
    {{- end}}
    marked AS (
        SELECT *, begun >= max(finished) OVER (PARTITION BY line ORDER BY begun, session ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS opens
        FROM candidates),
    numbered AS (
        SELECT *, sum(opens) OVER (PARTITION BY line ORDER BY begun, session) AS bout FROM marked),
    bouts AS (
        SELECT line, bout, any(peer_key) AS peer, any(rib) AS view, any(family) AS kind, argMin(completed, (begun, session)) AS first_complete,
            arrayMap(r -> (r.1, r.2, if(greatest(r.3, first_complete) < {{template "never"}} AND r.1 <= first_complete, r.1, greatest(r.3, r.1 + INTERVAL 1 MICROSECOND)), r.4, r.5, r.6, r.7, r.8),
                groupArray((if(completed < {{template "never"}}, begun, greatest(started, begun - INTERVAL 500 MILLISECOND)),
                    greatest(finished, begun + INTERVAL 1 MICROSECOND), completed,
                    greatest(lapsed, heard + INTERVAL 500 MILLISECOND), heard, started, session, seasoned))) AS rivals
        FROM numbered GROUP BY line, bout),
    winners AS (
        SELECT line, bout, peer, view, kind, t, argMax(session, {{template "rank"}}) AS winner
        FROM (
            SELECT line, bout, peer, view, kind, t, r.1 AS begun, r.2 AS finished, r.3 AS completed, r.4 AS lapsed, r.5 AS heard, r.6 AS started, r.7 AS session, r.8 AS seasoned
            FROM bouts
            ARRAY JOIN arrayDistinct(arrayFlatten(arrayMap(x -> [x.1, x.2, x.3, x.4], rivals))) AS t
            ARRAY JOIN rivals AS r)
        WHERE begun <= t AND t < finished
        GROUP BY ALL),
    turns AS (
        SELECT * FROM winners
        QUALIFY winner != lagInFrame(winner) OVER (PARTITION BY line, bout ORDER BY t ROWS 1 PRECEDING))
SELECT winner AS session, peer AS peer_key, view AS rib, kind AS family,
    if(row_number() OVER turn = 1, toDateTime64(0, 6, 'UTC'), t) AS since,
    leadInFrame(t, 1, {{template "never"}}) OVER turn AS until
FROM turns
WINDOW turn AS (PARTITION BY line, bout ORDER BY t ROWS BETWEEN UNBOUNDED PRECEDING AND 1 FOLLOWING)
{{end}}

{{view "internal_spans"}} AS {{template "spans" "streams"}};

-- The same for the events that are about a peer as a whole.
{{view "internal_speakers"}} AS
SELECT session, peer_key, since, until FROM ({{template "spans" "peers"}});

-- A join that gives each event its stream's spans, and the test that goes with it.
-- The join's argument, if it has one, is a column that holds the stream.
{{define "join spans" -}}
{{global}}ANY LEFT JOIN (
    SELECT {{template "stream"}} AS spanned, groupArray((since, until)) AS spans FROM internal_spans GROUP BY spanned
) AS turns ON spanned = {{with .}}{{.}}{{else}}{{template "stream"}}{{end}}
{{- end}}
{{define "counts at"}}arrayExists(span -> span.1 <= {{.}} AND {{.}} < span.2, spans){{end}}
