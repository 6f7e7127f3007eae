-- BGP sessions that were taken down for maintenance (RFC 8327): by a shutdown,
-- or by a filter on a LAN that lets several hold timers run out together.
{{view "culling"}} AS
WITH
    -- Hold times differ by peer, up to the usual 180 s.
    180 AS together_s,

    -- Routers repeat a Peer Down, and send one for idle peers when they connect.
    -- Only the first after a Peer Up is news.
    reported AS (
        SELECT
            d.session AS session, d.router AS router, d.router_ip AS router_ip, d.received AS received,
            d.peer_rd AS peer_rd, d.peer_ip AS peer_ip, d.peer_asn AS peer_asn, d.cause AS cause,
            d.shutdown_message AS shutdown_message, u.local_ip AS local_ip, u.local_asn AS local_asn, u.received AS up,
            d.peer_key AS peer_key
        FROM (SELECT * FROM peer_down_events WHERE received <= {until:DateTime64(6, 'UTC')}) AS d
        GLOBAL ASOF JOIN peer_up_events AS u
            ON d.session = u.session AND d.peer_key = u.peer_key AND d.msg > u.msg
        ORDER BY d.msg
        LIMIT 1 BY d.session, u.msg
    ),

    -- Each collector of a redundant pair has a copy.
    losses AS (
        SELECT r.* FROM reported AS r
        GLOBAL JOIN internal_speakers AS s ON r.session = s.session AND r.peer_key = s.peer_key
        WHERE r.received >= s.since AND r.received < s.until
    ),

    -- BMP does not name interfaces. Peers on one LAN are external, share the
    -- router's address and lie close together; no exchange is larger than a /20.
    on_lans AS (
        SELECT *,
            if(isIPv4String(peer_ip),
                toString(IPv4CIDRToRange(toIPv4OrDefault(peer_ip), if(local_ip = '', 24, 20)).1),
                toString(IPv6CIDRToRange(toIPv6OrDefault(peer_ip), 64).1)) AS network,
            -- After a pause, or once the LAN has worked again, a loss is a new one.
            greatest(up, received - toIntervalSecond(together_s)) > lagInFrame(received) OVER lan AS starts
        FROM losses
        WHERE cause = 'hold-timer' AND peer_asn != local_asn
        WINDOW lan AS (PARTITION BY session, peer_rd, local_ip, network ORDER BY received, peer_ip ROWS 1 PRECEDING)
    ),

    -- GRACEFUL_SHUTDOWN routes. Written so that the projection by_minute answers it.
    drains AS (
        SELECT session, peer_rd, peer_ip, min(received) AS drained
        FROM route_events
        WHERE toStartOfMinute(received) BETWEEN {since:DateTime64(6, 'UTC')} - INTERVAL 61 MINUTE AND {until:DateTime64(6, 'UTC')}
            AND has(communities, '65535:0')
        GROUP BY session, peer_rd, peer_ip, toStartOfMinute(received)
    )

SELECT
    'voluntary' AS kind, l.router AS router, l.router_ip AS router_ip, l.local_ip AS local_ip,
    l.received AS started, l.received AS ended,
    [l.peer_ip] AS peer_ips, [l.peer_asn] AS peer_asns, l.shutdown_message AS shutdown_message,
    toBool(g.drained >= l.received - INTERVAL 1 HOUR) AS graceful
FROM losses AS l
GLOBAL ASOF LEFT JOIN drains AS g
    ON l.session = g.session AND l.peer_rd = g.peer_rd AND l.peer_ip = g.peer_ip AND l.received >= g.drained
WHERE l.cause = 'admin-shutdown' AND l.received >= {since:DateTime64(6, 'UTC')}
UNION ALL
SELECT
    'involuntary', router, router_ip, local_ip, min(received), max(received),
    arraySort(groupUniqArray(peer_ip)), arraySort(groupUniqArray(peer_asn)), '', false
FROM (
    SELECT *, sum(starts) OVER (PARTITION BY session, peer_rd, local_ip, network ORDER BY received) AS episode
    FROM on_lans
)
GROUP BY session, router, router_ip, peer_rd, local_ip, network, episode
HAVING uniqExact(peer_ip) >= 3 AND max(received) >= {since:DateTime64(6, 'UTC')};
