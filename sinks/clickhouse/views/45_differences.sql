-- Two sets of routes, side by side. The routes are first paired up as ids, which is
-- cheap, and only then are their attributes fetched.

-- Turns the query that follows into lists, so that a line can go by its place n in them.
-- That query gives each line's stream on either side, with the position at which it was
-- cleared, and the columns that the argument names. A name that is looked up by n costs
-- nothing until it is needed, and a filter on it still reaches the tables.
{{define "list lines" -}}
SELECT CAST((groupArray(before), groupArray(after){{range .}}, groupArray({{.}}){{end}}),
    'Tuple(before Array(Tuple(UInt64, UInt128)), after Array(Tuple(UInt64, UInt128)){{range .}}, {{.}} Array(String){{end}})')
{{- end}}
{{define "each line"}}system.one ARRAY JOIN lines.before AS before, lines.after AS after, arrayEnumerate(lines.before) AS n{{end}}

-- Adds before_X and after_X to each of the "pairs", for each attribute X in the argument.
-- A route that has only one side must have its id on both, so that no join loses it.
--
-- The filters between the joins also keep the server from reordering them, which would
-- put route_events in memory. With the stream in their keys as well, the joins are slower
-- but read only the streams that they need. That pays if they read every attribute.
{{define "with attributes"}}
{{- $before := "if(is_added, lines.after.1[n], lines.before.1[n])"}}{{$after := "if(is_removed, lines.before.1[n], lines.after.1[n])"}}
{{- $wide := false}}{{range .}}{{if eq . "digests"}}{{$wide = true}}{{end}}{{end}}
SELECT had.* EXCEPT (prefix), had.prefix AS prefix, peer_asn, rd, nlri_key, path_id
    {{- range .}}, if(is_removed, defaultValueOfArgumentType({{.}}), {{.}}) AS after_{{.}}{{end}}
FROM {{template "events"}} AS e
{{global}}JOIN (
    SELECT {{from "pairs" "prefix n is_added is_removed id_after"}}
        {{- range .}}, if(is_added, defaultValueOfArgumentType({{.}}), {{.}}) AS before_{{.}}{{end}}
    FROM {{template "events"}} AS e
    {{global}}JOIN pairs ON internal_id = id_before {{if $wide}}AND internal_stream = {{$before}}{{end}} {{if cluster}}AND e.prefix = pairs.prefix{{end}}
    WHERE bitXor(internal_stream, {{$before}}) = 0
) AS had ON internal_id = id_after {{if $wide}}AND internal_stream = {{$after}}{{end}} {{if cluster}}AND e.prefix = had.prefix{{end}}
WHERE bitXor(internal_stream, {{$after}}) = 0
SETTINGS query_plan_join_swap_table = 0
{{end}}

-- The routes that differ between two moments. They are compared by line, so a new
-- session with the same routes makes no difference.
{{view "rib_diff"}} AS
{{- $since := "{since:DateTime64(6, 'UTC')}"}}{{$until := "{until:DateTime64(6, 'UTC')}"}}
{{- $attributes := names "next_hop origin as_path origin_asn med local_pref communities large_communities ext_communities labels"}}
{{- $names := names "router router_ip peer_ip peer_type peer_rd peer_key rib family"}}
WITH
    ({{template "list lines" $names}} FROM (
        SELECT anyIf((stream, cleared), NOT is_after) AS before, anyIf((stream, cleared), is_after) AS after
            {{- range $names}}, argMax(s.{{.}}, is_after) AS {{.}}{{end}}
        FROM (SELECT *, false AS is_after FROM {{template "shown at" $since}} UNION ALL SELECT *, true FROM {{template "shown at" $until}}) AS s
        GROUP BY line)) AS lines,

    -- A stream that is not shown at a moment counts as cleared of everything.
    streams AS (
        WITH bitNot(toUInt128(0)) AS everything
        SELECT n, arrayJoin(arrayDistinct([before.1, after.1])) AS stream, before != after AS is_reset,
            if(stream = before.1, before.2, everything) AS cleared_before, if(stream = after.1, after.2, everything) AS cleared_after
        FROM {{template "each line"}}),

    -- Unless its stream was reset, a route can differ only if it has an event in between.
    touched AS (
        SELECT prefix, internal_stream FROM route_events WHERE received BETWEEN least({{$since}}, {{$until}}) AND greatest({{$since}}, {{$until}})),
    candidates AS (
        SELECT prefix FROM touched
        UNION ALL
        SELECT prefix FROM route_events WHERE internal_stream {{in}} (SELECT stream FROM streams WHERE is_reset)),

    -- An announcement is summed up as its id above its digest, which is never 0.
    summaries AS (
        SELECT prefix, n, internal_variant, bitNot(internal_age) AS state,
            if(toUInt8(state) % 2 = 1, bitShiftLeft(toUInt128({{template "id of state"}}), 64) + bitOr(internal_digest, 1), 0) AS summary,
            received <= {{$since}} AND state >= cleared_before AS is_before,
            received <= {{$until}} AND state >= cleared_after AS is_after
        FROM {{template "events"}} AS e
        {{global}}JOIN streams ON internal_stream = stream
        WHERE received <= greatest({{$since}}, {{$until}}) AND prefix {{in}} candidates
            AND (is_reset OR cityHash64(internal_stream, prefix) {{in}} (SELECT cityHash64(internal_stream, prefix) FROM touched))),

    pairs AS (
        WITH argMaxIf(summary, state, is_before) AS before, argMaxIf(summary, state, is_after) AS after
        SELECT prefix, n, before = 0 AS is_added, after = 0 AS is_removed,
            toUInt64(bitShiftRight(if(is_added, after, before), 64)) AS id_before,
            toUInt64(bitShiftRight(if(is_removed, before, after), 64)) AS id_after
        FROM summaries GROUP BY prefix, n, internal_variant
        HAVING toUInt64(before) != toUInt64(after)
        SETTINGS max_bytes_before_external_group_by = 400000000)

