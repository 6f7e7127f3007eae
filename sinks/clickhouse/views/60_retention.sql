-- What retention may remove, given the moment from which answers must stay
-- right. Removing any of it leaves the rest of the answer valid.

-- Events that a later event or Peer Down has overruled. A withdrawal can go
-- once it is alone, unless a late announcement may yet turn up behind it. A
-- stream's last event stays, as the proof that its session had it and was alive.
{{view "internal_overruled_routes"}} AS
SELECT stream, id
FROM (
    SELECT session, peer_key, received, action, seq, prefix, internal_stream AS stream, internal_variant AS variant, internal_id AS id,
        {{template "position"}} AS position
    FROM route_events WHERE received < {{template "at"}}
) AS e
{{global}}ANY LEFT JOIN (
    SELECT session, peer_key, max({{template "position"}}) AS cleared FROM peer_down_events WHERE received < {{template "at"}} GROUP BY ALL
) AS d USING (session, peer_key)
WINDOW route AS (PARTITION BY stream, prefix, variant)
QUALIFY (stream, id) GLOBAL NOT IN (
        SELECT internal_stream, argMax(internal_id, (received, msg, idx)) FROM route_events WHERE received < {{template "at"}} GROUP BY internal_stream)
    AND (position < greatest(max(position) OVER route, ifNull(cleared, 0))
        OR (action = 'withdraw' AND count() OVER route = 1 AND seq IS NULL AND session GLOBAL NOT IN (SELECT session FROM sequence_events)));

-- Sessions that have ended and fallen silent. One must wait for the router's
-- older sessions that it replaced, which would seem live again if it went first.
-- The other parts find sessions of which only the end was stored, and those that an
-- earlier pass has begun to remove.
{{view "internal_outlived_sessions"}} AS
WITH greatest(finished, heard) < {{template "at"}} AS is_over, is_over OR reason != 'replaced' AS independent
SELECT session FROM internal_sessions
QUALIFY is_over
    AND min(independent) OVER (PARTITION BY router, router_ip ORDER BY started, session)
    AND min(independent) OVER (PARTITION BY router_key ORDER BY started, session)
UNION DISTINCT
SELECT session::String FROM router_down_events WHERE received < {{template "at"}} AND session GLOBAL NOT IN (SELECT session FROM internal_roster_sessions)
UNION DISTINCT
SELECT session FROM internal_heartbeats WHERE expired;

-- What internal_routes has no more use for, with or without retention: in each
-- stream, the states from before a message. Only a router_down is final, since
-- a session that was replaced or silent may yet turn out to be alive.
{{view "internal_spent_streams"}} AS
SELECT stream, if(session {{in}} (SELECT session FROM internal_roster_sessions WHERE closed < {{template "never"}}),
    0xFFFFFFFFFFFFFFFF, toUInt64(bitShiftRight(cleared, 90))) AS before
FROM internal_cleared WHERE before > 0;
