-- The routes in force.

-- A filter reaches a cluster's shards only if the innermost query does nothing but read.
{{define "events" -}}
{{if cluster}}(SELECT *, internal_id, internal_stream, internal_variant, internal_age, internal_digest FROM route_events SETTINGS {{template "use index"}}){{else}}route_events{{end}}
{{- end}}

-- What tells routes apart, in the order of by_prefix.
{{define "route"}}prefix, internal_stream, internal_variant{{end}}

-- The events up to a moment, for a query that sorts them by route. If the index on
-- received saw the moment, the server would prefer it to by_prefix, and have to sort.
{{define "up to"}}toYYYYMM(received) <= toYYYYMM({{.}}) AND identity(received) <= {{.}}{{end}}

-- The last event of each route, joined to its stream if that is shown. The argument is a
-- moment, or "" for the present, which internal_routes has ready. For a moment, the
-- server reads by_prefix in order, which it does for LIMIT BY and not for GROUP BY.
{{define "in force"}}
SELECT s.*, prefix, {{if not .}}origin_asn, next_hop, {{end}}{{template "id of state"}} AS id
FROM (
    {{if . -}}
    SELECT prefix, internal_stream AS route_stream, bitNot(internal_age) AS state
    FROM {{template "events"}} WHERE {{template "up to" .}}
    ORDER BY {{template "route"}}, internal_age LIMIT 1 BY {{template "route"}}
    {{- else -}}
    SELECT prefix, stream AS route_stream, state, origin_asn, next_hop FROM internal_routes FINAL
    {{- end}}
) AS last
{{global}}JOIN ({{template "shown at" (or . "toDateTime64('2199-01-01', 6, 'UTC')")}}) AS s ON route_stream = stream
WHERE toUInt8(state) % 2 = 1 AND state >= cleared
{{end}}

-- The columns of a route. Some are on both sides of the join, and the argument names the side to take.
{{define "route columns" -}}
{{from . "router router_ip peer_ip peer_type peer_rd rib family"}}, rd, {{from . "prefix"}}, nlri_key, path_id, {{from . "collector session"}},
    msg, idx, received, seq, late, router_time, times, unknown_tlvs, quirks, peer_asn, peer_id, `table`, action, filtered,
    labels, nlri, path_status, path_status_reason, {{from . "next_hop"}}, next_hop_link_local, origin, as_path, as_path_text,
    {{from . "origin_asn"}}, med, local_pref, communities, large_communities, ext_communities, atomic_aggregate, aggregator, originator_id, cluster_list, aigp, only_to_customer,
    pmsi_tunnel, tunnel_encap, prefix_sid, link_state, unknown_attrs,
    {{from . "peer_key"}}, srv6_sid, attr_set, rpki, rpki_reason, aspa, leak
{{- end}}

-- The server uses by_prefix only on large parts, unless it is told otherwise.
{{define "use index"}}min_table_rows_to_use_projection_index = 0{{end}}

-- These two pick out the events of the routes that a step named "touched" lists. A few
-- prefixes are looked up in the index, but many would have some in every granule. The
-- second one's argument is a condition under which it keeps the other routes too.
{{define "measure touched" -}}
(SELECT groupArray(prefix) FROM (SELECT DISTINCT prefix FROM touched LIMIT 10001)) AS some_prefixes, length(some_prefixes) > 10000 AS are_many
{{- end}}
{{define "is touched" -}}
(are_many OR prefix {{in}} (SELECT arrayJoin(some_prefixes)))
    AND ({{.}} OR cityHash64(internal_stream, prefix) {{in}} (SELECT cityHash64(internal_stream, prefix) FROM touched WHERE NOT {{.}}))
{{- end}}

-- These two go around a view that joins route_events to ids from internal_routes.
-- The second ends in a list of settings, to which the view may add.
--
-- A filter on the prefix can reach route_events in two ways. With the prefix in
-- the join's key, the server repeats it on both sides, but whole tables take
-- several times as long. A server that allows the tuned views can instead look up the ids
-- that the join has found. It takes that setting only from the outermost query, and merge() makes one.
--
-- A query sees each table as it was when the query first named it. The counts
-- name them in the reverse of the order of writing. Otherwise the roster or the
-- index could point at events that the query cannot see yet.
{{define "begin view of ids"}}{{if cluster}}{{view .}}{{else}}{{view (print "internal_" .)}}{{end}} AS {{end}}
{{define "end view of ids"}}
{{if cluster}}SETTINGS {{template "use index"}}{{else}};

{{view .}} AS SELECT * FROM merge('{{database}}', '^internal_{{.}}$')
WHERE (SELECT count() FROM internal_roster_sessions) + (SELECT count() FROM internal_roster_peers) + (SELECT count() FROM internal_routes) >= 0
SETTINGS enable_shared_storage_snapshot_in_query = 1, {{if tuned}}enable_join_runtime_filters_index_analysis = 1{{else}}{{template "use index"}}{{end}},
    query_plan_optimize_join_order_limit = 0, query_plan_join_swap_table = 0
{{- end}}
{{- end}}

-- The present's last events in full. What the other side of the join knows is taken
-- from there, so that a filter on them shrinks the hash table. Two streams can
-- have an id in common.
{{template "begin view of ids" "rib"}}
SELECT {{template "route columns" "r"}}
FROM {{template "events"}} AS e
{{global}}JOIN ({{template "in force" ""}}) AS r ON internal_id = id AND internal_stream = stream {{if not tuned}}AND e.prefix = r.prefix{{end}}
{{template "end view of ids" "rib"}};

-- A view with a parameter cannot be in merge(), so here the prefix is in the join's
-- key. That costs little in a merge join, which compares prefixes only if the ids are
-- equal. The events are in the order of their ids already, and so are not held in memory.
-- The parallel join inside leaves the ids in several streams, which are sorted at once.
{{view "rib_at"}} AS
SELECT {{template "route columns" "e"}}
FROM {{template "events"}} AS e
{{global}}JOIN (
    SELECT id, prefix, stream FROM ({{template "in force" "{at:DateTime64(6, 'UTC')}"}}) SETTINGS join_algorithm = 'parallel_hash', parallel_hash_join_threshold = 0
) AS r ON internal_id = id AND internal_stream = stream AND e.prefix = r.prefix
SETTINGS {{template "use index"}}, join_algorithm = 'full_sorting_merge';
