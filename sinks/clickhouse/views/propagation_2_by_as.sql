-- How long an announcement stays in each AS that stamps BGP-TS: from the first
-- time that any of its speakers notes to the last.
{{view "propagation_by_as"}} AS
SELECT
    asn,
    count() AS samples,
    quantileExactLow(0.5)(us) AS p50_us,
    quantileExact(0.95)(us) AS p95_us,
    max(us) AS max_us
FROM (
    SELECT asn, assumeNotNull(max(toUnixTimestamp64Micro(seen) + ifNull(hold_us, 0)) - min(toUnixTimestamp64Micro(seen))) AS us
    FROM propagation_hops({{template "range"}})
    WHERE seen IS NOT NULL
    GROUP BY {{template "announcement"}}, asn
    -- A single time is no span.
    HAVING count() > 1 OR count(hold_us) > 0
)
GROUP BY asn;
