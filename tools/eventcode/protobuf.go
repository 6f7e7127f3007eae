package main

import (
	"cmp"
	"fmt"
	"go/types"
	"reflect"
	"regexp"
	"strings"
)

// scalars gives the wire type of each kind of number, the call that appends one
// to b, and the function that reads it. A bool is only written if it is true.
var scalars = map[string]struct{ wire, write, read string }{
	"bool":     {"wireVarint", "append(b, 1)", "readBool"},
	"uint32":   {"wireVarint", "binary.AppendUvarint(b, uint64($V))", "readUint"},
	"uint64":   {"wireVarint", "binary.AppendUvarint(b, uint64($V))", "readUint"},
	"sint64":   {"wireVarint", "binary.AppendVarint(b, int64($V))", "readSint"},
	"fixed32":  {"wireFixed32", "binary.LittleEndian.AppendUint32(b, uint32($V))", "readUint"},
	"sfixed64": {"wireFixed64", "binary.LittleEndian.AppendUint64(b, uint64($V))", "readTime"},
	"double":   {"wireFixed64", "binary.LittleEndian.AppendUint64(b, math.Float64bits($V))", "readDouble"},
}

// These read only as much of the language as events.proto uses.
var (
	messagePattern = regexp.MustCompile(`(?ms)^message (\w+) \{(.*?)^\}`)
	fieldPattern   = regexp.MustCompile(`(?m)^( +)(repeated |optional )?(\w+) (\w+) = (\d+);`)
)

// protobuf returns encodeX and decodeX for each message X of the schema.
func (s source) protobuf(schema string) (string, error) {
	var out strings.Builder
	for _, message := range messagePattern.FindAllStringSubmatch(schema, -1) {
		var encode, decode string
		owner := s.typeOf(message[1])
		for _, m := range fieldPattern.FindAllStringSubmatch(message[2], -1) {
			inOneof, repeated, kind, name, number := len(m[1]) > 2, m[2] == "repeated ", m[3], m[4], m[5]
			var put, read string
			if inOneof {
				put, read = s.choice(owner, kind)
			} else if field := fieldNamed(owner, name); field != nil {
				put, read = s.field("v."+field.Name(), field.Type(), kind, repeated)
			} else {
				return "", fmt.Errorf("events.proto: no Go field has the JSON name of %s.%s", message[1], name)
			}
			encode += strings.ReplaceAll(put, "$N", number) + "\n"
			decode += fmt.Sprintf("case %s:\nreturn f.explain(%q, %s)\n", number, name, read)
		}
		fmt.Fprintf(&out, "func encode%s(b []byte, v *%s) []byte {\n%sreturn b\n}\n\n", message[1], nameOf(owner), encode)
		fmt.Fprintf(&out, "func decode%s(f wireField, v *%s) error {\nreturn f.each(func(f wireField) error {\nswitch f.number {\n%s}\nreturn nil\n})\n}\n\n",
			message[1], nameOf(owner), decode)
	}
	return out.String(), nil
}

// field returns the statement that writes the field v, of type t, as number $N.
// It also returns the wire type and the call that reads it, with a comma between them.
func (s source) field(v string, t types.Type, kind string, repeated bool) (put, read string) {
	switch number, isNumber := scalars[kind]; {
	case repeated && isNumber:
		return fmt.Sprintf("if len(%[1]s) > 0 {\nvar start int\nb, start = openField(b, $N)\nfor _, n := range %[1]s {\nb = %s\n}\nb = closeField(b, start)\n}", v, fill(number.write, "n")),
			fmt.Sprintf("f.wire, readPacked(f, %s, &%s, %s)", number.wire, v, number.read)
	case repeated:
		put, read = s.value(v+"[i]", "added(&"+v+")", t.Underlying().(*types.Slice).Elem(), kind)
		return fmt.Sprintf("for i := range %s {\n%s\n}", v, put), strings.Replace(read, "readAddr", "readListedAddr", 1)
	}
	put, read = s.value(v, "&"+v, t, kind)
	return fmt.Sprintf("if %s {\n%s\n}", fill(isSet(t), v), put), read
}

// choice is field for a member of a oneof, which is an interface in Go: the
// message's own type, or its Body.
func (s source) choice(owner types.Type, kind string) (put, read string) {
	v, t := "v.Body", s.typeOf(kind)
	if types.IsInterface(owner) {
		v = "*v"
	}
	put, read = s.value("*x", fmt.Sprintf("chosen[%s](&%s)", nameOf(t), v), t, kind)
	return fmt.Sprintf("if x, ok := (%s).(*%s); ok {\n%s\n}", v, nameOf(t), put), read
}

// value is field for a single value v that is present. It is read into target.
// What is neither a number nor a struct of the schema has a putX and a readX in package event.
func (s source) value(v, target string, t types.Type, kind string) (put, read string) {
	if pointer, ok := t.(*types.Pointer); ok {
		return s.value("*"+v, "orNew("+target+")", pointer.Elem(), kind)
	}
	if number, ok := scalars[kind]; ok {
		return fmt.Sprintf("b = putTag(b, $N, %s)\nb = %s", number.wire, fill(number.write, v)), fmt.Sprintf("%s, %s(f, %s)", number.wire, number.read, target)
	}
	if types.Identical(t, s.typeOf(kind)) {
		return fmt.Sprintf("var start int\nb, start = openField(b, $N)\nb = closeField(encode%s(b, &%s), start)", kind, v), fmt.Sprintf("wireBytes, decode%s(f, %s)", kind, target)
	}
	helpers := map[string]string{"netip.Addr": "Addr", "bgpparse.Family": "Family", "string": "Text", "bytes": "Bytes"}
	helper := cmp.Or(helpers[nameOf(t)], helpers[kind], kind)
	if helper == "Text" {
		v = "string(" + v + ")"
	}
	return fmt.Sprintf("b = put%s(b, $N, %s)", helper, v), fmt.Sprintf("wireBytes, read%s(f, %s)", helper, target)
}

// isSet returns the condition that $V, of type t, is not zero.
func isSet(t types.Type) string {
	switch under := t.Underlying().(type) {
	case *types.Basic:
		return cmp.Or(map[string]string{"bool": "$V", "string": `$V != ""`}[under.Name()], "$V != 0")
	case *types.Struct:
		if strings.HasPrefix(nameOf(t), "netip.") {
			return "$V.IsValid()"
		}
		if types.Comparable(t) {
			return "$V != (" + nameOf(t) + "{})"
		}
		return "!reflect.ValueOf(&$V).Elem().IsZero()"
	}
	return "$V != nil"
}

// fieldNamed finds a field by its JSON name or, if it has none, by its Go name.
// The fields behind an embedded pointer belong to that pointer's message, and are not found.
func fieldNamed(t types.Type, name string) *types.Var {
	fields, ok := t.Underlying().(*types.Struct)
	for i := 0; ok && i < fields.NumFields(); i++ {
		f, tag := fields.Field(i), jsonName(fields, i)
		if tag == name || tag == "" && strings.EqualFold(f.Name(), strings.ReplaceAll(name, "_", "")) {
			return f
		}
		if f.Embedded() && fieldNamed(f.Type(), name) != nil {
			return fieldNamed(f.Type(), name)
		}
	}
	return nil
}

func jsonName(fields *types.Struct, i int) string {
	name, _, _ := strings.Cut(reflect.StructTag(fields.Tag(i)).Get("json"), ",")
	return name
}
