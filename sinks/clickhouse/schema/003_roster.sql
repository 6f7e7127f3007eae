-- What each collector's roster knows, which ledger.go writes after the events of each batch.
-- A row is written again whenever it changes, so a repeat is harmless. Both tables can be
-- worked out again from the events. A time that has not come is stored as "never".

{{define "never"}}toDateTime64('2200-01-01', 6, 'UTC'){{end}}

-- closed is the time of the router_down. The successors are the later sessions that replace this one.
-- missed is since when a message has been missing or unreadable.
CREATE TABLE IF NOT EXISTS {{local "internal_roster_sessions"}} {{onCluster}} (
    session    LowCardinality(String),
    collector  LowCardinality(String),
    router     LowCardinality(String),
    router_ip  LowCardinality(String),
    router_key String,
    bgp_id     String,
    started    DateTime64(6, 'UTC'),
    heard      DateTime64(6, 'UTC'),
    missed     DateTime64(6, 'UTC'),
    closed     DateTime64(6, 'UTC'),
    reason     String,
    successors Array(Tuple(session String, started DateTime64(6, 'UTC'), closed DateTime64(6, 'UTC'))),
    version    UInt64
) ENGINE = {{engine "ReplacingMergeTree" "version"}} ORDER BY session SETTINGS {{durable}};
{{distributed "internal_roster_sessions" "cityHash64(router)"}};

-- A peer as one session reported it from valid_from until valid_until. Each Peer Down, and each
-- return, starts a new row. cleared is the position of the last Peer Down. A table is complete
-- from its first End-of-RIB, and its latest dump lasts until arrived.
CREATE TABLE IF NOT EXISTS {{local "internal_roster_peers"}} {{onCluster}} (
    session               LowCardinality(String),
    peer_key              LowCardinality(String),
    valid_from            DateTime64(6, 'UTC'),
    valid_until           DateTime64(6, 'UTC'),
    peer_ip               LowCardinality(String),
    peer_asn              UInt32,
    peer_id               String,
    peer_type             LowCardinality(String),
    peer_rd               LowCardinality(String),
    `table`               String,
    state                 String,
    since                 DateTime64(6, 'UTC'),
    implied               Bool,
    local_ip              String,
    local_asn             UInt32,
    ports                 Array(UInt16),
    last_down             DateTime64(6, 'UTC'),
    last_cause            String,
    last_error            String,
    last_shutdown_message String,
    cleared               UInt128,
    tables                Array(Tuple(
        rib LowCardinality(String), family LowCardinality(String), begun DateTime64(6, 'UTC'), completed DateTime64(6, 'UTC'), arrived DateTime64(6, 'UTC'))),
    version               UInt64
) ENGINE = {{engine "ReplacingMergeTree" "version"}} ORDER BY (valid_until, session, peer_key) SETTINGS {{durable}}, index_granularity = 512;
{{distributed "internal_roster_peers" "cityHash64(session)"}};

-- The sessions whose rows lag behind their events and that no collector of this schema keeps,
-- with the version that their rows should have. That grows with each event that matters.
{{define "unkept sessions"}}
SELECT session, toUInt64(toUnixTimestamp64Micro(max(latest)) + sum(facts)) AS due, max(stored) AS version
FROM (
    SELECT session, max(received) AS latest, 0::UInt64 AS facts, 0::UInt64 AS stored, 0 AS is_closed FROM route_events GROUP BY session
    UNION ALL SELECT session, max(received), 0, 0, 0 FROM stats_events GROUP BY session
    {{range names "router_up peer_up end_of_rib peer_down"}}UNION ALL SELECT session, max(received), count(), 0, 0 FROM {{.}}_events GROUP BY session
    {{end -}}
    UNION ALL SELECT session, max(received), count(), 0, 1 FROM router_down_events GROUP BY session
    UNION ALL SELECT session, toDateTime64(0, 6, 'UTC'), 0, version, 0 FROM internal_roster_sessions)
