-- The history of the ROAs, which package internal/security/history writes. No
-- retention applies, because a ROA that is in force may have been added years ago.

CREATE TABLE IF NOT EXISTS {{local "roa_events"}} {{onCluster}} (
    time       DateTime64(6, 'UTC') CODEC(ZSTD(1)),
    action     LowCardinality(String),
    prefix     String CODEC(ZSTD(1)),
    max_length UInt8 CODEC(ZSTD(1)),
    asn        UInt32 CODEC(ZSTD(1))
) ENGINE = {{engine "MergeTree"}} PRIMARY KEY prefix ORDER BY (prefix, max_length, asn, time) SETTINGS {{durable}};
{{distributed "roa_events" "cityHash64(prefix)"}};

-- Each row says that a collector had RPKI data from time until expires.
CREATE TABLE IF NOT EXISTS {{local "internal_roa_checks"}} {{onCluster}} (
    time    DateTime64(6, 'UTC'),
    expires DateTime64(6, 'UTC')
) ENGINE = {{engine "MergeTree"}} ORDER BY time SETTINGS {{durable}};
{{distributed "internal_roa_checks" "0"}};
