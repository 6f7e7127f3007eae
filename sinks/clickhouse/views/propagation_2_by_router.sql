-- How long beacons take from their origin to each monitored router.
{{view "propagation_by_router"}} AS
SELECT
    router, router_ip, any(asn) AS asn,
    count(us) AS samples,
    countIf(visit = 'measured' AND us IS NULL) AS unsynced,
    countIf(visit = 'missing') AS missing,
    quantileExactLow(0.5)(us) AS p50_us,
    quantileExact(0.95)(us) AS p95_us,
    max(us) AS max_us,
    arraySort(groupUniqArrayIf(source, us IS NOT NULL)) AS time_sources
FROM (
    SELECT
        router, router_ip,
        if(countIf(status = 'measured') > 0, 'measured', any(status)) AS visit,
        argMin(tuple(if(origin_synced, since_origin_us, NULL)), seen).1 AS us,
        argMin(time_source, seen) AS source
    FROM propagation_timeline({{template "range"}})
    GROUP BY {{template "announcement"}}, router, router_ip
) AS visits
GLOBAL LEFT JOIN (
    SELECT router, router_ip, topK(1)(local_asn)[1] AS asn FROM peer_up_events GROUP BY router, router_ip
) AS identities USING (router, router_ip)
GROUP BY router, router_ip;
