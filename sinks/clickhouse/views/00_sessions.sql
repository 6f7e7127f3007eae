-- What no single collector can know: who has fallen silent, and which of several copies of
-- a router's table is shown. Views named internal_* may change freely. IN and JOIN are
-- GLOBAL on a cluster.
--
-- Most of the time of a lookup goes into planning it, and the server plans a view within a
-- view once more for each level. So the steps of the lookups are templates, and not views.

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
{{define "sessions"}}
    SELECT session, collector, router, router_ip, bgp_id, started, heard, last_beat, missed, closed,
        argMax(s.router_key, (left(s.router_key, 1), started)) OVER same_address AS address_key,
        if(startsWith(s.router_key, 'bgp') AND NOT startsWith(address_key, 'name'), s.router_key, address_key) AS router_key,
        ifNull(silence, {{template "never"}}) AS lapsed,
        if(silence IS NULL,
            arrayFirstOrNull(next -> next >= heard - INTERVAL 10 SECOND, groupArray(started) OVER (same_address ORDER BY started ROWS BETWEEN 1 FOLLOWING AND 20 FOLLOWING)),
            arrayFirstOrNull(next -> next.closed + INTERVAL 1 MINUTE > least(closed, now64(6)), successors).started) AS replaced,
        assumeNotNull(least(closed, replaced, if(silence < now64(6) - INTERVAL 5 MINUTE, greatest(silence, heard) + INTERVAL 5 MINUTE, NULL))) AS finished,
        multiIf(finished = closed, s.reason, finished = ifNull(replaced, closed), 'replaced', 'collector-silent') AS reason
    FROM internal_roster_sessions AS s FINAL
    {{global}}ANY LEFT JOIN (
        SELECT session AS beating, max(expired) AS is_expired, max(spoke) AS last_beat,
            toNullable(if(toUInt32(max(spoke)) > 0 AND max(spoke) < now64(6) - INTERVAL 20 SECOND, max(spoke), {{template "never"}})) AS silence
        FROM internal_heartbeats GROUP BY session) AS heartbeats ON beating = session
    WHERE NOT ifNull(is_expired, false)
    WINDOW same_address AS (PARTITION BY router, router_ip)
{{- end}}

{{view "internal_sessions"}} AS {{template "sessions"}};

{{view "sessions"}} AS
SELECT router, router_ip, session, collector, started, {{template "null if never" "finished"}} AS ended, reason, router_key FROM internal_sessions;

-- A stream is one session's copy of a table, and the copies of one table make a line.
-- This has a row for each stream and each stretch of time in the life of its peer. On a
-- cluster, the subquery keeps the shards from running the joins, which they get wrong.
{{define "line"}}cityHash64(router_key, peer_key, rib, family)::UInt64{{end}}
{{define "from streams" -}}
FROM {{if cluster}}(SELECT * FROM internal_roster_peers FINAL) AS p{{else}}internal_roster_peers AS p FINAL{{end}}
ARRAY JOIN tables.rib AS rib, tables.family AS family, tables.begun AS begun, tables.completed AS completed, tables.arrived AS arrived
{{global}}JOIN ({{template "sessions"}}) AS s USING session
{{- end}}

{{view "internal_stream_states"}} AS
SELECT {{template "stream"}} AS stream, {{template "line"}} AS line, session, router, router_ip, router_key, started, heard, lapsed, finished,
    peer_key, peer_ip, peer_asn, peer_id, peer_type, peer_rd, valid_from, valid_until, cleared, rib, family, begun, completed, arrived, reason
{{template "from streams"}};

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

-- The streams that are shown at a moment. The last condition lets the index skip old sessions.
{{define "shown at"}}
WITH {{.}} AS t
SELECT {{template "stream"}} AS stream, {{template "line"}} AS line, cleared, arrived, started, finished,
    router_key, router, router_ip, session, collector, peer_key, peer_ip, peer_asn, peer_id, peer_type, peer_rd, rib, family
{{template "from streams"}}
WHERE valid_from <= t AND t < valid_until AND begun <= t AND t < finished
    AND p.session {{in}} (SELECT session FROM internal_roster_sessions FINAL WHERE started <= t AND t < closed)
