-- What no single collector can know: who has fallen silent, and which of several copies of
-- a router's table is shown. Views named internal_* may change freely. IN and JOIN are
-- GLOBAL on a cluster.

{{define "at"}}{at:DateTime64(6, 'UTC')}{{end}}
{{define "since"}}{since:DateTime64(6, 'UTC')}{{end}}
{{define "until"}}{until:DateTime64(6, 'UTC')}{{end}}

-- Functions also run on the value behind a NULL, and toUnixTimestamp fails on "never".
{{define "null if never"}}if({{.}} < {{template "never"}}, least({{.}}, toDateTime64('2106-01-01', 6, 'UTC')), NULL){{end}}

-- A session counts until it has finished. lapsed is when a collector that has missed several
-- heartbeats gave its last.
--
-- A session that has shown no identity is taken for the router that was last at its address,
-- and a name in any collector's settings holds for all. The keys sort in that order. The
-- first release gave no heartbeats, and had any later session at the address replace one.
{{view "internal_sessions"}} AS
WITH
    heartbeats AS (SELECT session, max(spoke) AS last_beat, max(expired) AS is_expired, 1 AS beats FROM internal_heartbeats GROUP BY session),
    known AS (
        SELECT session, collector, router, router_ip, router_key AS own_key, bgp_id, started, heard, closed, reason AS own_reason,
            argMax(router_key, (left(router_key, 1), started)) OVER (PARTITION BY router, router_ip) AS address_key,
            if(toUInt32(last_beat) > 0 AND last_beat < now64(6) - INTERVAL 20 SECOND, last_beat, {{template "never"}}) AS lapsed,
            if(beats = 1,
                arrayFirstOrNull(next -> next.closed + INTERVAL 1 MINUTE > least(closed, now64(6)), successors).started,
                arrayFirstOrNull(next -> next >= heard - INTERVAL 10 SECOND, groupArray(started) OVER later)) AS replaced
        FROM internal_roster_sessions AS s FINAL
        {{global}}ANY LEFT JOIN heartbeats USING session
        WHERE NOT is_expired
        WINDOW later AS (PARTITION BY router, router_ip ORDER BY started ROWS BETWEEN 1 FOLLOWING AND 20 FOLLOWING))
SELECT session, collector, router, router_ip, bgp_id, started, heard, lapsed, closed,
    if(startsWith(own_key, 'bgp') AND NOT startsWith(address_key, 'name'), own_key, address_key) AS router_key,
    least(closed, ifNull(replaced, closed), if(lapsed < now64(6) - INTERVAL 5 MINUTE, greatest(lapsed, heard) + INTERVAL 5 MINUTE, closed)) AS finished,
    multiIf(finished = closed, own_reason, finished = ifNull(replaced, closed), 'replaced', 'collector-silent') AS reason
FROM known
SETTINGS join_use_nulls = 0;

{{view "sessions"}} AS
SELECT {{words "router router_ip session collector"}}, started, {{template "null if never" "finished"}} AS ended, reason, router_key
FROM internal_sessions AS s;

-- A stream is one session's copy of a table, and the copies of one table make a line.
-- This has a row for each stream and each stretch of time in the life of its peer.
{{view "internal_stream_states"}} AS
SELECT *, {{template "stream"}} AS stream, cityHash64(router_key, peer_key, rib, family) AS line
FROM (
    SELECT session, peer_key, peer_ip, peer_asn, peer_id, peer_type, peer_rd, valid_from, valid_until, cleared,
        t.rib AS rib, t.family AS family, t.begun AS begun, t.completed AS completed, t.arrived AS arrived
    FROM internal_roster_peers FINAL ARRAY JOIN tables AS t
) AS p
{{global}}JOIN internal_sessions AS s USING session;

{{view "internal_streams"}} AS SELECT * FROM internal_stream_states WHERE valid_until = {{template "never"}};

-- Of the streams of one line, the one with the greatest rank at the moment t is shown. A
-- complete table beats one that is still coming, and a collector that speaks beats one that
-- does not. Of complete tables, the one that was heard from last is the most current. Of the
-- others, the oldest has the most routes.
--
-- FRR sends no End-of-RIB for a peer that came up after it connected. So a stream without one
-- may take over from a complete rival that has lapsed, if it is old enough to have the table.
{{define "rank" -}}
(completed <= t OR lapsed > t AND started <= maxIf(greatest(completed, lapsed - INTERVAL 5 MINUTE), greatest(completed, lapsed) <= t) OVER (PARTITION BY {{.}}),
    lapsed > t, completed <= t, if(completed <= t, toUnixTimestamp64Micro(heard), -toUnixTimestamp64Micro(started)), session)
{{- end}}

-- This is no view, because the server plans a view with parameters twice, and so doubles
-- the work with each one that is nested. The last condition lets the index skip old sessions.
{{define "shown at"}}
WITH {{.}} AS t
SELECT stream, line, cleared, arrived, started, finished, router_key, peer_asn, peer_id,
    {{words "router router_ip session collector peer_key peer_ip peer_type peer_rd rib family"}}
