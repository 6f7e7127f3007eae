-- Questions about the routes in force.

-- Every prefix that could hold the address is spelled out, so that the index
-- finds them. The argument is the view to search.
{{define "longest match"}}
SELECT * FROM {{.}}
WHERE prefix GLOBAL IN (
    WITH {address:String} AS wanted
    SELECT concat(if(isIPv4String(wanted),
        toString(IPv4CIDRToRange(toIPv4OrDefault(wanted), toUInt8(number)).1),
        toString(IPv6CIDRToRange(toIPv6(wanted), toUInt8(number)).1)), '/', toString(number))
    FROM numbers(129) WHERE number <= 32 OR NOT isIPv4String(wanted))
QUALIFY rank() OVER (
    PARTITION BY session, peer_type, peer_rd, peer_ip, {{template "instance"}}, rib, family, rd
    ORDER BY toUInt8OrZero(splitByChar('/', prefix)[2]) DESC) = 1
{{end}}

CREATE OR REPLACE VIEW longest_match AS {{template "longest match" "rib"}};

CREATE OR REPLACE VIEW longest_match_at AS {{template "longest match" "rib_at(at = {at:DateTime64(6, 'UTC')})"}};

-- Without the other view to compare with, every route would seem rejected. So a
-- session counts only if it has reported both, with routes or an End-of-RIB.
CREATE OR REPLACE VIEW policy_diffs AS
{{- $shown := names "next_hop origin as_path med local_pref communities large_communities ext_communities"}}
{{- $compared := names `next_hop origin as_path med local_pref communities large_communities ext_communities next_hop_link_local
    as_path_text atomic_aggregate aggregator originator_id cluster_list aigp only_to_customer labels pmsi_tunnel tunnel_encap
    prefix_sid link_state unknown_attrs`}}
SELECT router, router_ip, peer_ip, last_asn AS peer_asn, peer_type, peer_rd, direction, family, rd, prefix, nlri_key, path_id,
    multiIf(NOT has_post, 'rejected', NOT has_pre, 'added', 'changed') AS verdict,
    if(verdict = 'changed', arrayFilter((name, a, b) -> a != b, [{{range $i, $_ := $compared}}{{if $i}}, {{end}}'{{.}}'{{end}}], pre_digests, post_digests), []) AS changed,
    {{range $shown}}pre_{{.}}, post_{{.}}, {{end}}session
FROM (
    WITH endsWith(rib, '-pre') AS pre,
        [{{range $i, $_ := $compared}}{{if $i}}, {{end}}cityHash64(toString(tuple({{.}}))){{end}}] AS digests
    SELECT router, router_ip, session, peer_ip, peer_type, peer_rd, family, rd, prefix, nlri_key, path_id,
        if(startsWith(rib, 'adj-in'), 'in', 'out') AS direction, any(peer_asn) AS last_asn,
        {{range $shown}}anyIf({{.}}, pre) AS pre_{{.}}, anyIf({{.}}, NOT pre) AS post_{{.}},
        {{end -}}
        max(pre) AS has_pre, max(NOT pre) AS has_post, anyIf(digests, pre) AS pre_digests, anyIf(digests, NOT pre) AS post_digests
    FROM rib
    WHERE (session, rib) GLOBAL IN (
        SELECT session, arrayJoin(groupUniqArray(rib)) FROM (
            SELECT session, rib, max(msg) FROM route_events GROUP BY session, rib
            UNION ALL
            SELECT session, rib, 0 FROM end_of_rib_events)
        GROUP BY session, left(rib, 6) HAVING uniqExact(rib) = 2)
    GROUP BY router, router_ip, session, peer_ip, peer_type, peer_rd, family, rd, prefix, nlri_key, path_id, direction)
WHERE pre_digests != post_digests;
