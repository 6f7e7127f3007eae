-- What turns the tables of schema 1 into those of schema 2, apart from the order
-- of route_events, which upgrade.go changes. Every statement is safe to repeat,
-- and none rewrites data.

-- Without these, the first release's collectors can neither count nor delete.
DROP VIEW IF EXISTS internal_checkpointer {{onCluster}};
DROP VIEW IF EXISTS internal_expired_routes {{onCluster}};
DROP VIEW IF EXISTS internal_expired_sessions {{onCluster}};

{{range names "route peer_up peer_down end_of_rib stats mirror propagation link_delay decode_error"}}
{{range both (print . "_events")}}ALTER TABLE {{.}} {{onCluster}} ADD COLUMN IF NOT EXISTS {{template "peer key"}};
{{end}}
{{end}}

{{range both "router_up_events"}}ALTER TABLE {{.}} {{onCluster}} ADD COLUMN IF NOT EXISTS named Bool;
{{end}}
{{range both "data_loss_events"}}ALTER TABLE {{.}} {{onCluster}} ADD COLUMN IF NOT EXISTS sessions Array(String);
{{end}}
{{range both "mirror_events"}}ALTER TABLE {{.}} {{onCluster}} ADD COLUMN IF NOT EXISTS `update` String;
{{end}}
{{range both "route_events"}}
ALTER TABLE {{.}} {{onCluster}}
    ADD COLUMN IF NOT EXISTS srv6_sid String,
    ADD COLUMN IF NOT EXISTS attr_set String,
    ADD COLUMN IF NOT EXISTS rpki LowCardinality(String),
    ADD COLUMN IF NOT EXISTS rpki_reason LowCardinality(String),
    ADD COLUMN IF NOT EXISTS aspa LowCardinality(String),
    ADD COLUMN IF NOT EXISTS leak Bool,
    ADD COLUMN IF NOT EXISTS internal_stream UInt64 MATERIALIZED {{template "stream"}},
    ADD COLUMN IF NOT EXISTS internal_variant UInt64 MATERIALIZED {{template "variant"}},
    ADD COLUMN IF NOT EXISTS internal_id UInt64 MATERIALIZED {{template "id"}} CODEC(Delta, ZSTD(1)),
    ADD COLUMN IF NOT EXISTS internal_age UInt128 MATERIALIZED bitNot({{template "state"}}) CODEC(ZSTD(1)),
    ADD COLUMN IF NOT EXISTS internal_digest UInt64 MATERIALIZED {{template "digest"}} CODEC(ZSTD(1));
{{end}}

ALTER TABLE {{local "schema_versions"}} {{onCluster}} MODIFY SETTING {{durable}};
{{range names "router_up router_down peer_up peer_down end_of_rib stats mirror propagation link_delay sequence decode_error data_loss"}}
ALTER TABLE {{local (print . "_events")}} {{onCluster}} MODIFY SETTING {{durable}};
{{end}}
