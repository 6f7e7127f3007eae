-- route_events has every event, in the order of arrival, which is cheap to write and
-- compresses well. Two narrow copies are in the order of routes. The projection
-- by_prefix has every event too, and answers for the past. The table internal_routes
-- keeps only each route's last event, so the present costs no more as the history grows.

-- A stream is one view and family of one peer, within one session.
{{define "stream"}}cityHash64(session, peer_key, rib, family)::UInt64{{end}}

-- What tells apart the routes of one stream that have the same prefix.
{{define "variant"}}if(rd = '' AND nlri_key = '' AND path_id IS NULL, 0, cityHash64(rd, nlri_key, ifNull(toInt64(path_id), -1)))::UInt64{{end}}

-- An event's place in its session, as one number. A late event goes before the
-- message that ended its gap, by sequence number. From the top, the number has
-- 38 bits of the message that it goes with, 32 of the sequence number, 38 of how
-- many messages later it came, 19 of idx, and one bit that is left for "state".
{{define "position" -}}
{{$place := "if(late, least(gap_msg, msg), msg)" -}}
(bitShiftLeft(toUInt128({{$place}}), 90) + bitShiftLeft(toUInt128(if(late, toUInt32(ifNull(seq, 0)), 0xFFFFFFFF)), 58)
    + (bitShiftLeft(toUInt64(msg - {{$place}}), 19) + idx) * 2)
{{- end}}

-- A route is in force if the greatest state of its events is odd.
{{define "state"}}({{template "position"}} + (action = 'announce')){{end}}

{{define "msg of"}}(toUInt64(bitShiftRight({{.}}, 90)) + bitShiftRight(bitAnd(toUInt64({{.}}), 0x3FFFFFFFFFFFFFF), 20)){{end}}

-- A number for each event, which keeps a stream's events together and in order,
-- and the same for the event that has a given stream and state.
{{define "id"}}internal_stream + bitShiftLeft(msg, 19) + idx{{end}}
{{define "id of" -}}
{{$stream := index . 0}}{{$state := index . 1 -}}
({{$stream}} + bitShiftLeft({{template "msg of" $state}}, 19) + bitShiftRight(bitAnd(toUInt64({{$state}}), 0xFFFFF), 1))
{{- end}}
{{define "id of state"}}{{template "id of" names "stream state"}}{{end}}

-- What must differ for an announcement to be a change. The verdicts are left
-- out, since they are the collector's and not the router's. This is stored with
-- each event, so it can change only together with the schema.
{{define "digest" -}}
cityHash64(labels, nlri, path_status, path_status_reason, next_hop, next_hop_link_local, origin, as_path, as_path_text,
    communities, large_communities, ext_communities, atomic_aggregate, originator_id, cluster_list, pmsi_tunnel, tunnel_encap,
    prefix_sid, link_state, attr_set, unknown_attrs, tupleElement(aggregator, 2),
    {{range $i, $_ := names "med local_pref tupleElement(aggregator,1) aigp only_to_customer"}}{{if $i}}, {{end}}ifNull(toInt64({{.}}), -1){{end}})
{{- end}}

