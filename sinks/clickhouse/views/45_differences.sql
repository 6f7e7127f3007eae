-- Two sets of routes, side by side. The routes are first paired up as ids, which is
-- cheap, and only then are their attributes fetched.

-- A router may have changed its name or address. The argument picks the side that has the say.
{{define "names of" -}}
{{range $i, $name := names "router router_ip peer_ip"}}{{if $i}}, {{end}}toLowCardinality(argMax(s.{{$name}}, {{$}})) AS {{$name}}{{end}}
{{- end}}

-- Adds before_X and after_X to each of the "pairs", for each X in .Attributes. A pair has the
-- router and the peer, so that a filter on them reaches the tables, and each side's stream
-- and id. A route that has only one side must have its id on both, so that no join loses it.
--
-- bitXor compares two streams in a way that the server cannot make part of a join. So it cannot
-- reorder the joins either, which would put route_events in memory: 8 GiB for a small difference among
-- 24,000,000 events. With .ByStream the joins are slower, but read only the streams that they need.
-- That pays if they read every attribute.
{{define "with attributes"}}
{{- $before := "if(is_added, stream_after, stream_before)"}}{{$after := "if(is_removed, stream_before, stream_after)"}}
SELECT had.* EXCEPT (router, router_ip, peer_ip, prefix), {{from "had" "router router_ip peer_ip prefix"}},
    peer_asn, peer_type, peer_rd, peer_key, rib, family, rd, nlri_key, path_id, session
    {{- range .Attributes}}, if(is_removed, defaultValueOfArgumentType({{.}}), {{.}}) AS after_{{.}}{{end}}
FROM {{template "events"}} AS e
{{global}}JOIN (
    SELECT {{from "pairs" "router router_ip peer_ip stream_before stream_after prefix is_added is_removed is_unseen id_after"}}
        {{- range .Attributes}}, if(is_added, defaultValueOfArgumentType({{.}}), {{.}}) AS before_{{.}}{{end}}
    FROM {{template "events"}} AS e
    {{global}}JOIN pairs ON internal_id = id_before {{if .ByStream}}AND internal_stream = {{$before}}{{end}} {{if not tuned}}AND e.prefix = pairs.prefix{{end}}
    WHERE bitXor(internal_stream, {{$before}}) = 0
) AS had ON internal_id = id_after {{if .ByStream}}AND internal_stream = {{$after}}{{end}} {{if not tuned}}AND e.prefix = had.prefix{{end}}
WHERE bitXor(internal_stream, {{$after}}) = 0
SETTINGS query_plan_join_swap_table = 0
{{end}}

