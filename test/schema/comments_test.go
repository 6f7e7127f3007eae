package schema

import (
	"go/ast"
	"go/parser"
	"go/token"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
)

// comments takes the descriptions of the API's fields from the comments on their Go types.
type comments map[string]map[string]*ast.StructType

func (c comments) source(t reflect.Type) *ast.StructType {
	if c[t.PkgPath()] == nil {
		structs := map[string]*ast.StructType{}
		c[t.PkgPath()] = structs
		files, _ := filepath.Glob("../../" + strings.TrimPrefix(t.PkgPath(), "bmpcollector/") + "/*.go")
		for _, path := range files {
			file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.ParseComments)
			if err != nil {
				panic(err)
			}
			for n := range ast.Preorder(file) {
				if spec, ok := n.(*ast.TypeSpec); ok && !strings.HasSuffix(path, "_test.go") {
					if fields, ok := spec.Type.(*ast.StructType); ok {
						structs[spec.Name.Name] = fields
					}
				}
			}
		}
	}
	return c[t.PkgPath()][t.Name()]
}

var goName = regexp.MustCompile(`\b[A-Z]\w*`)

// of returns the comment that speaks of a field, with JSON's names in place of Go's. One comment often covers several fields.
func (c comments) of(t reflect.Type, name string) (text string) {
	source := c.source(t)
	if source == nil {
		return ""
	}
	for _, field := range source.Fields.List {
		doc, own := field.Doc.Text()+field.Comment.Text(), false
		for _, ident := range field.Names {
			own = own || ident.Name == name
		}
		if own && doc != "" || text == "" && regexp.MustCompile(`\b`+name+`\b`).MatchString(doc) {
			text = doc
		}
		if own {
			break
		}
	}
	return goName.ReplaceAllStringFunc(strings.Join(strings.Fields(text), " "), func(word string) string {
		if field, ok := t.FieldByName(word); ok && word != strings.ToUpper(word) || ok && strings.HasPrefix(text, word) {
			if tag, _, _ := strings.Cut(field.Tag.Get("json"), ","); tag != "" && tag != "-" {
				return "`" + tag + "`"
			}
		}
		return word
	})
}
