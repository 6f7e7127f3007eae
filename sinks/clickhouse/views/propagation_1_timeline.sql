-- One row for each announcement of a beacon, router and RIB view: when the view
-- first held the route. It needs nothing of a router but that it passes the
-- BGP-TS attribute on, whose first entry identifies the announcement.
CREATE OR REPLACE VIEW propagation_timeline AS
WITH
    -- How far a router's time may lie after a message's arrival (NTP's error)
    -- and before it (the way to the collector). A clock that is slow by x makes
    -- every message look at least x late, so the least lag bounds its error.
    5000 AS max_lead_us,
    50000 AS max_lag_us,

    reports AS (
        SELECT
            prefix, rd, nlri_key, {{template "origin"}},
            hops[1].asn AS origin_asn, hops[1].synced AS origin_synced,
            session, router, router_ip, rib, peer_ip, peer_asn, peer_id, stale,
            NOT stale AND arrival_us IS NULL AS dumped,
            toUnixTimestamp64Micro(received) AS arrival,
            toUnixTimestamp64Micro(router_time) AS header,
            toUnixTimestamp64Micro(times.adj_rib_in) AS tlv_in,
            toUnixTimestamp64Micro(times.loc_rib) AS tlv_loc,
            toUnixTimestamp64Micro(times.adj_rib_out) AS tlv_out,
            toUnixTimestamp64Micro(times.export) AS tlv_export,
            coalesce(multiIf(rib = 'loc-rib', tlv_loc, rib LIKE 'adj-in%', tlv_in, tlv_out),
                toUnixTimestamp64Micro(times.trigger), tlv_export) AS tlv
        {{template "first reports"}}
    ),

    -- A router that learns the route from a table dump passes it on as news, so
    -- a dump also spoils what follows it. The second allows for BMP reports that
    -- overtake each other.
    screened AS (
        SELECT *, NOT stale AND ifNull(arrival < min(if(dumped, arrival, NULL)) OVER announcement - 1000000, true) AS measured
        FROM reports
        WINDOW announcement AS (PARTITION BY {{template "announcement"}})
    ),

    -- A constant fraction wavers by a microsecond, so it can fall into two
    -- different milliseconds, but not into three.
    judged AS (
        SELECT *,
            multiIf(
                max(tlv % 100000) OVER clock = 0, 'coarse',
                uniqExactIf(origin, tlv IS NOT NULL) OVER clock >= 3 AND uniqExact(intDiv(tlv, 1000) % 1000) OVER clock < 3, 'constant-fraction',
                min(arrival - if(tlv IS NULL, NULL, coalesce(tlv_export, tlv))) OVER clock NOT BETWEEN -max_lead_us AND max_lag_us, 'skewed',
                origin_synced AND tlv < toUnixTimestamp64Micro(origin) - max_lead_us, 'skewed',
                'precise') AS tlv_clock,
            multiIf(
                max(header % 100000) OVER clock = 0, 'coarse',
                uniqExactIf(origin, header IS NOT NULL) OVER clock < 3, 'unproven',
                uniqExact(intDiv(header, 1000) % 1000) OVER clock < 3, 'constant-fraction',
                min(arrival - header) OVER clock NOT BETWEEN -max_lead_us AND max_lag_us, 'skewed',
                origin_synced AND header < toUnixTimestamp64Micro(origin) - max_lead_us, 'skewed',
                'precise') AS header_clock,
            min(tlv_in) OVER visit AS first_in,
            min(tlv_loc) OVER visit AS first_loc,
            min(tlv_out) OVER visit AS first_out
        FROM screened
        WINDOW
            clock AS (PARTITION BY session, measured),
            visit AS (PARTITION BY session, measured, {{template "announcement"}})
    ),

    timed AS (
        SELECT *,
            multiIf(NOT measured, '',
                tlv IS NOT NULL AND tlv_clock = 'precise', 'tlv',
                header IS NOT NULL AND header_clock = 'precise', 'peer-header',
                'arrival') AS source,
            multiIf(source = 'tlv', tlv, source = 'peer-header', header, source = 'arrival', arrival, NULL) AS seen_us,
            -- Differences on one clock hold even if it is skewed.
            measured AND tlv_clock IN ('precise', 'skewed') AS splittable
        FROM judged
    )

SELECT
    {{template "announcement"}}, origin_asn, origin_synced,
    router, router_ip,
    multiIf(measured, 'measured', stale, 'stale', 'dump') AS status,
    rib, peer_ip, peer_asn, peer_id,
    fromUnixTimestamp64Micro(seen_us, 'UTC') AS seen,
    if(seen >= origin, seen_us - toUnixTimestamp64Micro(origin), NULL) AS since_origin_us,
    source AS time_source,
    multiIf(source = '', '', source != 'arrival', 'precise', tlv IS NOT NULL, tlv_clock, header IS NOT NULL, header_clock, 'none') AS clock,
    if(splittable AND first_loc >= first_in, first_loc - first_in, NULL) AS decision_us,
    if(splittable AND first_out >= first_loc, first_out - first_loc, NULL) AS advertise_us,
    if(splittable AND tlv_export > tlv, tlv_export - tlv, NULL) AS export_lag_us
FROM timed
UNION ALL
SELECT DISTINCT
    {{template "announcement"}}, origin_asn, origin_synced,
    router, router_ip, 'missing', '', '', NULL, '', NULL, NULL, '', '', NULL, NULL, NULL
FROM (
    SELECT DISTINCT {{template "announcement"}}, origin_asn, origin_synced FROM reports
) AS announcements
GLOBAL CROSS JOIN (
    SELECT router, router_ip, started, ended FROM sessions WHERE ifNull(ended > {{template "since"}}, true)
) AS connected
WHERE origin >= started AND ifNull(origin < ended, true)
    AND ({{template "announcement"}}, router, router_ip) GLOBAL NOT IN
        (SELECT {{template "announcement"}}, router, router_ip FROM reports);
