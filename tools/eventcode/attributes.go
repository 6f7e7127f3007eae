package main

import (
	"cmp"
	"fmt"
	"go/types"
	"strings"

	"bmpcollector/internal/routediff"
)

// encodings holds the statements that write the attribute $V, which is named $NAME, as JSON,
// into its ClickHouse column and into the live RIB, and that read it back from there.
// Only the one for the column is also run if the attribute is absent.
type encodings struct{ json, column, pack, unpack string }

// encodingsOf goes by an attribute's name or else by its Go type. What is left
// empty, or not listed at all, is encoded as in nested.
var encodingsOf = map[string]encodings{
	"bool":         {"b = append(b, $KEY+`true`...)", `g.flag($NAME, $V)`, "// The mask says it all.", "$V = true"},
	"string":       {"b = appendString(b, $KEY, $V)", `g.text($NAME, $V)`, "p.text($V)", "$V = u.text()"},
	"[]string":     {"b = appendStrings(b, $KEY+`[`, $V)", `g.texts($NAME, $V)`, "p.texts($V)", "$V = u.texts()"},
	"*uint32":      {"b = appendNumber(b, $KEY, $V)", `optional(g, $NAME, maybeUint32, $V)`, "p.number(uint64(*$V))", "$V = s.keep(uint32(u.number()))"},
	"*uint64":      {"b = appendNumber(b, $KEY, $V)", `optional(g, $NAME, maybeUint64, $V)`, "p.number(*$V)", "$V = new(u.number())"},
	"netip.Addr":   {"b = appendAddr(b, $KEY, $V)", `g.address($NAME, $V)`, "p.addr($V)", "$V = u.addr()"},
	"[]netip.Addr": {"b = appendAddrs(b, $KEY, $V)", `g.addresses($NAME, $V)`, "p.addrs($V)", "$V = u.addrs()"},

	"[]bgpparse.Community":      {"b = append(render.Pairs(append(b, $KEY+`[`...), $V), ']')", `g.communities($NAME, $V)`, "p.communities($V)", "$V = s.readCommunities(u)"},
	"[]bgpparse.LargeCommunity": {"b = appendLargeCommunities(b, $KEY, $V)", `g.largeCommunities($NAME, $V)`, "p.largeCommunities($V)", "$V = u.largeCommunities()"},
	"*bgpparse.Aggregator": {"b = appendAggregator(b, $KEY, $V)", `g.aggregator($NAME, $V)`,
		"p.number(uint64($V.ASN))\np.addr($V.Address)", "$V = &bgpparse.Aggregator{ASN: uint32(u.number()), Address: u.addr()}"},
	"[]bgpparse.RawAttribute": {json: "b = appendRawAttributes(b, $KEY, $V)", column: `g.rawAttributes($NAME, $V)`},

	"origin":     {"if $V == `igp` {\nb = append(b, $KEY+`\"igp\"`...)\n} else {\nb = appendString(b, $KEY, $V)\n}", `g.word($NAME, $V)`, "p.text($V)", "$V = u.text()"},
	"origin_asn": {"b = appendNumber(b, $KEY, $V)", `optional(g, $NAME, maybeUint32, $V)`, "mask |= p.originASN(*$V, a.ASPath)", "$V = s.readOriginASN(u, mask)"},
	"as_path":    {"b = appendNumbers(b, $KEY+`[`, $V)", `g.numbers($NAME, $V)`, "p.numbers($V)", "$V = s.readPath(u)"},
}

// nested suits any value that few routes have.
var nested = encodings{"b = appendValue(b, $KEY, $V)", `nested(g, $NAME, $V, $SET)`, "packJSON(p, $V)", "unpackJSON(u, &$V)"}

// attributes returns, by file, the functions that go through the fields of event.Attributes.
func (s source) attributes() map[string]string {
	var all encodings
	fields := s.typeOf("Attributes").Underlying().(*types.Struct)
	for i := range fields.NumFields() {
		f, name := fields.Field(i), jsonName(fields, i)
		e, set := cmp.Or(encodingsOf[name], encodingsOf[nameOf(f.Type())]), isSet(f.Type())
		if _, isList := f.Type().(*types.Slice); isList && strings.Contains(fields.Tag(i), "omitempty") {
			set = "len($V) > 0"
		}
		v := "a." + f.Name()
		r := strings.NewReplacer("$V", v, "$SET", fill(set, v), "$NAME", `"`+name+`"`, "$KEY", "`,\""+name+"\":`")
		all.json += r.Replace("if $SET {\n" + cmp.Or(e.json, nested.json) + "\n}\n")
		all.column += r.Replace(cmp.Or(e.column, nested.column) + "\n")
		if name == "origin" { // It is nearly always "igp", so that is what the RIB leaves out.
			set = "$V != `igp`"
		}
		all.pack += r.Replace(fmt.Sprintf("if %s {\nmask |= 1 << %d\n%s\n}\n", set, i, cmp.Or(e.pack, nested.pack)))
		all.unpack += r.Replace(fmt.Sprintf("if mask&(1<<%d) != 0 {\n%s\n}\n", i, cmp.Or(e.unpack, nested.unpack)))
	}
	return map[string]string{
		"event/attributes_gen.go":            "func appendAttributes(b []byte, a *Attributes) []byte {\nif a == nil {\nreturn b\n}\n" + all.json + "return b\n}\n",
		"sinks/clickhouse/attributes_gen.go": "func (g *group) attributes(a *event.Attributes) {\n" + all.column + "}\n",
		"rib/attributes_gen.go": "func (p *packer) attributes(a *event.Attributes) (mask uint32) {\n" + all.pack + "return mask\n}\n\n" +
			"func (s *attributeSpace) read(u *unpacker, mask uint32, a *event.Attributes) {\n" + all.unpack + "}\n",
	}
}

// policyFields tells the web page what to compare before and after policy.
func policyFields() []byte {
	text := header + "export const policyFields = {\n"
	for _, f := range routediff.Fields {
		if f.ByPolicy && !f.Derived {
			text += fmt.Sprintf("  %s: %q,\n", f.Name, f.Label)
		}
	}
	return []byte(text + "};\n")
}
