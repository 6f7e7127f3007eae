-- Questions about the routes in force.

-- An address as text, cut to the given length, in the form that the tables have.
{{define "network" -}}
concat(if(isIPv4String(address_text),
    toString(IPv4CIDRToRange(toIPv4OrDefault(address_text), toUInt8({{.}})).1),
    toString(IPv6CIDRToRange(toIPv6(if(isIPv4String(address_text), '::', address_text)), toUInt8({{.}})).1)), '/', toString({{.}}))
{{- end}}

-- Names the parts of an address or prefix that a user typed. An address is a host route.
{{define "parse" -}}
splitByChar('/', trimBoth({{.}})) AS typed, typed[1] AS address_text, if(isIPv4String(address_text), 32, 128) AS host_bits,
toUInt16(if(length(typed) > 1, typed[2], toString(host_bits))) AS typed_bits,
least(typed_bits, host_bits) AS bits
{{- end}}

-- Routes that have no prefix, such as those of EVPN, are asked for with an empty one.
{{define "parse prefix"}}{{template "parse" "if({prefix:String} = '', '::', {prefix:String})"}}{{end}}
{{define "wanted prefix" -}}
if({prefix:String} = '', '', {{template "network" "bits"}})
{{- end}}

-- Every prefix that could hold the argument is spelled out, so that the index finds them.
{{define "covering" -}}
prefix {{in}} (WITH {{template "parse" .}} SELECT {{template "network" "number"}} FROM numbers(129) WHERE number <= bits)
{{- end}}

{{define "prefix length"}}toUInt8OrZero(splitByChar('/', prefix)[2]){{end}}

-- The index is sorted as text, so it is searched for the whole octets or groups
-- that the prefixes must start with. A group of zeros may be left out in the text.
{{define "covered" -}}
WITH {{template "parse" "{prefix:String}"}}, {{template "network" "bits"}} AS wanted, if(host_bits = 32, '.', ':') AS mark,
    arraySlice(splitByChar(mark, wanted), 1, if(host_bits = 32, least(intDiv(bits, 8), 3), least(intDiv(bits, 16), 7))) AS whole,
    arraySlice(whole, 1, least(indexOf(arrayPushBack(whole, ''), ''), indexOf(arrayPushBack(whole, if(mark = ':', '0', '')), if(mark = ':', '0', ''))) - 1) AS sure
SELECT * FROM {{.}}
WHERE startsWith(prefix, arrayStringConcat(arrayPushBack(sure, ''), mark)) AND prefix != '' AND {{template "prefix length"}} >= bits
    AND isIPAddressInRange(splitByChar('/', if(prefix = '', '::', prefix))[1], wanted)
{{- end}}

{{range $suffix := names "- _at"}}
{{$name := ""}}{{$routes := "rib"}}
{{if eq $suffix "_at"}}{{$name = $suffix}}{{$routes = "rib_at(at = {at:DateTime64(6, 'UTC')})"}}{{end}}

{{view (print "longest_match" $name)}} AS
SELECT * FROM {{$routes}} WHERE {{template "covering" "{address:String}"}}
QUALIFY rank() OVER (PARTITION BY session, peer_key, rib, family, rd ORDER BY {{template "prefix length"}} DESC) = 1;

{{view (print "less_specifics" $name)}} AS SELECT * FROM {{$routes}} WHERE {{template "covering" "{prefix:String}"}};

{{view (print "more_specifics" $name)}} AS {{template "covered" $routes}};
{{end}}

-- Without the other view to compare with, every route would seem rejected. So a
-- peer counts only if its session has reported both, with routes or an End-of-RIB.
-- The two views may be shown from different sessions of the router.
{{view "policy_diffs"}} AS
{{- $shown := names "next_hop origin as_path med local_pref communities large_communities ext_communities"}}
{{- $compared := names `next_hop origin as_path med local_pref communities large_communities ext_communities next_hop_link_local
    as_path_text atomic_aggregate aggregator originator_id cluster_list aigp only_to_customer labels pmsi_tunnel tunnel_encap
    prefix_sid link_state unknown_attrs attr_set`}}
WITH
    reporting AS (
        SELECT session, router_key, peer_key, rib FROM internal_streams WHERE finished = {{template "never"}}
        QUALIFY uniqExact(rib) OVER (PARTITION BY session, left(rib, 6)) = 2),
    comparable AS (
        SELECT session AS shown_session, peer_key AS shown_peer, rib AS shown_rib, cityHash64(router_key, peer_key) AS neighbour
        FROM internal_shown
        WHERE (router_key, peer_key, left(rib, 6)) {{in}} (SELECT router_key, peer_key, left(rib, 6) FROM reporting)),
    -- Each attribute is compared by four bytes of its hash.
    paired AS (
        WITH endsWith(rib, '-pre') AS pre, concat({{range $i, $_ := $compared}}{{if $i}},{{end}}
            reinterpretAsFixedString(toUInt32(cityHash64(tuple({{.}})))){{end}}) AS digests
        SELECT router, peer_ip, family, prefix, rd, nlri_key, path_id, if(startsWith(rib, 'adj-in'), 'in', 'out') AS direction,
            {{range names "router_ip session peer_asn peer_type peer_rd peer_key"}}any({{.}}) AS any_{{.}}, {{end}}
            anyIf({{template "packed"}}, pre) AS packed_pre, anyIf({{template "packed"}}, NOT pre) AS packed_post,
            anyIf(digests, pre) AS pre_digests, anyIf(digests, NOT pre) AS post_digests
        FROM rib AS r
        {{global}}ANY LEFT JOIN comparable ON session = shown_session AND peer_key = shown_peer AND rib = shown_rib
        WHERE neighbour != 0
        GROUP BY neighbour, router, peer_ip, family, prefix, rd, nlri_key, path_id, direction
        SETTINGS max_bytes_before_external_group_by = 400000000),
    {{template "unpacked" "packed_pre"}} AS offered,
    {{template "unpacked" "packed_post"}} AS kept
SELECT router, toLowCardinality(any_router_ip) AS router_ip, peer_ip, any_peer_asn AS peer_asn,
    toLowCardinality(any_peer_type) AS peer_type, toLowCardinality(any_peer_rd) AS peer_rd, direction, family, rd, prefix, nlri_key, path_id,
    multiIf(post_digests = '', 'rejected', pre_digests = '', 'added', 'changed') AS verdict,
    if(verdict = 'changed', arrayFilter((name, i) -> substring(pre_digests, 4 * i + 1, 4) != substring(post_digests, 4 * i + 1, 4),
        [{{range $i, $_ := $compared}}{{if $i}}, {{end}}'{{.}}'{{end}}], range({{len $compared}})), []) AS changed,
    {{range $shown}}offered.{{.}} AS pre_{{.}}, kept.{{.}} AS post_{{.}}, {{end}}toLowCardinality(any_session) AS session, any_peer_key AS peer_key
FROM paired
WHERE pre_digests != post_digests;
