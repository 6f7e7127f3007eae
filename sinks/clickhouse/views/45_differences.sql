-- Two sets of routes, side by side. The routes are first paired up as ids, which is
-- cheap, and only then are their attributes fetched.

-- What is compared with what: a line is the two streams, of which one may be 0. The router
-- and the peer add nothing to that, but let a filter on them reach the tables.
{{define "line"}}router, router_ip, peer_ip, stream_before, stream_after{{end}}

-- A router may have changed its name or address. The argument picks the side that has the say.
{{define "names of" -}}
{{range $i, $name := names "router router_ip peer_ip"}}{{if $i}}, {{end}}toLowCardinality(argMax(s.{{$name}}, {{$}})) AS {{$name}}{{end}}
{{- end}}

-- Adds before_X and after_X to each of the "pairs", for each attribute X in the argument.
-- A route that has only one side must have its id on both, so that no join loses it.
--
-- The filters between the joins also keep the server from reordering them, which would
-- put route_events in memory. With the stream in their keys as well, the joins are slower
-- but read only the streams that they need. That pays if they read every attribute.
{{define "with attributes"}}
{{- $before := "if(is_added, stream_after, stream_before)"}}{{$after := "if(is_removed, stream_before, stream_after)"}}
{{- $wide := false}}{{range .}}{{if eq . "digests"}}{{$wide = true}}{{end}}{{end}}
SELECT had.* EXCEPT (router, router_ip, peer_ip, prefix), {{from "had" "router router_ip peer_ip prefix"}},
    peer_asn, peer_type, peer_rd, peer_key, rib, family, rd, nlri_key, path_id, session
    {{- range .}}, if(is_removed, defaultValueOfArgumentType({{.}}), {{.}}) AS after_{{.}}{{end}}
FROM {{template "events"}} AS e
{{global}}JOIN (
    SELECT {{from "pairs" "router router_ip peer_ip stream_before stream_after prefix is_added is_removed id_after"}}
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
WITH
    lines AS (
        SELECT {{template "names of" "is_after"}},
            anyIf(stream, NOT is_after) AS stream_before, anyIf(cleared, NOT is_after) AS down_before,
            anyIf(stream, is_after) AS stream_after, anyIf(cleared, is_after) AS down_after
        FROM (SELECT *, false AS is_after FROM {{template "shown at" $since}} UNION ALL SELECT *, true FROM {{template "shown at" $until}}) AS s
        GROUP BY line),

    -- A stream that is not shown at a moment counts as cleared of everything.
    streams AS (
        WITH bitNot(toUInt128(0)) AS everything
        SELECT {{template "line"}}, stream, stream_before != stream_after OR down_before != down_after AS is_reset,
            if(stream = stream_before, down_before, everything) AS cleared_before, if(stream = stream_after, down_after, everything) AS cleared_after
        FROM lines ARRAY JOIN arrayDistinct([stream_before, stream_after]) AS stream),

    -- Unless its stream was reset, a route can differ only if it has an event in between.
    touched AS (
        SELECT prefix, internal_stream FROM route_events WHERE received BETWEEN least({{$since}}, {{$until}}) AND greatest({{$since}}, {{$until}})),
    candidates AS (
        SELECT prefix FROM touched
        UNION ALL
        SELECT prefix FROM route_events WHERE internal_stream {{in}} (SELECT stream FROM streams WHERE is_reset)),

    -- An announcement is summed up as its id above its digest, which is never 0.
    summaries AS (
        SELECT {{from "streams" "router router_ip peer_ip"}}, stream_before, stream_after, prefix, internal_variant, bitNot(internal_age) AS state,
            if(toUInt8(state) % 2 = 1, bitShiftLeft(toUInt128({{template "id of state"}}), 64) + bitOr(internal_digest, 1), 0) AS summary,
            received <= {{$since}} AND state >= cleared_before AS is_before,
            received <= {{$until}} AND state >= cleared_after AS is_after
        FROM {{template "events"}} AS e
        {{global}}JOIN streams ON internal_stream = stream
        WHERE received <= greatest({{$since}}, {{$until}}) AND prefix {{in}} candidates
            AND (is_reset OR cityHash64(internal_stream, prefix) {{in}} (SELECT cityHash64(internal_stream, prefix) FROM touched))),

    pairs AS (
        WITH argMaxIf(summary, state, is_before) AS before, argMaxIf(summary, state, is_after) AS after
        SELECT {{template "line"}}, prefix, before = 0 AS is_added, after = 0 AS is_removed,
            toUInt64(bitShiftRight(if(is_added, after, before), 64)) AS id_before,
            toUInt64(bitShiftRight(if(is_removed, before, after), 64)) AS id_after
        FROM summaries GROUP BY {{template "line"}}, prefix, internal_variant
        HAVING toUInt64(before) != toUInt64(after)
        SETTINGS max_bytes_before_external_group_by = 400000000)

SELECT router, router_ip, peer_ip, peer_asn, peer_type, peer_rd, peer_key, rib, family, rd, prefix, nlri_key, path_id,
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
WITH
    reporting AS (
        SELECT router_key, peer_key, left(rib, 6) FROM internal_streams WHERE finished = {{template "never"}}
        QUALIFY uniqExact(rib) OVER (PARTITION BY session, left(rib, 6)) = 2),
    lines AS (
        WITH endsWith(rib, '-pre') AS is_pre
        SELECT {{template "names of" "is_pre"}},
            anyIf(stream, is_pre) AS stream_before, anyIf(stream, NOT is_pre) AS stream_after, groupArray((stream, cleared, is_pre)) AS sides
        FROM internal_shown AS s WHERE (router_key, peer_key, left(rib, 6)) {{in}} reporting
        GROUP BY router_key, peer_key, left(rib, 6), family),
    streams AS (SELECT {{template "line"}}, side.1 AS stream, side.2 AS cleared, side.3 AS pre FROM lines ARRAY JOIN sides AS side),
    pairs AS (
        WITH {{template "id of state"}} AS id
        SELECT {{template "line"}}, prefix, NOT max(pre) AS is_added, min(pre) AS is_removed,
            if(is_added, max(id), maxIf(id, pre)) AS id_before, if(is_removed, max(id), maxIf(id, NOT pre)) AS id_after
        FROM (SELECT prefix, stream, variant, state FROM internal_routes FINAL) AS last
        {{global}}JOIN streams USING stream
        WHERE toUInt8(state) % 2 = 1 AND state >= cleared
        GROUP BY {{template "line"}}, prefix, variant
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
FROM ({{template "with attributes" names (print $shown " digests")}})
WHERE before_digests != after_digests
{{template "end view of ids" "policy_diffs"}}