-- The stream that each line showed at two moments, and whether the whole table was seen then.
-- "Old" is the earlier moment and "new" the later one, whichever of them the caller names first.
--
-- A table with no stream was seen to be empty if its peer was down, or if a session that would
-- have brought it had settled. At the old moment that is the table's own session, or one that
-- came before it. At the new moment it is one that had come after it, three minutes before.
{{view "internal_lines_between"}} AS
{{- $since := "{since:DateTime64(6, 'UTC')}"}}{{$until := "{until:DateTime64(6, 'UTC')}"}}
{{- $old := printf "least(%s, %s)" $since $until}}{{$new := printf "greatest(%s, %s)" $since $until}}
WITH
    moments AS (SELECT arrayJoin([{{$old}}, {{$new}}]) AS moment),
    reports AS (
        SELECT moment, session, peer_key, state, tables FROM (SELECT * FROM internal_roster_peers FINAL WHERE valid_from <= {{$new}} AND valid_until > {{$old}}) AS p
        CROSS JOIN moments WHERE valid_from <= moment AND moment < valid_until),
    -- The sessions that were open at each moment. One has settled once the dumps that it began with have ended.
    witnesses AS (
        SELECT moment, router_key, session, started, finished FROM internal_sessions CROSS JOIN moments WHERE started <= moment AND moment < finished),
    settled AS (
        SELECT router_key, groupArrayIf((moment, started, finished), NOT is_busy AND (has_tables OR started + INTERVAL 30 SECOND <= moment)) AS sure
        FROM witnesses {{global}}ANY LEFT JOIN (
            SELECT moment, session, max(arrayExists(t -> t.begun <= moment, tables)) AS has_tables,
                max(arrayExists(t -> t.begun <= moment AND moment < t.arrived, tables)) AS is_busy
            FROM reports GROUP BY ALL) AS dumps USING (moment, session)
        GROUP BY router_key),
    known_down AS (SELECT moment, router_key, peer_key FROM reports {{global}}JOIN witnesses USING (moment, session) WHERE state = 'down'),
    sides AS (
        SELECT line, router_key, peer_key::String AS peer, {{template "names of" (print "moment = " $until)}},
            anyIf(stream, NOT is_new) AS old_stream, anyIf(cleared, NOT is_new) AS old_cleared, anyIf(finished, NOT is_new) AS old_finished,
            anyIf(stream, is_new) AS new_stream, anyIf(cleared, is_new) AS new_cleared, anyIf(started, is_new) AS new_started,
            max(NOT is_new AND arrived <= moment) AS old_whole, max(is_new AND arrived <= moment) AS new_whole
        FROM (
            SELECT *, {{$old}} AS moment, false AS is_new FROM ({{template "shown at" $old}})
            UNION ALL
            SELECT *, {{$new}}, true FROM ({{template "shown at" $new}})) AS s
        GROUP BY line, router_key, peer)
SELECT line, router, router_ip, peer_ip, old_stream, old_cleared, new_stream, new_cleared,
    old_whole OR old_stream = 0 AND (({{$old}}, router_key, peer) {{in}} known_down
        OR arrayExists(w -> w.1 = {{$old}} AND (w.2 = new_started OR w.3 <= new_started), sure)) AS old_seen,
    new_whole OR new_stream = 0 AND (({{$new}}, router_key, peer) {{in}} known_down
        OR arrayExists(w -> w.1 = {{$new}} AND w.2 >= old_finished AND w.2 + INTERVAL 3 MINUTE <= w.1, sure)) AS new_seen
FROM sides {{global}}ANY LEFT JOIN settled USING router_key;