SELECT {{range $names}}{{if eq . "peer_type"}}peer_asn, {{end}}lines.{{.}}[n] AS {{.}}, {{end}}rd, prefix, nlri_key, path_id,
    multiIf(is_added, 'added', is_removed, 'removed', 'changed') AS change
    {{- range $attributes}}, before_{{.}}, after_{{.}}{{end}}
FROM ({{template "with attributes" $attributes}})
SETTINGS {{template "use index"}}, {{template "few from index"}};

-- Without the other view to compare with, every route would seem rejected. So a
-- peer counts only if its session has reported both, with routes or an End-of-RIB.
-- The two views may be shown from different sessions of the router.
{{template "begin view of ids" "policy_diffs"}}
{{- $shown := "next_hop origin as_path med local_pref communities large_communities ext_communities"}}
{{- $compared := names (print $shown ` next_hop_link_local as_path_text atomic_aggregate aggregator originator_id cluster_list aigp
    only_to_customer labels pmsi_tunnel tunnel_encap prefix_sid link_state unknown_attrs attr_set`)}}
{{- $names := names "router router_ip peer_ip peer_type peer_rd family session peer_key"}}
WITH
    reporting AS (
        SELECT router_key, peer_key, left(rib, 6) FROM internal_streams WHERE finished = {{template "never"}}
        QUALIFY uniqExact(rib) OVER (PARTITION BY session, left(rib, 6)) = 2),
    ({{template "list lines" names "router router_ip peer_ip peer_type peer_rd family session peer_key direction"}} FROM (
        WITH endsWith(rib, '-pre') AS pre
        SELECT anyIf((stream, cleared), pre) AS before, anyIf((stream, cleared), NOT pre) AS after, if(startsWith(rib, 'adj-in'), 'in', 'out') AS direction
            {{- range $names}}, argMax(s.{{.}}, pre) AS {{.}}{{end}}
        FROM internal_shown AS s WHERE (router_key, s.peer_key, left(rib, 6)) {{in}} reporting
        GROUP BY router_key, s.peer_key, s.family, direction)) AS lines,

    streams AS (
        SELECT n, arrayJoin([true, false]) AS pre, if(pre, before.1, after.1) AS stream, if(pre, before.2, after.2) AS cleared
        FROM {{template "each line"}}),
    pairs AS (
        WITH {{template "id of state"}} AS id
        SELECT prefix, n, NOT max(pre) AS is_added, min(pre) AS is_removed,
            if(is_added, max(id), maxIf(id, pre)) AS id_before, if(is_removed, max(id), maxIf(id, NOT pre)) AS id_after
        FROM (SELECT prefix, stream, variant, state FROM internal_routes FINAL) AS last
        {{global}}JOIN streams USING stream
        WHERE toUInt8(state) % 2 = 1 AND state >= cleared
        GROUP BY prefix, n, variant
        SETTINGS max_bytes_before_external_group_by = 400000000),

    -- Four bytes of each attribute's hash say which of them differ.
    concat({{range $i, $_ := $compared}}{{if $i}},{{end}}
        reinterpretAsFixedString(toUInt32(cityHash64(tuple({{.}})))){{end}}) AS digests

SELECT {{range names "router router_ip peer_ip"}}toLowCardinality(lines.{{.}}[n]) AS {{.}}, {{end}}peer_asn,
    {{range names "peer_type peer_rd"}}toLowCardinality(lines.{{.}}[n]) AS {{.}}, {{end}}lines.direction[n] AS direction,
    toLowCardinality(lines.family[n]) AS family, rd, prefix, nlri_key, path_id,
    multiIf(is_removed, 'rejected', is_added, 'added', 'changed') AS verdict,
    if(verdict = 'changed', arrayFilter((name, i) -> substring(before_digests, 4 * i + 1, 4) != substring(after_digests, 4 * i + 1, 4),
        [{{range $i, $_ := $compared}}{{if $i}}, {{end}}'{{.}}'{{end}}], range({{len $compared}})), []) AS changed,
    {{range names $shown}}before_{{.}} AS pre_{{.}}, after_{{.}} AS post_{{.}}, {{end}}
    toLowCardinality(lines.session[n]) AS session, lines.peer_key[n] AS peer_key
FROM ({{template "with attributes" names (print $shown " digests")}})
WHERE before_digests != after_digests
{{template "end view of ids" "policy_diffs"}}
