-- The routes in force.

-- A filter reaches a cluster's shards only if the innermost query does nothing but read.
{{define "events" -}}
{{if cluster}}(SELECT *, internal_id, internal_stream, internal_variant FROM route_events SETTINGS {{template "use index"}}){{else}}route_events{{end}}
{{- end}}

-- The last event of each route, joined to its stream if that is shown. The
-- argument is a moment, or "" for the present, which internal_routes has ready.
{{define "in force"}}
SELECT s.*, prefix, {{if not .}}origin_asn, next_hop, {{end}}{{template "id of state"}} AS id
FROM (
    {{if . -}}
    SELECT prefix, internal_stream AS route_stream, max({{template "state"}}) AS state
    FROM {{template "events"}} WHERE received <= {{.}} GROUP BY prefix, internal_stream, internal_variant
    {{- else -}}
    SELECT prefix, stream AS route_stream, state, origin_asn, next_hop FROM internal_routes FINAL
    {{- end}}
) AS last
{{global}}JOIN {{if .}}{{template "shown at" .}}{{else}}internal_shown{{end}} AS s ON route_stream = stream
WHERE toUInt8(state) % 2 = 1 AND state >= cleared
{{end}}

-- The columns of a route. The first argument names the table that has those which are most
-- often searched by, and the second the table that has the rest of the route's stream.
{{define "route columns" -}}
{{$route := index . 0}}{{$stream := index . 1 -}}
{{from $route "router"}}, {{from $stream "router_ip"}}, {{from $route "peer_ip"}}, {{from $stream "peer_type peer_rd rib family"}},
    rd, {{from $route "prefix"}}, nlri_key, path_id, {{from $stream "collector session"}},
    msg, idx, received, seq, late, router_time, times, unknown_tlvs, quirks, peer_asn, peer_id, `table`, action, filtered,
    labels, nlri, path_status, path_status_reason, {{from $route "next_hop"}}, next_hop_link_local, origin, as_path, as_path_text,
    {{from $route "origin_asn"}}, med, local_pref, communities, large_communities, ext_communities, atomic_aggregate, aggregator, originator_id, cluster_list, aigp, only_to_customer,
    pmsi_tunnel, tunnel_encap, prefix_sid, link_state, unknown_attrs,
    {{from $stream "peer_key"}}, srv6_sid, attr_set, rpki, rpki_reason, aspa, leak
{{- end}}

-- The present's last events in full. What the other side of the join knows is taken
-- from there, so that a filter on them shrinks the hash table. Two streams can
-- have an id in common; bitXor compares them without adding to the join's key.
{{define "routes"}}
SELECT {{template "route columns" names "r r"}}
FROM {{template "events"}} AS e
{{global}}JOIN ({{template "in force" ""}}) AS r ON internal_id = id {{if cluster}}AND e.prefix = r.prefix{{end}}
WHERE bitXor(internal_stream, stream) = 0
{{end}}

-- The server uses by_prefix only on large parts, unless it is told otherwise.
{{define "use index"}}min_table_rows_to_use_projection_index = 0{{end}}

-- A filter on the prefix can reach route_events in two ways. With the prefix in
-- the join's key, the server repeats it on both sides, but whole tables take
-- twice as long. One server can instead look up the ids that the join has found.
-- It takes that setting only from the outermost query, and merge() makes one.
--
-- A query sees each table as it was when the query first named it. The two counts
-- name them in the reverse of the order of writing. Otherwise an End-of-RIB or the
-- index could point at events that the query cannot see yet.
{{if cluster}}
{{view "rib"}} AS {{template "routes"}} SETTINGS {{template "use index"}};
{{else}}
{{view "internal_rib"}} AS {{template "routes"}};

{{view "rib"}} AS SELECT * FROM merge('{{database}}', '^internal_rib$')
WHERE (SELECT count() FROM end_of_rib_events) + (SELECT count() FROM internal_routes) >= 0
SETTINGS enable_shared_storage_snapshot_in_query = 1, enable_join_runtime_filters_index_analysis = 1,
    query_plan_optimize_join_order_limit = 0, query_plan_join_swap_table = 0;
{{end}}

-- Each event is joined to the greatest state that its route had reached. With the
-- lowest bit set, that state matches no event if the route was withdrawn.
--
-- The shape lets the server choose where to start. It starts from the side that it
-- expects to be smaller, and narrows the other to the prefixes found there. Both sides
-- read the bare table, so a search by an attribute tips the balance towards the
-- few events that match. A filter on the join's key narrows both sides alike, which is
-- why it has the router and the peer, though a stream has only one of each. The
-- streams come last, in a kind of join that the server does not reorder.
--
-- The server estimates a filtered side only if it reads a column that has statistics,
-- so origin_asn is always read. The last setting keeps the sizes that one query met
-- from misleading the server about the next.
{{$at := "{at:DateTime64(6, 'UTC')}"}}
{{$key := "router, peer_ip, prefix, internal_stream"}}
{{view "rib_at"}} AS
SELECT {{template "route columns" names "e s"}}
FROM (
    SELECT events.*
    FROM (SELECT *, internal_stream, {{template "state"}} AS state FROM {{template "events"}}) AS events
    {{global}}JOIN (
        SELECT {{$key}}, bitOr(maxIf({{template "state"}}, received <= {{$at}}), 1) AS state
        FROM {{template "events"}} GROUP BY {{$key}}, internal_variant
    ) AS last USING ({{$key}}, state)
) AS e
{{global}}SEMI LEFT JOIN {{template "shown at" $at}} AS s ON internal_stream = stream
WHERE state >= cleared + 0 * isNull(origin_asn)
SETTINGS {{template "use index"}}, collect_hash_table_stats_during_joins = 0;