WHERE session GLOBAL NOT IN (SELECT session FROM internal_heartbeats WHERE expired)
GROUP BY session HAVING version < {{.}} AND (version < due OR NOT max(is_closed)) AND NOT min(is_closed)
{{end}}

-- What a roster needs of the events of the "wanted" sessions, in order. Each stream's first and
-- last route of either action stand for all of them, so the projections answer.
{{define "facts"}}
{{- $who := "session, router, router_ip"}}{{$peer := "peer_key, peer_type, peer_rd, peer_ip, peer_id, peer_asn, `table`"}}
{{- $nobody := "'', '', '', '', '', 0, ''"}}{{$place := "received, msg, (collector, late, gap_msg, seq, ifNull(router_time, toDateTime64(0, 6, 'UTC')))"}}
{{- $wanted := "WHERE session IN wanted"}}
SELECT kind, {{$who}}, {{$peer}}, received, msg, place.1::String AS collector, toBool(place.2) AS late, place.3 AS gap_msg, place.4 AS seq, place.5 AS router_time,
    texts::Array(String) AS words, numbers::Array(UInt32) AS counts, ifNull(beats.process, '') AS process
FROM (
    SELECT 'peer_up' AS kind, {{$who}}, {{$peer}}, {{$place}} AS place,
        [local_ip, local_id] AS texts, [ifNull(local_asn, 0), ifNull(local_port, 0), ifNull(peer_port, 0)] AS numbers FROM peer_up_events {{$wanted}}
    UNION ALL SELECT 'peer_down', {{$who}}, {{$peer}}, {{$place}}, [cause, error, reason_text, shutdown_message], [] FROM peer_down_events {{$wanted}}
    UNION ALL SELECT 'end_of_rib', {{$who}}, {{$peer}}, {{$place}}, [rib, family], [] FROM end_of_rib_events {{$wanted}}
    UNION ALL SELECT 'router_up', {{$who}}, {{$nobody}}, {{$place}}, [sys_name], [toUInt32(named)] FROM router_up_events {{$wanted}}
    UNION ALL SELECT 'router_down', {{$who}}, {{$nobody}}, {{$place}}, [reason], [] FROM router_down_events {{$wanted}}
    {{- range names "route stats"}}
    UNION ALL SELECT 'stats', {{$who}}, {{$nobody}}, arrayJoin([min(received), max(received)]), 0, (collector, false, 0, NULL, toDateTime64(0, 6, 'UTC')), [], []
        FROM {{.}}_events {{$wanted}} GROUP BY collector, {{$who}}
    {{- end}}
    UNION ALL SELECT 'route', {{$who}}, {{$peer}}, edge.1, edge.2, ('', false, 0, NULL, toDateTime64(0, 6, 'UTC')), [rib, family, action], []
        FROM (SELECT {{$who}}, {{$peer}}, rib, family, action, [(min(received), 0), (max(received), max(msg))] AS edges FROM route_events {{$wanted}} GROUP BY ALL)
        ARRAY JOIN edges AS edge
) AS facts
GLOBAL ANY LEFT JOIN (SELECT session AS beating, process FROM internal_heartbeats) AS beats ON beating = session
ORDER BY received, session, kind != 'router_up', kind != 'stats', msg
{{end}}

-- The status of each peer at a moment, by the session that knew it last.
{{define "earlier peers"}}
WITH fromUnixTimestamp64Micro(toInt64(?), 'UTC') AS t
SELECT router_key, concat('address ', router, ' ', router_ip) AS address, heard, peer_key, state, since, ports, last_down, last_cause, last_error, last_shutdown_message
FROM (SELECT * FROM internal_roster_peers FINAL WHERE valid_from < t AND t <= valid_until) AS p
GLOBAL JOIN (SELECT * FROM internal_roster_sessions FINAL WHERE closed > t - INTERVAL 7 DAY) AS s USING session
ORDER BY heard DESC LIMIT 1 BY router_key, peer_key
{{end}}
