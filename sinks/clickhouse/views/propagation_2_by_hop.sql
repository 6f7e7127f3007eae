-- What each speaker that stamps BGP-TS adds: the way to it and the time in it.
{{view "propagation_by_hop"}} AS
SELECT
    asn, router_id,
    count() AS samples,
    quantileExactLow(0.5)(us) AS p50_us,
    quantileExact(0.95)(us) AS p95_us,
    max(us) AS max_us,
    quantileExactLow(0.5)(transit_us) AS transit_p50_us,
    quantileExactLow(0.5)(hold_us) AS hold_p50_us
FROM (
    SELECT *, ifNull(transit_us, 0) + ifNull(hold_us, 0) AS us
    FROM propagation_hops({{template "range"}})
    WHERE transit_us IS NOT NULL OR hold_us IS NOT NULL
)
GROUP BY asn, router_id;
