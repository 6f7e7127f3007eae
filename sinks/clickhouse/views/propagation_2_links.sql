-- The time from one router's first sight of a beacon to that of the next, over
-- the BGP session by which the beacon first came.
{{view "propagation_links"}} AS
WITH
    visits AS (
        SELECT
            {{template "announcement"}}, origin_synced, router, router_ip,
            min(seen) AS first_seen,
            argMin(time_source, seen) AS source,
            min(if(rib LIKE 'adj-out%', seen, NULL)) AS first_sent,
            argMinIf((peer_ip, peer_asn, peer_id), seen, rib LIKE 'adj-in%') AS peer
        FROM internal_sightings({{template "range"}})
        WHERE status = 'measured'
        GROUP BY ALL
    ),

    -- A visit is listed under each identity that its router gives in an OPEN, and
    -- last under that of its sender. So sender and receivers meet in a window,
    -- at half the cost of a join, which would work the visits out twice.
    ends AS (
        SELECT *, n > length(own) AS receives,
            argMinIf((router, first_seen, first_sent, source), first_seen, NOT receives)
                OVER (PARTITION BY {{template "announcement"}}, identity) AS sender
        FROM visits
        GLOBAL LEFT JOIN (
            SELECT router, router_ip, groupUniqArray((local_asn, local_id::String)) AS own
            FROM peer_up_events
            GROUP BY router, router_ip
        ) AS identities USING (router, router_ip)
        ARRAY JOIN arrayPushBack(own, (peer.2, peer.3)) AS identity, range(1, length(own) + 2) AS n
    ),

    crossings AS (
        SELECT
            if(sender.2 IS NULL, 'beacon', sender.1) AS from_router,
            peer.3 AS from_id, peer.1 AS peer_ip, router AS to_router, router_ip AS to_router_ip,
            -- Reports can overtake each other, but routes cannot: a negative
            -- difference is a delay too small to measure.
            greatest(0, dateDiff('microsecond', ifNull(sender.2, origin), assumeNotNull(first_seen))) AS delay_us,
            dateDiff('microsecond', sender.2, sender.3) AS hold_us,
            arrayFilter(x -> x != '', [sender.4, source]) AS sources
        FROM ends
        WHERE receives AND from_id != '' AND (sender.2 IS NOT NULL OR origin_synced AND from_id = origin_id)
    )

SELECT
    from_router, from_id, to_router, to_router_ip, peer_ip,
    count() AS samples,
    quantileExactLow(0.5)(delay_us) AS p50_us,
    quantileExact(0.95)(delay_us) AS p95_us,
    max(delay_us) AS max_us,
    quantileExactLow(0.5)(hold_us) AS hold_p50_us,
    arraySort(groupUniqArrayArray(sources)) AS time_sources
FROM crossings
GROUP BY from_router, from_id, to_router, to_router_ip, peer_ip;