-- The argument is the table's name, which differs during an upgrade.
--
-- The index and the summaries are projections because those are committed together
-- with the rows. A merge of these many columns costs more than their insert, so parts
-- wait until many can be merged at once. Smaller granules would make it cheaper to
-- fetch scattered events, but those of 1024 rows make a merge half as dear again.
-- A projection ignores the codecs of its columns, and takes the table's default. With
-- ZSTD an event takes 7 bytes less than with LZ4, and rib_at about a tenth longer.
--
-- internal_age is the state upside down. It puts each route's last event first in
-- by_prefix, which the server reads twice as fast forwards as backwards. It picks
-- whichever source has fewer granules to read, so those of by_prefix are the larger.
{{define "route table"}}
CREATE TABLE IF NOT EXISTS {{local .}} {{onCluster}} (
    {{template "envelope"}}
    {{template "peer"}}
    action LowCardinality(String),
    {{template "route key"}}
    filtered            Bool,
    labels              Array(UInt32),
    nlri                String,
    path_status         Array(String),
    path_status_reason  LowCardinality(String),
    next_hop            LowCardinality(String),
    next_hop_link_local LowCardinality(String),
    origin              LowCardinality(String),
    as_path             Array(UInt32) CODEC(ZSTD(1)),
    as_path_text        String,
    origin_asn          Nullable(UInt32) CODEC(T64, ZSTD(1)),
    med                 Nullable(UInt32) CODEC(ZSTD(1)),
    local_pref          Nullable(UInt32),
    communities         Array(String) CODEC(ZSTD(1)),
    large_communities   Array(String) CODEC(ZSTD(1)),
    ext_communities     Array(String),
    atomic_aggregate    Bool,
    aggregator          Tuple(asn Nullable(UInt32), address String),
    originator_id       LowCardinality(String),
    cluster_list        Array(String),
    aigp                Nullable(UInt64),
    only_to_customer    Nullable(UInt32),
    pmsi_tunnel         String,
    tunnel_encap        String,
    prefix_sid          String,
    link_state          String,
    unknown_attrs       Array(Tuple(code UInt8, flags UInt8, value String)),
    {{template "peer key"}},
    srv6_sid            String,
    attr_set            String,
    rpki                LowCardinality(String),
    rpki_reason         LowCardinality(String),
    aspa                LowCardinality(String),
    leak                Bool,
    internal_stream     UInt64 MATERIALIZED {{template "stream"}},
    internal_variant    UInt64 MATERIALIZED {{template "variant"}},
    internal_id         UInt64 MATERIALIZED {{template "id"}} CODEC(Delta, ZSTD(1)),
    internal_age        UInt128 MATERIALIZED bitNot({{template "state"}}) CODEC(ZSTD(1)),
    internal_digest     UInt64 MATERIALIZED {{template "digest"}} CODEC(ZSTD(1)),
    INDEX by_received received TYPE minmax GRANULARITY 1,
    PROJECTION by_prefix (
        SELECT _part_offset, received, internal_digest, peer_asn, origin_asn, rd, nlri_key, path_id
        ORDER BY prefix, internal_stream, internal_variant, internal_age) WITH SETTINGS (index_granularity = 8192),
    PROJECTION by_minute (
        SELECT toStartOfMinute(received), session, router, router_ip, peer_key, peer_type, peer_rd, peer_ip, peer_id, peer_asn,
            `table`, rib, family, action, has(communities, '65535:0'), count(), min(received), max(received), max(msg)
        GROUP BY toStartOfMinute(received), session, router, router_ip, peer_key, peer_type, peer_rd, peer_ip, peer_id, peer_asn,
            `table`, rib, family, action, has(communities, '65535:0')),
    PROJECTION by_peer (
        SELECT collector, session, router, router_ip, peer_key, peer_type, peer_rd, peer_ip, peer_id, peer_asn,
            `table`, rib, family, min(received), max(received), max(msg)
        GROUP BY collector, session, router, router_ip, peer_key, peer_type, peer_rd, peer_ip, peer_id, peer_asn,
            `table`, rib, family)
)
ENGINE = {{engine "MergeTree"}} PARTITION BY toYYYYMM(received) ORDER BY internal_id
SETTINGS {{durable}}, index_granularity = 2048, min_compress_block_size = 32768, min_parts_to_merge_at_once = 16, merge_selector_base = 8, merge_max_block_size = 65536,
    default_compression_codec = 'ZSTD(1)',
    string_serialization_version = 'single_stream', nullable_serialization_version = 'allow_sparse', auto_statistics_types = '';
{{distributed . "cityHash64(router)"}};
{{end}}

{{template "route table" "route_events"}}

-- It is harmless to insert a row twice, so this table needs no exactly-once
-- check, and any doubt is settled by inserting again. It repeats the two
-- attributes that are small and most often searched for, and a cluster shards it
-- by router.
--
-- Every part and every overruled row slows FINAL down. Left to itself, the server would
-- keep such rows until they were four times as many as the routes, or for weeks. A
-- trickle of inserts keeps its own small part young, and so forces few large merges.
CREATE TABLE IF NOT EXISTS {{local "internal_routes"}} {{onCluster}} (
    prefix     String,
    stream     UInt64,
    variant    UInt64,
    state      UInt128,
    origin_asn Nullable(UInt32) CODEC(T64, LZ4),
    next_hop   LowCardinality(String),
    router     LowCardinality(String)
) ENGINE = {{engine "ReplacingMergeTree" "state"}} PRIMARY KEY prefix ORDER BY (prefix, stream, variant)
SETTINGS {{durable}}, index_granularity = 4096, merge_selector_base = 3, min_age_to_force_merge_seconds = 30,
    string_serialization_version = 'single_stream', auto_statistics_types = '';
{{distributed "internal_routes" "cityHash64(router)"}};

-- The rows of internal_routes for the events in the table that is named.
{{define "index rows" -}}
SELECT prefix, internal_stream AS stream, internal_variant AS variant, bitNot(internal_age) AS state, origin_asn, next_hop, router FROM {{.}}
{{- end}}

CREATE MATERIALIZED VIEW IF NOT EXISTS internal_route_indexer {{onCluster}} TO {{local "internal_routes"}} AS
{{template "index rows" (local "route_events")}};