-- The routes that differ between two moments. They are compared by line, so a new
-- session with the same routes makes no difference.
{{view "rib_diff"}} AS
{{- $attributes := names "next_hop origin as_path origin_asn med local_pref communities large_communities ext_communities labels"}}
WITH
    -- The server works out a named step anew for each use, but a value only once.
    (SELECT groupArray(tuple(*)) FROM internal_lines_between(since = {{$since}}, until = {{$until}})) AS all_lines,
    lines AS (
        SELECT l.1 AS line, l.2 AS router, l.3 AS router_ip, l.4 AS peer_ip, l.5 AS old_stream, l.6 AS old_cleared, l.7 AS new_stream, l.8 AS new_cleared,
            l.9 AS old_seen, l.10 AS new_seen
        FROM (SELECT arrayJoin(all_lines) AS l)),
    streams AS (
        SELECT line, stream, stream = old_stream AS is_old_stream, stream = new_stream AS is_new_stream,
            old_stream != new_stream OR old_cleared != new_cleared AS is_reset
        FROM lines ARRAY JOIN arrayDistinct([old_stream, new_stream]) AS stream),

    -- Unless its line was reset, a route can differ only if it has an event in between. This lists
    -- a few more streams than is_reset would, but the server plans it many times over, so it must be short.
    (SELECT groupArray(stream) FROM (
        SELECT stream FROM internal_stream_states
        WHERE valid_from <= {{$new}} AND valid_until > {{$old}} AND (begun <= {{$old}} AND {{$old}} < finished OR begun <= {{$new}} AND {{$new}} < finished)
        QUALIFY max(arrayExists(x -> {{$old}} < x AND x <= {{$new}}, [valid_from, begun, completed, lapsed, finished])) OVER (PARTITION BY line))) AS unsettled,
    touched AS (
        SELECT prefix, internal_stream FROM route_events WHERE received BETWEEN {{$old}} AND {{$new}}
        UNION ALL
        SELECT prefix, internal_stream FROM route_events WHERE notEmpty(unsettled) AND internal_stream {{in}} (SELECT arrayJoin(unsettled))),
    {{template "measure touched"}},
    -- If these are a quarter of all events, a set of them takes more memory than sorting the others too.
    (SELECT count() * 4 > (SELECT count() FROM route_events) FROM touched WHERE are_many) AS are_most,

    -- A route's old events take turns from first to last, and then its new ones from last
    -- to first, since any age is greater than any state. So the two that count meet in the
    -- middle, where one row sees both. GROUP BY would take half as long again.
    turns AS (
        SELECT prefix, line, internal_variant, is_reset, received > {{$old}} OR NOT is_old_stream AS is_new,
            if(is_new, internal_age, bitNot(internal_age)) AS turn, internal_digest AS digest
        FROM {{template "events"}} AS e
        {{global}}JOIN streams ON internal_stream = stream
        WHERE received <= {{$new}} AND (is_new_stream OR NOT is_new) AND {{template "is touched" "are_most"}}),
    middles AS (
        SELECT prefix, line, is_new, turn, lagInFrame(turn) OVER around AS previous_turn, lagInFrame(digest) OVER around = digest AS is_same
        FROM turns
        WINDOW around AS (PARTITION BY prefix, line, internal_variant ORDER BY turn ROWS BETWEEN 1 PRECEDING AND 1 FOLLOWING)
        QUALIFY if(is_new, previous_turn < bitShiftLeft(toUInt128(1), 127), is_reset AND leadInFrame(turn) OVER around = 0)
        SETTINGS max_bytes_before_external_sort = 200000000, max_bytes_ratio_before_external_sort = 0),

    -- Within one stream the old state stands until a new event overrules it, which a late one may not.
    states AS (
        SELECT *, if(is_new, previous_turn, turn) AS old_state, if(is_new, bitNot(turn), 0) AS last_state,
            old_stream = new_stream AND old_state > last_state AS stands, if(stands, old_state, last_state) AS new_state
        FROM middles {{global}}JOIN lines USING line),
    differences AS (
        SELECT *, toUInt8(old_state) % 2 = 1 AND old_state >= old_cleared AS was_held, toUInt8(new_state) % 2 = 1 AND new_state >= new_cleared AS is_held,
            {{template "id of" names "old_stream old_state"}} AS old_id, {{template "id of" names "new_stream new_state"}} AS new_id
        FROM states WHERE was_held != is_held OR is_held AND NOT stands AND NOT is_same),
    pairs AS (
        WITH {{$since}} <= {{$until}} AS forwards, if(was_held, old_id, new_id) AS first_id, if(is_held, new_id, old_id) AS second_id
        SELECT router, router_ip, peer_ip, prefix, NOT (was_held OR old_seen) OR NOT (is_held OR new_seen) AS is_unseen,
            if(forwards, old_stream, new_stream) AS stream_before, if(forwards, first_id, second_id) AS id_before, NOT if(forwards, was_held, is_held) AS is_added,
            if(forwards, new_stream, old_stream) AS stream_after, if(forwards, second_id, first_id) AS id_after, NOT if(forwards, is_held, was_held) AS is_removed
        FROM differences)

SELECT router, router_ip, peer_ip, peer_asn, peer_type, peer_rd, peer_key, rib, family, rd, prefix, nlri_key, path_id,
    multiIf(is_unseen, 'unseen', is_added, 'added', is_removed, 'removed', 'changed') AS change
    {{- range $attributes}}, before_{{.}}, after_{{.}}{{end}}
FROM ({{template "with attributes" fetch $attributes false}})
SETTINGS {{template "use index"}};

