-- The verdict on one kind of a session's times. The argument names a column of
-- times, and COLUMN_lag says how long after them the reports arrived.
--
-- A time can lie 5 ms after the arrival (NTP's error) and 50 ms before it (the
-- way to the collector). A clock that is slow by x makes every report look at
-- least x late, so the lag bounds its error.
--
-- FRR adds whole seconds of uptime to the time at which it started. That
-- fraction wanders as the system's clock is set, so the test is that fractions
-- bunch together, as angles, while the lag varies.
{{define "verdict" -}}
multiIf(
    max({{.}} % 100000) OVER clock = 0, 'coarse',
    {{if eq . "header"}}uniqExactIf(origin, header IS NOT NULL) OVER clock < 3, 'unproven',{{end}}
    hypot(avg(sin({{.}} % 1000000 * pi() / 500000)) OVER clock, avg(cos({{.}} % 1000000 * pi() / 500000)) OVER clock) > 0.9
        AND max({{.}}_lag) OVER clock - min({{.}}_lag) OVER clock > 50000, 'constant-fraction',
    min({{.}}_lag) OVER clock < -5000 OR avg({{.}}_lag > 50000) OVER clock >= 0.5, 'skewed',
    origin_synced AND {{.}} < toUnixTimestamp64Micro(origin) - 5000, 'skewed',
    'precise')
{{- end}}

-- When each RIB view of each router first held an announcement. It needs
-- nothing of a router but that it passes the BGP-TS attribute on.
{{view "internal_sightings"}} AS
WITH
    reports AS (
        SELECT
            prefix, rd, nlri_key, {{template "origin"}}, hops[1].asn AS origin_asn, hops[1].synced AS origin_synced,
            session, router, router_ip, rib, peer_ip, peer_asn, peer_id, stale,
            NOT stale AND arrival_us IS NULL AS dumped,
            toUnixTimestamp64Micro(received) AS arrival,
            toUnixTimestamp64Micro(router_time) AS header,
            toUnixTimestamp64Micro(times.adj_rib_in) AS tlv_in,
            toUnixTimestamp64Micro(times.loc_rib) AS tlv_loc,
            toUnixTimestamp64Micro(times.adj_rib_out) AS tlv_out,
            toUnixTimestamp64Micro(times.export) AS tlv_export,
            coalesce(multiIf(rib = 'loc-rib', tlv_loc, rib LIKE 'adj-in%', tlv_in, tlv_out),
                toUnixTimestamp64Micro(times.trigger), tlv_export) AS tlv,
            arrival - header AS header_lag,
            arrival - coalesce(tlv_export, tlv) AS tlv_lag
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

    judged AS (
        SELECT *,
            {{template "verdict" "tlv"}} AS tlv_clock,
            {{template "verdict" "header"}} AS header_clock,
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
    {{template "announcement"}}, origin_asn, origin_synced, router, router_ip,
    multiIf(measured, 'measured', stale, 'stale', 'dump') AS status,
    rib, peer_ip, peer_asn, peer_id,
    fromUnixTimestamp64Micro(seen_us, 'UTC') AS seen,
    if(seen >= origin, seen_us - toUnixTimestamp64Micro(origin), NULL) AS since_origin_us,
    source AS time_source,
    multiIf(source = '', '', source != 'arrival', 'precise', tlv IS NOT NULL, tlv_clock, header IS NOT NULL, header_clock, 'none') AS clock,
    if(splittable AND first_loc >= first_in, first_loc - first_in, NULL) AS decision_us,
    if(splittable AND first_out >= first_loc, first_out - first_loc, NULL) AS advertise_us,
    if(splittable AND tlv_export > tlv, tlv_export - tlv, NULL) AS export_lag_us
FROM timed;

-- The sightings, and a row for each router that was connected and had none. The LIMIT
-- keeps a user's filter outside, since ClickHouse 26.3 would rearrange it without end.
{{view "propagation_timeline"}} AS SELECT * FROM (
SELECT * FROM internal_sightings({{template "range"}})
UNION ALL
SELECT
    {{template "announcement"}}, origin_asn, origin_synced, absent.1, absent.2,
    'missing', '', '', NULL, '', NULL, NULL, '', '', NULL, NULL, NULL
FROM (
    SELECT {{template "announcement"}}, any(origin_asn) AS origin_asn, any(origin_synced) AS origin_synced,
        groupUniqArray(cityHash64(router, router_ip)) AS present
    FROM (
        SELECT prefix, rd, nlri_key, {{template "origin"}}, hops[1].asn AS origin_asn, hops[1].synced AS origin_synced, router, router_ip
        {{template "reports"}})
    GROUP BY {{template "announcement"}}
) AS announcements
CROSS JOIN (
    SELECT groupArray((router::String, router_ip::String, started, ended)) AS connections
    FROM sessions WHERE ifNull(ended > {{template "since"}}, true)
) AS routers
ARRAY JOIN arrayDistinct(arrayMap(c -> (c.1, c.2), arrayFilter(c -> origin >= c.3 AND ifNull(origin < c.4, true), connections))) AS absent
WHERE NOT has(present, cityHash64(absent.1, absent.2))
) LIMIT 0x7FFFFFFFFFFFFFFF;
