-- What retention may remove, given the moment from which answers must stay
-- right. Removing any of it leaves the rest of the answer valid.

-- Events that a later event or Peer Down has overruled. A withdrawal can go
-- once it is alone, unless a late announcement may yet turn up behind it. A
-- session's last event stays, as the proof that it was not replaced.
CREATE OR REPLACE VIEW internal_expired_routes AS
SELECT session, msg, idx
FROM (
    SELECT session, msg, idx, received, action, seq, rib, family, rd, prefix, nlri_key, path_id, {{template "peer"}} AS peer, {{template "position"}} AS position
    FROM route_events WHERE received < {at:DateTime64(6, 'UTC')}
) AS e
GLOBAL ANY LEFT JOIN (
    SELECT {{template "peer"}} AS down_peer, max({{template "position"}}) AS cleared
    FROM peer_down_events WHERE received < {at:DateTime64(6, 'UTC')} GROUP BY down_peer
) AS d ON peer = down_peer
WINDOW route AS (PARTITION BY peer, rib, family, rd, prefix, nlri_key, path_id)
QUALIFY (session, received) GLOBAL NOT IN (SELECT session, max(received) FROM route_events GROUP BY session) AND (
    position < greatest(max(position) OVER route, ifNull(cleared, 0))
    OR (action = 'withdraw' AND count() OVER route = 1 AND seq IS NULL AND session GLOBAL NOT IN (SELECT session FROM sequence_events)));

-- Sessions that have ended and fallen silent. One must wait for the router's
-- older sessions, which would seem live again if it went first. The last part
-- finds events whose session has no start left.
CREATE OR REPLACE VIEW internal_expired_sessions AS
WITH activity AS (
    SELECT session, max(latest) AS heard FROM (
        SELECT session, max(received) AS latest FROM route_events GROUP BY session
        {{range names "router_up router_down peer_up peer_down sequence" -}}
        UNION ALL SELECT session, max(received) FROM {{.}}_events GROUP BY session
        {{end}})
    GROUP BY session)
SELECT s.session AS session FROM sessions AS s GLOBAL ANY LEFT JOIN activity AS a ON a.session = s.session
QUALIFY min(ifNull(greatest(ended, heard) < {at:DateTime64(6, 'UTC')} AND ended IS NOT NULL, false))
    OVER (PARTITION BY router, router_ip ORDER BY started, s.session)
UNION ALL
SELECT session FROM activity
WHERE heard < {at:DateTime64(6, 'UTC')} AND session GLOBAL NOT IN (SELECT session FROM sessions)
    AND session GLOBAL IN (SELECT session FROM router_down_events);
