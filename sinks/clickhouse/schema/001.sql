-- Version 1. A released version never changes: add a file with the next number.
-- Several collectors may run a file at once, and one may die halfway, so every
-- statement must be safe to repeat.

{{define "envelope"}}
    collector    LowCardinality(String),
    session      LowCardinality(String),
    msg          UInt64 CODEC(T64, ZSTD(1)),
    idx          UInt32 CODEC(T64, ZSTD(1)),
    router       LowCardinality(String),
    router_ip    LowCardinality(String),
    received     DateTime64(6, 'UTC') CODEC(T64, ZSTD(1)),
    seq          Nullable(UInt64) CODEC(ZSTD(1)),
    late         Bool,
    gap_msg      UInt64,
    router_time  Nullable(DateTime64(6, 'UTC')) CODEC(T64, ZSTD(1)),
    times        Tuple(
        trigger     Nullable(DateTime64(6, 'UTC')),
        export      Nullable(DateTime64(6, 'UTC')),
        adj_rib_in  Nullable(DateTime64(6, 'UTC')),
        loc_rib     Nullable(DateTime64(6, 'UTC')),
        adj_rib_out Nullable(DateTime64(6, 'UTC'))),
    unknown_tlvs Array(Tuple(type UInt16, enterprise UInt32, `index` UInt16, value String)),
    quirks       Array(String),
{{end}}

{{define "peer"}}
    peer_ip   LowCardinality(String) CODEC(ZSTD(1)),
    peer_asn  UInt32 CODEC(T64, ZSTD(1)),
    peer_id   LowCardinality(String) CODEC(ZSTD(1)),
    peer_type LowCardinality(String),
    peer_rd   LowCardinality(String),
    `table`   LowCardinality(String),
{{end}}

{{define "route key"}}
    rib      LowCardinality(String),
    family   LowCardinality(String),
    rd       LowCardinality(String),
    prefix   String CODEC(ZSTD(1)),
    nlri_key String CODEC(ZSTD(1)),
    path_id  Nullable(UInt32),
{{end}}

{{define "by session"}}
ENGINE = MergeTree PARTITION BY toYYYYMM(received) ORDER BY (session, msg, idx)
{{end}}

{{define "by time"}}
ENGINE = MergeTree PARTITION BY toYYYYMM(received) ORDER BY (received, session, msg, idx)
{{end}}

-- Sorted by prefix, in small granules, so that one prefix's state and history
-- are a few short reads. The summaries are projections because those, unlike
-- materialized views, are committed together with the rows.
CREATE TABLE IF NOT EXISTS route_events (
    {{template "envelope"}}
    {{template "peer"}}
    action LowCardinality(String),
    {{template "route key"}}
    filtered            Bool,
    labels              Array(UInt32),
    nlri                String CODEC(ZSTD(1)),
    path_status         Array(String),
    path_status_reason  LowCardinality(String),
    next_hop            LowCardinality(String) CODEC(ZSTD(1)),
    next_hop_link_local LowCardinality(String),
    origin              LowCardinality(String),
    as_path             Array(UInt32) CODEC(ZSTD(1)),
    as_path_text        String,
    origin_asn          Nullable(UInt32) CODEC(T64, ZSTD(1)),
    med                 Nullable(UInt32) CODEC(ZSTD(1)),
    local_pref          Nullable(UInt32),
    communities         Array(String) CODEC(ZSTD(1)),
    large_communities   Array(String) CODEC(ZSTD(1)),
    ext_communities     Array(String) CODEC(ZSTD(1)),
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
    INDEX by_received received TYPE minmax GRANULARITY 1,
    PROJECTION by_minute (
        SELECT toStartOfMinute(received), session, router, router_ip, peer_type, peer_rd, peer_ip, peer_id, peer_asn,
            `table`, rib, family, action, has(communities, '65535:0'), count(), min(received), max(received), max(msg)
        GROUP BY toStartOfMinute(received), session, router, router_ip, peer_type, peer_rd, peer_ip, peer_id, peer_asn,
            `table`, rib, family, action, has(communities, '65535:0')),
    PROJECTION by_peer (
        SELECT collector, session, router, router_ip, peer_type, peer_rd, peer_ip, peer_id, peer_asn,
            `table`, rib, family, min(received), max(received), max(msg)
        GROUP BY collector, session, router, router_ip, peer_type, peer_rd, peer_ip, peer_id, peer_asn,
            `table`, rib, family)
)
ENGINE = MergeTree PARTITION BY toYYYYMM(received) PRIMARY KEY prefix ORDER BY (prefix, nlri_key, msg)
SETTINGS index_granularity = 1024;

CREATE TABLE IF NOT EXISTS router_up_events (
    {{template "envelope"}}
    bmp_version Nullable(UInt8),
    sys_name    String,
    sys_descr   String,
    info        Array(String)
) {{template "by session"}};