-- Without the other view to compare with, every route would seem rejected. So a
-- peer counts only if its session has reported both, with routes or an End-of-RIB.
-- The two views may be shown from different sessions of the router. A route is not yet missing
-- from a table that is arriving, nor from one that may follow the session's other dumps.
{{template "begin view of ids" "policy_diffs"}}
{{- $line := "router, router_ip, peer_ip, stream_before, stream_after, pre_whole, post_whole"}}
{{- $shown := "next_hop origin as_path med local_pref communities large_communities ext_communities"}}
{{- $compared := policyNames $shown}}
WITH
    reporting AS (
        SELECT router_key, peer_key, left(rib, 6) FROM internal_streams WHERE finished = {{template "never"}}
        QUALIFY uniqExact(rib) OVER (PARTITION BY session, left(rib, 6)) = 2),
    lines AS (
        WITH endsWith(rib, '-pre') AS is_pre
        SELECT {{template "names of" "is_pre"}},
            anyIf(stream, is_pre) AS stream_before, anyIf(stream, NOT is_pre) AS stream_after, groupArray((stream, cleared, is_pre)) AS sides,
            if(stream_before = 0, max(last_arrived), maxIf(arrived, is_pre)) <= now64(6) AS pre_whole,
            if(stream_after = 0, max(last_arrived), maxIf(arrived, NOT is_pre)) <= now64(6) AS post_whole
        FROM (SELECT *, max(arrived) OVER (PARTITION BY session) AS last_arrived FROM internal_shown) AS s
        WHERE (router_key, peer_key, left(rib, 6)) {{in}} reporting
        GROUP BY router_key, peer_key, left(rib, 6), family),
    streams AS (SELECT {{$line}}, side.1 AS stream, side.2 AS cleared, side.3 AS pre FROM lines ARRAY JOIN sides AS side),
    pairs AS (
        WITH {{template "id of state"}} AS id
        SELECT {{$line}}, prefix, NOT max(pre) AS is_added, min(pre) AS is_removed, is_added AND NOT pre_whole OR is_removed AND NOT post_whole AS is_unseen,
            if(is_added, max(id), maxIf(id, pre)) AS id_before, if(is_removed, max(id), maxIf(id, NOT pre)) AS id_after
        FROM (SELECT prefix, stream, variant, state FROM internal_routes FINAL) AS last
        {{global}}JOIN streams USING stream
        WHERE toUInt8(state) % 2 = 1 AND state >= cleared
        GROUP BY {{$line}}, prefix, variant
        SETTINGS max_bytes_before_external_group_by = 400000000),

    -- Four bytes of each attribute's hash say which of them differ.
    concat({{range $i, $_ := $compared}}{{if $i}},{{end}}
        reinterpretAsFixedString(toUInt32(cityHash64(tuple({{.}})))){{end}}) AS digests

SELECT router, router_ip, peer_ip, peer_asn, peer_type, peer_rd, if(startsWith(rib, 'adj-in'), 'in', 'out') AS direction,
    family, rd, prefix, nlri_key, path_id,
    multiIf(is_removed, 'rejected', is_added, 'added', 'changed') AS verdict,
    if(verdict = 'changed', arrayFilter((name, i) -> substring(before_digests, 4 * i + 1, 4) != substring(after_digests, 4 * i + 1, 4),
        [{{range $i, $_ := $compared}}{{if $i}}, {{end}}'{{.}}'{{end}}], range({{len $compared}})), []) AS changed,
    {{range names $shown}}before_{{.}} AS pre_{{.}}, after_{{.}} AS post_{{.}}, {{end}}session, peer_key
FROM ({{template "with attributes" fetch (names (print $shown " digests")) true}})
WHERE before_digests != after_digests AND NOT is_unseen
-- The filter on the stream passes whole blocks, for which the server would switch it off.
{{template "end view of ids" "policy_diffs"}}{{if tuned}}, join_runtime_filter_blocks_to_skip_before_reenabling = 0{{end}};
