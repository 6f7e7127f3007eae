-- How many of the vectors that each router reports are fit for measuring. Each
-- counts under the first heading that applies.
{{view "propagation_quality"}} AS
SELECT
    router, router_ip,
    count() AS vectors,
    countIf(kind = 'stale') / vectors AS stale_share,
    countIf(kind = 'dump') / vectors AS dump_share,
    countIf(kind = 'unsynced') / vectors AS unsynced_share,
    countIf(kind = 'usable') / vectors AS usable_share
FROM (
    SELECT router, router_ip, multiIf(stale, 'stale', arrival_us IS NULL, 'dump', NOT synced, 'unsynced', 'usable') AS kind
    FROM propagation_events
    WHERE received BETWEEN {{template "since"}} AND {{template "until"}}
)
GROUP BY router, router_ip;