CREATE TABLE IF NOT EXISTS router_down_events (
    {{template "envelope"}}
    reason LowCardinality(String),
    info   Array(String)
) {{template "by session"}};

CREATE TABLE IF NOT EXISTS peer_up_events (
    {{template "envelope"}}
    {{template "peer"}}
    local_ip           LowCardinality(String),
    local_port         Nullable(UInt16),
    peer_port          Nullable(UInt16),
    local_asn          Nullable(UInt32),
    local_id           LowCardinality(String),
    local_hold_time    Nullable(UInt16),
    peer_hold_time     Nullable(UInt16),
    local_capabilities Array(String),
    peer_capabilities  Array(String),
    filtered           Bool,
    admin_labels       Array(String),
    info               Array(String)
) {{template "by session"}};

CREATE TABLE IF NOT EXISTS peer_down_events (
    {{template "envelope"}}
    {{template "peer"}}
    reason           Nullable(UInt8),
    reason_text      LowCardinality(String),
    fsm_event        Nullable(UInt16),
    error_code       Nullable(UInt8),
    error_subcode    Nullable(UInt8),
    error            String,
    shutdown_message String,
    cause            LowCardinality(String),
    info             Array(String)
) {{template "by session"}};

CREATE TABLE IF NOT EXISTS end_of_rib_events (
    {{template "envelope"}}
    {{template "peer"}}
    rib    LowCardinality(String),
    family LowCardinality(String)
) {{template "by session"}};

CREATE TABLE IF NOT EXISTS stats_events (
    {{template "envelope"}}
    {{template "peer"}}
    stats Array(Tuple(code UInt16, enterprise UInt32, name String, family String, value Nullable(UInt64), raw String)) CODEC(ZSTD(1)),
    PROJECTION by_session (
        SELECT router, router_ip, session, collector, min(received), max(received) GROUP BY router, router_ip, session, collector)
) {{template "by time"}};

CREATE TABLE IF NOT EXISTS mirror_events (
    {{template "envelope"}}
    {{template "peer"}}
    pdu_type      LowCardinality(String),
    pdu           String CODEC(ZSTD(1)),
    errored       Bool,
    messages_lost Bool
) {{template "by time"}};

CREATE TABLE IF NOT EXISTS propagation_events (
    {{template "envelope"}}
    {{template "peer"}}
    {{template "route key"}}
    `format` LowCardinality(String),
    hops Array(Tuple(
        asn        UInt32,
        router_id  String,
        summary    Bool,
        received   Nullable(DateTime64(6, 'UTC')),
        sent       Nullable(DateTime64(6, 'UTC')),
        synced     Bool,
        stratum    UInt8,
        stale      Bool,
        hold_us    Nullable(Int64),
        transit_us Nullable(Int64))),
    stale       Bool,
    synced      Bool,
    total_us    Nullable(Int64),
    slowest_hop Nullable(UInt32),
    arrival_us  Nullable(Int64)
) {{template "by time"}};

CREATE TABLE IF NOT EXISTS link_delay_events (
    {{template "envelope"}}
    {{template "peer"}}
    source        LowCardinality(String),
    local_node    LowCardinality(String),
    remote_node   LowCardinality(String),
    local_ip      LowCardinality(String),
    remote_ip     LowCardinality(String),
    delay_us      Nullable(Int64),
    min_delay_us  Nullable(Int64),
    max_delay_us  Nullable(Int64),
    round_trip_us Nullable(Int64),
    jitter_us     Nullable(Int64),
    loss_percent  Nullable(Float64),
    anomalous     Bool,
    error         String
) {{template "by time"}};

CREATE TABLE IF NOT EXISTS sequence_events (
    {{template "envelope"}}
    anomaly LowCardinality(String),
    `first` UInt64,
    `last`  UInt64
) {{template "by session"}};

CREATE TABLE IF NOT EXISTS decode_error_events (
    {{template "envelope"}}
    {{template "peer"}}
    error String,
    raw   String CODEC(ZSTD(1))
) {{template "by time"}};

CREATE TABLE IF NOT EXISTS data_loss_events (
    {{template "envelope"}}
    reason LowCardinality(String),
    detail String,
    bytes  Nullable(UInt64)
) {{template "by time"}};

-- A cache for the view route_counts: how many routes a peer had once the
-- messages before next_msg were applied. Emptying it costs only time.
CREATE TABLE IF NOT EXISTS internal_checkpoints (
    router   String,
    stream   UInt64,
    cleared  UInt128,
    next_msg UInt64,
    received DateTime64(6, 'UTC'),
    routes   Int64,
    counted  DateTime DEFAULT now()
)
ENGINE = ReplacingMergeTree(next_msg) ORDER BY (stream, cleared) TTL counted + INTERVAL 7 DAY;
