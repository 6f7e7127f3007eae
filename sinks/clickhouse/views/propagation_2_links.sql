-- The time from one router's first sight of a beacon to that of the next, over
-- the BGP session by which the beacon first came.
CREATE OR REPLACE VIEW propagation_links AS
WITH
    visits AS (
        SELECT
            {{template "announcement"}}, origin_asn, origin_synced, router, router_ip,
            min(seen) AS first_seen,
            argMin(time_source, seen) AS source,
            min(if(rib LIKE 'adj-out%', seen, NULL)) AS first_sent,
            argMinIf((peer_ip, peer_asn, peer_id), seen, rib LIKE 'adj-in%') AS peer
        FROM internal_sightings({{template "range"}})
        WHERE status = 'measured'
        GROUP BY ALL
    ),

    -- BMP names a router by its address, and its peers name it by its OPEN.
    senders AS (
        SELECT {{template "announcement"}}, router, router_ip, first_seen, first_sent, source, local_asn, local_id
        FROM visits
        GLOBAL JOIN (
            SELECT DISTINCT router, router_ip, local_asn, local_id
            FROM peer_up_events
            WHERE received <= {{template "until"}} + INTERVAL 5 MINUTE
        ) AS identities USING (router, router_ip)
        ORDER BY first_seen
        LIMIT 1 BY {{template "announcement"}}, local_asn, local_id
    ),

    crossings AS (
        SELECT
            if(s.first_seen IS NULL, 'beacon', s.router) AS from_router,
            v.peer.3 AS from_id, v.peer.1 AS peer_ip, v.router AS to_router, v.router_ip AS to_router_ip,
            -- Reports can overtake each other, but routes cannot: a negative
            -- difference is a delay too small to measure.
            greatest(0, dateDiff('microsecond', ifNull(s.first_seen, v.origin), assumeNotNull(v.first_seen))) AS delay_us,
            dateDiff('microsecond', s.first_seen, s.first_sent) AS hold_us,
            arrayFilter(x -> x != '', [s.source, v.source]) AS sources
        FROM visits AS v
        GLOBAL LEFT JOIN senders AS s
            ON (v.prefix, v.rd, v.nlri_key, v.origin, v.origin_id, v.peer.2, v.peer.3)
             = (s.prefix, s.rd, s.nlri_key, s.origin, s.origin_id, s.local_asn, s.local_id)
        WHERE v.peer.3 != '' AND (s.first_seen IS NOT NULL OR v.origin_synced AND v.peer.3 = v.origin_id)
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
