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
