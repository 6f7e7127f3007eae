-- Each incident as its latest event has it. Redundant collectors each find their own.
{{view "incidents"}} AS
SELECT id, kind, severity, state, started, ended, summary, routers, peer_ip, peer_asn, peer_rd, peer_key, cause, flaps, prefix, asns,
    routes, lost, moved, evidence, revision, received AS updated, collector
FROM incident_events
QUALIFY row_number() OVER (PARTITION BY collector, id ORDER BY revision DESC, received DESC) = 1;