FROM internal_stream_states AS s
WHERE valid_from <= t AND t < valid_until AND begun <= t AND t < finished
    AND s.session {{in}} (SELECT session FROM internal_roster_sessions FINAL WHERE started <= t AND t < closed)
ORDER BY {{template "rank" "line"}} DESC
LIMIT 1 BY line
{{end}}

-- The present is a moment that no event comes after, so that it depends on no clock.
{{view "internal_shown"}} AS {{template "shown at" "toDateTime64('2199-01-01', 6, 'UTC')"}};

-- When each of the streams in the argument was the one to count the events of. A bout is streams
-- of one line that overlap in time. Its first turn has no start, and its last has no end.
--
-- Rivals that began before the oldest was complete count as complete from the start: a change
-- of stream in a burst would count some events twice. Two collectors get an event at slightly
-- different times, so a stream without End-of-RIB competes from just before its first event, and
-- a dead collector keeps its turn until just after its last. A small table and its End-of-RIB can
-- arrive in one read, with one time. Its stream takes over only after that moment.
{{define "spans"}}
WITH
    marked AS (
        SELECT line, session, peer_key, rib, family, started, heard, lapsed, finished, begun, completed,
            begun >= max(finished) OVER (PARTITION BY line ORDER BY begun, session ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS opens
        FROM {{.}}),
    bouts AS (
        SELECT *, cityHash64(line, sum(opens) OVER so_far) AS bout, argMaxIf(completed, begun, opens) OVER so_far AS first_complete
        FROM marked WINDOW so_far AS (PARTITION BY line ORDER BY begun, session)),
    rivals AS (
        SELECT bout, session, peer_key, rib, family, started, heard,
            if(b.completed < {{template "never"}}, begun, greatest(started, begun - INTERVAL 500 MILLISECOND)) AS enters,
            greatest(finished, begun + INTERVAL 1 MICROSECOND) AS leaves, greatest(b.lapsed, heard + INTERVAL 500 MILLISECOND) AS lapsed,
            if(greatest(b.completed, first_complete) < {{template "never"}} AND enters <= first_complete, enters, greatest(b.completed, enters + INTERVAL 1 MICROSECOND)) AS completed
        FROM bouts AS b),

    -- The winner can change only at these moments, which are numbered. Each stream
    -- takes part at those from its own entry to its leaving, so the work grows in line.
    moments AS (
        SELECT *, moment, dense_rank() OVER (PARTITION BY bout ORDER BY moment) AS number
        FROM rivals ARRAY JOIN arrayFilter(x -> x <= leaves, arrayDistinct([enters, completed, lapsed, leaves])) AS moment),
    contests AS (
        SELECT *, step, maxIf(moment, step = number) OVER (PARTITION BY bout, step) AS t
        FROM (SELECT *, max(number) OVER (PARTITION BY bout, session) AS last_number FROM moments)
        ARRAY JOIN range(number, if(moment = enters, last_number, number + 1)) AS step
        QUALIFY moment = enters),
    winners AS (SELECT bout, t, session, peer_key, rib, family FROM contests ORDER BY {{template "rank" "bout, t"}} DESC LIMIT 1 BY bout, t),
    turns AS (SELECT * FROM winners QUALIFY session != lagInFrame(session) OVER (PARTITION BY bout ORDER BY t ROWS 1 PRECEDING))
SELECT session, peer_key, rib, family, if(row_number() OVER turn = 1, toDateTime64(0, 6, 'UTC'), t) AS since, leadInFrame(t, 1, {{template "never"}}) OVER turn AS until
FROM turns
WINDOW turn AS (PARTITION BY bout ORDER BY t ROWS BETWEEN UNBOUNDED PRECEDING AND 1 FOLLOWING)
{{end}}

{{view "internal_spans"}} AS {{template "spans" "internal_streams"}};

-- The same for the events that are about a peer as a whole.
{{view "internal_peer_copies"}} AS
SELECT cityHash64(router_key, peer_key) AS line, session, peer_key, '' AS rib, '' AS family, started, heard, lapsed, finished, started AS begun, {{template "never"}} AS completed
FROM (SELECT session, peer_key FROM internal_roster_peers FINAL WHERE valid_until = {{template "never"}}) AS p
{{global}}JOIN internal_sessions AS s USING session;

{{view "internal_speakers"}} AS SELECT session, peer_key, since, until FROM ({{template "spans" "internal_peer_copies"}});

-- The spans of each stream, and the test of whether an event falls into one.
{{view "internal_turns"}} AS SELECT {{template "stream"}} AS spanned, groupArray((since, until)) AS spans FROM internal_spans GROUP BY spanned;
{{define "counts at"}}arrayExists(span -> span.1 <= {{.}} AND {{.}} < span.2, spans){{end}}
