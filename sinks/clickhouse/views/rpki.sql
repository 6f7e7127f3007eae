-- The ROAs of any moment, and routes judged by them (RFC 6811).

{{define "roas"}}
SELECT prefix, max_length, asn, max(time) AS since
FROM roa_events WHERE time <= {{.}}
GROUP BY prefix, max_length, asn HAVING argMax(action, time) = 'add'
{{end}}

{{view "roas"}} AS {{template "roas" "'2199-01-01 00:00:00'"}};
{{view "roas_at"}} AS {{template "roas" "{at:DateTime64(6, 'UTC')}"}};

-- Without data, or with data that has expired, a route has no verdict.
{{define "roas known"}}SELECT toBool(argMax(expires, time) > {{.}}) AS known FROM internal_roa_checks WHERE time <= {{.}}{{end}}

{{view "internal_roas_known"}} AS {{template "roas known" "{at:DateTime64(6, 'UTC')}"}};

-- A route from inside the AS has the router's own for its origin.
{{view "internal_own_asns"}} AS
SELECT session, peer_key, argMax(assumeNotNull(local_asn), msg) AS own_asn FROM peer_up_events WHERE local_asn > 0 GROUP BY session, peer_key;

-- A prefix as numbers. An IPv4 address is at the top of the 128 bits.
{{define "prefix numbers" -}}
position(prefix, ':') > 0 AS is_ipv6, toUInt8OrZero(substringIndex(prefix, '/', -1)) AS bits,
        reverse(IPv6StringToNumOrDefault(substringIndex(prefix, '/', 1))) AS octets,
        if(is_ipv6, reinterpretAsUInt64(substring(octets, 9)), bitShiftLeft(reinterpretAsUInt64(octets), 32)) AS high,
        if(is_ipv6, reinterpretAsUInt64(octets), 0) AS low
{{- end}}

-- One number for those numbers, cut to the length that is given.
{{define "prefix key" -}}
cityHash64(bitShiftRight(high, toUInt8(64 - least({{.}}, 64))), bitShiftRight(low, toUInt8(128 - greatest({{.}}, 64))), {{.}} * 2 + is_ipv6)
{{- end}}

-- A join cannot match one prefix inside another. So each prefix that was ever announced
-- is cut to every length that some ROA has, and the pieces are matched for equality. That
-- gives the origins that are named and allowed for the prefix, which its routes then look
-- up. The argument is a moment, or "" for the present.
--
-- These views read whole tables. They pick the events in force with a set, because the
-- join in rib, which serves filters well, would take twice as long here.
{{define "judged routes"}}
WITH
    signed AS (
        SELECT {{template "prefix key" "bits"}} AS roa_key, max_length, asn
        FROM (SELECT max_length, asn, {{template "prefix numbers"}} FROM ({{template "roas" (or . "'2199-01-01 00:00:00'")}}))),
    (SELECT [groupUniqArrayIf(bits, NOT is_ipv6), groupUniqArrayIf(bits, is_ipv6)] FROM (SELECT {{template "prefix numbers"}} FROM roa_events)) AS lengths,
    announced AS (SELECT prefix, {{template "prefix numbers"}} FROM (SELECT DISTINCT prefix FROM internal_routes)),
    pieces AS (
        SELECT cityHash64(prefix) AS route_key, bits,
            arrayJoin(arrayMap(cut -> {{template "prefix key" "cut"}}, arrayFilter(n -> n <= bits, lengths[1 + is_ipv6]))) AS piece
        FROM announced),
    covered AS (
        SELECT route_key, true AS is_covered,
            groupArrayIf(asn, asn != 0) AS named, groupArrayIf(asn, asn != 0 AND bits <= max_length) AS allowed
        FROM pieces {{global}}JOIN signed ON piece = roa_key
        GROUP BY route_key),
    routes AS (
        SELECT * EXCEPT (gap_msg, rpki, rpki_reason), rpki AS rpki_on_arrival FROM route_events
        WHERE cityHash64(internal_id, internal_stream) {{in}} (SELECT cityHash64(id, stream) FROM ({{template "in force" .}}))),
    ({{template "roas known" (or . "now64(6)")}}) AS roas_known
SELECT * EXCEPT (ends_in_set, route_origin, is_judged, is_covered, named, allowed),
    multiIf(NOT is_judged, '', NOT is_covered, 'not-found', has(allowed, route_origin), 'valid', 'invalid') AS rpki,
    multiIf(rpki != 'invalid', '', has(named, route_origin), 'length', 'origin') AS rpki_reason
FROM (
    SELECT r.*, is_covered, named, allowed,
        endsWith(as_path_text, '}') AS ends_in_set,
        ifNull(origin_asn, multiIf(ends_in_set, 0, rib = 'loc-rib', peer_asn, own_asn)) AS route_origin,
        roas_known AND family IN ('ipv4-unicast', 'ipv6-unicast') AND (route_origin != 0 OR ends_in_set OR origin_asn IS NOT NULL) AS is_judged
    FROM routes AS r
    {{global}}LEFT ANY JOIN covered ON cityHash64(r.prefix) = route_key
    {{global}}LEFT ANY JOIN (SELECT session AS own_session, peer_key AS own_peer, own_asn FROM internal_own_asns) AS own
        ON r.session = own_session AND r.peer_key = own_peer)
SETTINGS join_use_nulls = 0, query_plan_join_swap_table = 0
{{end}}

{{view "rpki_routes"}} AS {{template "judged routes" ""}};
{{view "rpki_routes_at"}} AS {{template "judged routes" "{at:DateTime64(6, 'UTC')}"}};
