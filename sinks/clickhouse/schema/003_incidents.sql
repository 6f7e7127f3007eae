-- Each opening, change and end of an incident. A database that lacks the table gets it,
-- whatever its version.

CREATE TABLE IF NOT EXISTS {{local "incident_events"}} {{onCluster}} (
    {{template "envelope"}}
    {{template "peer"}}
    id       String,
    revision UInt32,
    kind     LowCardinality(String),
    severity LowCardinality(String),
    state    LowCardinality(String),
    started  DateTime64(6, 'UTC'),
    ended    Nullable(DateTime64(6, 'UTC')),
    summary  String,
    routers  Array(String),
    cause    LowCardinality(String),
    flaps    Nullable(UInt32),
    prefix   String,
    asns     Array(UInt32),
    routes   Nullable(UInt64),
    lost     Nullable(UInt64),
    moved    Nullable(UInt64),
    evidence String,
    {{template "peer key"}}
) ENGINE = {{engine "MergeTree"}} {{template "by time"}};
{{distributed "incident_events" "cityHash64(id)"}};
