-- Sessions and the routes in force. Views named internal_* may change freely.
-- IN and JOIN are GLOBAL for the sake of clusters.

-- An event's place in its session, as one number. A late event goes before the
-- message that ended its gap, by sequence number.
{{define "position" -}}
(bitShiftLeft(toUInt128(if(late, gap_msg, msg)), 80)
    + bitShiftLeft(toUInt128(if(late, bitAnd(ifNull(seq, 0), 0xFFFFFFFFFFFFFF), 0xFFFFFFFFFFFFFF)), 24) + idx)
{{- end}}

-- The BGP ID tells peers apart only if they are Loc-RIBs.
{{define "instance"}}if(peer_type = 'loc-rib', peer_id, ''){{end}}

-- Numbers to join on: a peer within its session, and a stream, which is one
-- view and family of such a peer.
{{define "peer"}}cityHash64(session, peer_type, peer_rd, peer_ip, {{template "instance"}})::UInt64{{end}}
{{define "stream"}}cityHash64({{template "peer"}}, rib, family)::UInt64{{end}}

-- A route's key, and what depends only on it. A filter on any of these reaches
-- the table's index, from ClickHouse 26.7 on.
{{define "key" -}}
prefix, nlri_key, collector, session, router, router_ip, peer_type, peer_rd, peer_ip, rib, family, rd, path_id
{{- end}}

-- A session ends with its router_down or when the router's next one starts,
-- whichever is first. Routes count as a start, in case the router_up was lost.
--
-- Some routers have several connections at once, as FRR has one for each VRF. So
-- a session is not replaced if it goes on for longer than it takes to read what
-- a dead connection left in its socket.
CREATE OR REPLACE VIEW sessions AS
SELECT router, router_ip, session, collector, started,
    if(replaced < closed OR closed IS NULL, replaced, closed) AS ended,
    multiIf(ended IS NULL, '', ended = closed, close_reason, 'replaced') AS reason
FROM (
    SELECT *, arrayFirstOrNull(next -> next >= heard - INTERVAL 10 SECOND, groupArray(started) OVER (
        PARTITION BY router, router_ip ORDER BY started, session ROWS BETWEEN 1 FOLLOWING AND 100 FOLLOWING)) AS replaced
    FROM (
        SELECT router, router_ip, session, collector, min(earliest) AS started, maxIf(latest, NOT down) AS heard,
            minOrNullIf(earliest, down) AS closed, anyIf(why, down) AS close_reason
        FROM (
            SELECT router, router_ip, session, collector, received AS earliest, received AS latest, false AS down, '' AS why FROM router_up_events
            UNION ALL
            SELECT router, router_ip, session, collector, min(received), max(received), false, '' FROM route_events
            GROUP BY router, router_ip, session, collector
            UNION ALL
            SELECT router, router_ip, session, collector, min(received), max(received), false, '' FROM stats_events
            GROUP BY router, router_ip, session, collector
            UNION ALL
            SELECT router, router_ip, session, collector, received, received, true, reason::String FROM router_down_events)
        GROUP BY router, router_ip, session, collector
        HAVING NOT min(down)));

-- The last event of each route, if it is an announcement that no Peer Down
-- follows. The argument is the moment, or "" for now. The routes come in the
-- table's order, so a LIMIT ends the work and a whole table needs little memory;
-- a GROUP BY would hold them all. The innermost query is apart so that a filter
-- reaches a cluster's shards.
{{define "rib"}}
SELECT router, router_ip, peer_ip, peer_type, peer_rd, rib, family, rd, prefix, nlri_key, path_id, collector, session,
    msg, idx, received, seq, late, router_time, times, unknown_tlvs, quirks, peer_asn, peer_id, `table`, action, filtered,
    labels, nlri, path_status, path_status_reason, next_hop, next_hop_link_local, origin, as_path, as_path_text, origin_asn, med, local_pref,
    communities, large_communities, ext_communities, atomic_aggregate, aggregator, originator_id, cluster_list, aigp, only_to_customer,
    pmsi_tunnel, tunnel_encap, prefix_sid, link_state, unknown_attrs
FROM (
    SELECT *, {{template "position"}} AS position, {{template "instance"}} AS instance
    FROM (
        SELECT * FROM route_events
        {{if . -}}
        WHERE received <= {{.}} AND session GLOBAL IN (SELECT session FROM sessions WHERE ended IS NULL OR ended > {{.}})
        {{- else -}}
        WHERE session GLOBAL IN (SELECT session FROM sessions WHERE ended IS NULL)
        {{- end}})
    ORDER BY {{template "key"}}, instance, position DESC
    LIMIT 1 BY {{template "key"}}, instance
) AS r
GLOBAL ANY LEFT JOIN (
    SELECT {{template "peer"}} AS peer, max({{template "position"}}) AS cleared
    FROM peer_down_events {{if .}}WHERE received <= {{.}}{{end}}
    GROUP BY peer
) AS d ON d.peer = cityHash64(session, peer_type, peer_rd, peer_ip, instance)::UInt64
WHERE action = 'announce' AND position >= ifNull(cleared, 0)
{{end}}

CREATE OR REPLACE VIEW rib AS {{template "rib" ""}};

CREATE OR REPLACE VIEW rib_at AS {{template "rib" "{at:DateTime64(6, 'UTC')}"}};