ORDER BY {{template "rank" "line"}} DESC
LIMIT 1 BY line
{{end}}

-- The present is a moment that no event comes after, so that it depends on no clock.
{{view "internal_shown"}} AS {{template "shown at" "toDateTime64('2199-01-01', 6, 'UTC')"}};

-- When each of the "copies" was the one to count the events of. Its column "copy" names it.
-- A bout is copies of one line that overlap in time. Its first turn has no start, and its last has no end.
--
-- Rivals that began before the oldest was complete count as complete from the start: a change
-- of stream in a burst would count some events twice. Two collectors get an event at slightly
-- different times, so a stream without End-of-RIB competes from just before its first event, and
-- a dead collector keeps its turn until just after its last. A small table and its End-of-RIB can
-- arrive in one read, with one time. Its stream takes over only after that moment.
{{define "turns"}}
    marked AS (
        SELECT *, begun >= max(finished) OVER (PARTITION BY line ORDER BY begun, session ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS opens FROM copies),
    rivals AS (
        WITH argMaxIf(m.completed, begun, opens) OVER so_far AS first_complete
        SELECT cityHash64(line, sum(opens) OVER so_far) AS bout, copy, session, started, heard,
            if(m.completed < {{template "never"}}, begun, greatest(started, begun - INTERVAL 500 MILLISECOND)) AS enters,
            greatest(finished, begun + INTERVAL 1 MICROSECOND) AS leaves, greatest(m.lapsed, heard + INTERVAL 500 MILLISECOND) AS lapsed,
            if(greatest(m.completed, first_complete) < {{template "never"}} AND enters <= first_complete, enters, greatest(m.completed, enters + INTERVAL 1 MICROSECOND)) AS completed
        FROM marked AS m WINDOW so_far AS (PARTITION BY line ORDER BY begun, session)),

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
    winners AS (SELECT bout, t, copy FROM contests ORDER BY {{template "rank" "bout, t"}} DESC LIMIT 1 BY bout, t),
    handovers AS (SELECT * FROM winners QUALIFY copy != lagInFrame(copy) OVER (PARTITION BY bout ORDER BY t ROWS 1 PRECEDING)),
    turns AS (
        SELECT copy, if(row_number() OVER turn = 1, toDateTime64(0, 6, 'UTC'), t) AS since, leadInFrame(t, 1, {{template "never"}}) OVER turn AS until
        FROM handovers WINDOW turn AS (PARTITION BY bout ORDER BY t ROWS BETWEEN UNBOUNDED PRECEDING AND 1 FOLLOWING))
{{- end}}

{{view "internal_spans"}} AS
WITH
    copies AS (SELECT stream AS copy, line, session, started, heard, lapsed, finished, begun, completed FROM internal_streams),
    {{- template "turns"}}
SELECT copy AS stream, since, until FROM turns;

{{define "present peers"}}(SELECT * FROM internal_roster_peers FINAL WHERE valid_until = {{template "never"}}) AS p{{end}}

-- The same for the events that are about a peer as a whole.
{{view "internal_speakers"}} AS
WITH
    copies AS (
        SELECT (session::String, peer_key::String) AS copy, cityHash64(router_key, peer_key)::UInt64 AS line,
            session, started, heard, lapsed, finished, started AS begun, {{template "never"}} AS completed
        FROM {{template "present peers"}} {{global}}JOIN internal_sessions AS s USING session),
    {{- template "turns"}}
SELECT copy.1 AS session, copy.2 AS peer_key, since, until FROM turns;

-- The spans of each stream, and the test of whether an event falls into one.
{{view "internal_turns"}} AS SELECT stream AS spanned, groupArray((since, until)) AS spans FROM internal_spans GROUP BY spanned;
{{define "counts at"}}arrayExists(span -> span.1 <= {{.}} AND {{.}} < span.2, spans){{end}}
