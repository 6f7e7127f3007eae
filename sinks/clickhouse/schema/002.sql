-- The tables of schema 2. Several collectors may run this file at once, and one
-- may die halfway, so every statement must be safe to repeat. A change to a
-- released table needs a new version, and a step in upgrade/.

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

-- Events that the first release wrote have no key. They get that of event.Peer.Key.
{{define "peer key" -}}
peer_key LowCardinality(String) DEFAULT if(peer_type = '', '',
        lower(hex(substring(SHA256(concat(peer_type, '|', peer_rd, '|', if(peer_type = 'loc-rib', peer_id, peer_ip))), 1, 8))))
{{- end}}

{{define "by session"}}PARTITION BY toYYYYMM(received) ORDER BY (session, msg, idx) SETTINGS {{durable}}{{end}}
{{define "by time"}}PARTITION BY toYYYYMM(received) ORDER BY (received, session, msg, idx) SETTINGS {{durable}}{{end}}

CREATE TABLE IF NOT EXISTS {{local "schema_versions"}} {{onCluster}} (
    version UInt32, views String, cluster String, applied DateTime64(6, 'UTC') DEFAULT now64(6)
) ENGINE = {{engine "MergeTree"}} ORDER BY version SETTINGS {{durable}};
{{distributed "schema_versions" "version"}};

CREATE TABLE IF NOT EXISTS {{local "router_up_events"}} {{onCluster}} (
    {{template "envelope"}}
    bmp_version Nullable(UInt8),
    sys_name    String,
    sys_descr   String,
    info        Array(String),
    named       Bool
) ENGINE = {{engine "MergeTree"}} {{template "by session"}};
{{distributed "router_up_events" "cityHash64(router)"}};

CREATE TABLE IF NOT EXISTS {{local "router_down_events"}} {{onCluster}} (
    {{template "envelope"}}
    reason LowCardinality(String),
    info   Array(String)
) ENGINE = {{engine "MergeTree"}} {{template "by session"}};
{{distributed "router_down_events" "cityHash64(router)"}};

CREATE TABLE IF NOT EXISTS {{local "peer_up_events"}} {{onCluster}} (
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
    info               Array(String),
    {{template "peer key"}}
) ENGINE = {{engine "MergeTree"}} {{template "by session"}};
{{distributed "peer_up_events" "cityHash64(router)"}};

CREATE TABLE IF NOT EXISTS {{local "peer_down_events"}} {{onCluster}} (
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
    info             Array(String),
    {{template "peer key"}}
) ENGINE = {{engine "MergeTree"}} {{template "by session"}};
{{distributed "peer_down_events" "cityHash64(router)"}};

CREATE TABLE IF NOT EXISTS {{local "end_of_rib_events"}} {{onCluster}} (
    {{template "envelope"}}
    {{template "peer"}}
    rib    LowCardinality(String),
    family LowCardinality(String),
    {{template "peer key"}}
) ENGINE = {{engine "MergeTree"}} {{template "by session"}};
{{distributed "end_of_rib_events" "cityHash64(router)"}};

CREATE TABLE IF NOT EXISTS {{local "stats_events"}} {{onCluster}} (
    {{template "envelope"}}
    {{template "peer"}}
    stats Array(Tuple(code UInt16, enterprise UInt32, name String, family String, value Nullable(UInt64), raw String)) CODEC(ZSTD(1)),
    {{template "peer key"}},
    PROJECTION by_session (
        SELECT router, router_ip, session, collector, min(received), max(received) GROUP BY router, router_ip, session, collector)
) ENGINE = {{engine "MergeTree"}} {{template "by time"}};
{{distributed "stats_events" "cityHash64(router)"}};

CREATE TABLE IF NOT EXISTS {{local "mirror_events"}} {{onCluster}} (
    {{template "envelope"}}
    {{template "peer"}}
    pdu_type      LowCardinality(String),
    pdu           String CODEC(ZSTD(1)),
    errored       Bool,
    messages_lost Bool,
    {{template "peer key"}},
    `update` String
) ENGINE = {{engine "MergeTree"}} {{template "by time"}};
{{distributed "mirror_events" "cityHash64(router)"}};

CREATE TABLE IF NOT EXISTS {{local "propagation_events"}} {{onCluster}} (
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
    arrival_us  Nullable(Int64),
    {{template "peer key"}}
) ENGINE = {{engine "MergeTree"}} {{template "by time"}};
{{distributed "propagation_events" "cityHash64(router)"}};

CREATE TABLE IF NOT EXISTS {{local "link_delay_events"}} {{onCluster}} (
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
    error         String,
    {{template "peer key"}}
) ENGINE = {{engine "MergeTree"}} {{template "by time"}};
{{distributed "link_delay_events" "cityHash64(router)"}};

CREATE TABLE IF NOT EXISTS {{local "sequence_events"}} {{onCluster}} (
    {{template "envelope"}}
    anomaly LowCardinality(String),
    `first` UInt64,
    `last`  UInt64
) ENGINE = {{engine "MergeTree"}} {{template "by session"}};
{{distributed "sequence_events" "cityHash64(router)"}};

CREATE TABLE IF NOT EXISTS {{local "decode_error_events"}} {{onCluster}} (
    {{template "envelope"}}
    {{template "peer"}}
    error String,
    raw   String CODEC(ZSTD(1)),
    {{template "peer key"}}
) ENGINE = {{engine "MergeTree"}} {{template "by time"}};
{{distributed "decode_error_events" "cityHash64(router)"}};

CREATE TABLE IF NOT EXISTS {{local "data_loss_events"}} {{onCluster}} (
    {{template "envelope"}}
    reason LowCardinality(String),
    detail String,
    bytes  Nullable(UInt64),
    sessions Array(String)
) ENGINE = {{engine "MergeTree"}} {{template "by time"}};
{{distributed "data_loss_events" "cityHash64(router)"}};

CREATE TABLE IF NOT EXISTS {{local "alert_events"}} {{onCluster}} (
    {{template "envelope"}}
    {{template "peer"}}
    {{template "route key"}}
    kind       LowCardinality(String),
    as_path    Array(UInt32),
    origin_asn Nullable(UInt32),
    rule       String,
    {{template "peer key"}}
) ENGINE = {{engine "MergeTree"}} {{template "by time"}};
{{distributed "alert_events" "cityHash64(router)"}};

-- A row for each session that this schema's collectors have written to. Those
-- that run as a service renew it every few seconds; for a recording, spoke is 0.
-- process tells apart collectors that share a name. Retention adds a row with
-- expired, which hides the session while its events are being deleted.
CREATE TABLE IF NOT EXISTS {{local "internal_heartbeats"}} {{onCluster}} (
    session String,
    process String,
    spoke   DateTime64(6, 'UTC'),
    expired Bool
) ENGINE = {{engine "ReplacingMergeTree" "spoke"}} ORDER BY (session, expired) SETTINGS {{durable}};
{{distributed "internal_heartbeats" "cityHash64(session)"}};