-- What must differ for an announcement to be a change. The verdicts are left
-- out, since they are the collector's and not the router's.
{{define "digest" -}}
cityHash64(labels, nlri, path_status, path_status_reason, next_hop, next_hop_link_local, origin, as_path, as_path_text,
    communities, large_communities, ext_communities, atomic_aggregate, originator_id, cluster_list, pmsi_tunnel, tunnel_encap,
    prefix_sid, link_state, attr_set, unknown_attrs, aggregator.address,
    {{range $i, $_ := names "med local_pref aggregator.asn aigp only_to_customer"}}{{if $i}}, {{end}}ifNull(toInt64({{.}}), -1){{end}})
{{- end}}

-- The attributes that are shown side by side, as one string, and the way back from it.
-- An aggregate function keeps a string ten times as cheaply as the values one by one.
{{define "packed" -}}
toJSONString((next_hop, origin, as_path, origin_asn, med, local_pref, communities, large_communities, ext_communities, labels))
{{- end}}
{{define "unpacked" -}}
JSONExtract({{.}}, 'Tuple(next_hop String, origin String, as_path Array(UInt32), origin_asn Nullable(UInt32), med Nullable(UInt32),
    local_pref Nullable(UInt32), communities Array(String), large_communities Array(String), ext_communities Array(String), labels Array(UInt32))')
{{- end}}

-- The routes that differ between two moments. They are compared by line, so a
-- new session with the same routes makes no difference. If a stream is shown at
-- both moments, with no Peer Down between, only routes with events between matter.
{{view "rib_diff"}} AS
{{- $attributes := names "next_hop origin as_path origin_asn med local_pref communities large_communities ext_communities labels"}}
WITH
    sides AS (
        SELECT stream, line, any(s.peer_ip) AS address,
            argMax(any(s.router), max(is_after)) OVER whole AS name, argMax(any(s.router_ip), max(is_after)) OVER whole AS name_ip,
            minOrNullIf(cleared, NOT is_after) AS cleared_before, minOrNullIf(cleared, is_after) AS cleared_after
        FROM (
            SELECT *, false AS is_after FROM {{template "shown at" "{since:DateTime64(6, 'UTC')}"}}
            UNION ALL
            SELECT *, true FROM {{template "shown at" "{until:DateTime64(6, 'UTC')}"}}) AS s
        GROUP BY stream, line
        WINDOW whole AS (PARTITION BY line)),
    events AS (
        SELECT *, {{template "state"}} AS state,
            ifNull(received <= {{template "since"}} AND state >= cleared_before, false) AS is_before,
            ifNull(received <= {{template "until"}} AND state >= cleared_after, false) AS is_after
        FROM (SELECT *, internal_stream, internal_variant FROM route_events WHERE received <= greatest({{template "since"}}, {{template "until"}})) AS e
        {{global}}JOIN sides ON internal_stream = stream
        WHERE isDistinctFrom(cleared_before, cleared_after) OR cityHash64(internal_stream, prefix) {{in}} (
            SELECT cityHash64(internal_stream, prefix) FROM route_events
            WHERE received BETWEEN least({{template "since"}}, {{template "until"}}) AND greatest({{template "since"}}, {{template "until"}}))),
    compared AS (
        WITH if(action = 'announce', bitOr({{template "digest"}}, 1), 0) AS digest, {{template "packed"}} AS packed
        SELECT name, address, rib, family, prefix, any(name_ip) AS last_ip, argMax(peer_asn, received) AS last_asn,
            {{range names "peer_type peer_rd peer_key rd nlri_key path_id"}}any({{.}}) AS any_{{.}}, {{end}}
            argMaxIf(packed, state, is_before) AS packed_before,
            argMaxIf(packed, state, is_after) AS packed_after,
            argMaxIf(digest, state, is_before) AS before,
            argMaxIf(digest, state, is_after) AS after
        FROM events
        GROUP BY line, internal_variant, name, address, rib, family, prefix
        SETTINGS max_bytes_before_external_group_by = 400000000),
    {{template "unpacked" "packed_before"}} AS had,
    {{template "unpacked" "packed_after"}} AS got
SELECT name AS router, last_ip AS router_ip, address AS peer_ip, last_asn AS peer_asn, any_peer_type AS peer_type, any_peer_rd AS peer_rd,
    any_peer_key AS peer_key, rib, family, any_rd AS rd, prefix, any_nlri_key AS nlri_key, any_path_id AS path_id,
    multiIf(before = 0, 'added', after = 0, 'removed', 'changed') AS change
    {{- range $attributes}}, had.{{.}} AS before_{{.}}, got.{{.}} AS after_{{.}}{{end}}
FROM compared
WHERE before != after
SETTINGS {{template "use index"}};
