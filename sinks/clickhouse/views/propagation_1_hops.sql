-- One row for each announcement and speaker that stamped it. Every router
-- downstream repeats the speaker's entry, and must not add to its weight.
{{view "propagation_hops"}} AS
SELECT
    {{template "announcement"}},
    hop.asn AS asn, hop.router_id AS router_id,
    min(position) AS hop_index,
    min(hop.received) AS seen,
    argMin(hop.transit_us, hop.received) AS transit_us,
    -- A speaker sends to each peer at another time; the last one ends its work.
    argMin(hop.hold_us, (hop.received, -ifNull(hop.hold_us, -1))) AS hold_us
FROM (
    SELECT prefix, rd, nlri_key, {{template "origin"}}, hops, synced, stale, arrival_us
    {{template "first reports"}}
)
ARRAY JOIN hops AS hop, range(length(hops)) AS position
WHERE synced AND NOT stale AND arrival_us IS NOT NULL
GROUP BY {{template "announcement"}}, asn, router_id;
