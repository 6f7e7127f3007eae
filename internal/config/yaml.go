package config

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// readFile applies a YAML file. It walks the nodes, and decodes into no struct,
// to keep each value's line and its text as typed.
func (l *loading) readFile(path string) {
	l.file = path
	text, err := readText(path)
	if err != nil {
		l.errs = append(l.errs, err)
		return
	}
	root, err := parseYAML(path, text)
	if err != nil {
		l.errs = append(l.errs, err)
		return
	}
	if root == nil {
		return
	}
	options := slices.DeleteFunc(l.options(All), func(o option) bool { return o.name == "config" })
	l.eachKey(root, append(names(options), "routers", "watch", "roles", "names"), func(key, node *yaml.Node) {
		if o, ok := find(options, key.Value); ok {
			l.origins[o.name] = l.setNode(o, key, node)
		} else if key.Value == "watch" {
			l.readWatch(node)
		} else if key.Value == "roles" {
			l.readRoles(node)
		} else if key.Value == "names" {
			l.readNames(node)
		} else {
			l.readRouters(node)
		}
	})
}

// parseYAML returns the one document in text, or nil if there is none.
func parseYAML(path, text string) (*yaml.Node, error) {
	var root *yaml.Node
	for decoder := yaml.NewDecoder(strings.NewReader(text)); ; {
		var doc yaml.Node
		switch err := decoder.Decode(&doc); {
		case errors.Is(err, io.EOF):
			return root, nil
		case err != nil:
			return nil, syntaxError(path, text, err)
		case len(doc.Content) == 0 || isNull(doc.Content[0]):
		case root != nil:
			return nil, fmt.Errorf("%s:%d: a second YAML document starts here; remove the ---", path, doc.Line)
		default:
			root = doc.Content[0]
		}
	}
}

var (
	yamlPosition = regexp.MustCompile(`^yaml: (line \d+: )?`)
	// noBreakSpace matches one in the indentation or after a key.
	noBreakSpace = regexp.MustCompile(`^[ -]*([\w-]+:)?\x{a0}`)
)

// syntaxError rewrites the parser's error. The parser's line is often that of
// the enclosing block, or missing, so the culprit is found as the first line up
// to which the text fails in the same way.
func syntaxError(path, text string, err error) error {
	cause := func(err error) string { return yamlPosition.ReplaceAllString(err.Error(), "") }
	problem := cause(err)
	lines := strings.SplitAfter(text, "\n")
	good, bad := 0, len(lines)
	for bad-good > 1 {
		mid := (good + bad) / 2
		var doc yaml.Node
		if err := yaml.Unmarshal([]byte(strings.Join(lines[:mid], "")), &doc); err != nil && cause(err) == problem {
			bad = mid
		} else {
			good = mid
		}
	}
	// Text pasted from a web page has no-break spaces, and they trip the parser only later.
	pasted := slices.IndexFunc(lines[:bad], noBreakSpace.MatchString)
	switch line := lines[bad-1]; {
	case pasted >= 0:
		bad, problem = pasted+1, "replace the no-break space (U+00A0) with a plain one"
	case strings.HasPrefix(line, "```"):
		problem = "remove this Markdown fence"
	case strings.HasPrefix(problem, "unknown anchor"):
		// The parser quotes the anchor, which may be a password that starts with *.
		problem = "a value that starts with * needs quotes"
	case strings.HasPrefix(strings.TrimLeft(line, " "), "\t"):
		problem = "indent with spaces, not tabs"
	default:
		problem += `; check the indentation and the space after ":", and quote a value that starts with punctuation`
	}
	return fmt.Errorf("%s:%d: not valid YAML: %s", path, bad, problem)
}

func isNull(n *yaml.Node) bool { return n.Kind == yaml.ScalarNode && n.Tag == "!!null" }

func dealias(n *yaml.Node) *yaml.Node {
	if n.Kind == yaml.AliasNode {
		return n.Alias
	}
	return n
}

func (l *loading) at(n *yaml.Node) string { return fmt.Sprintf("%s:%d", l.file, n.Line) }

// eachKey visits the entries of a mapping, and reports those that are unknown
// or repeated.
func (l *loading) eachKey(mapping *yaml.Node, known []string, visit func(key, node *yaml.Node)) {
	if mapping.Kind != yaml.MappingNode {
		l.fail(l.at(mapping), errors.New(`expected lines of "key: value", with a plain space after the colon`))
		return
	}
	seen := map[string]int{}
	for pair := range slices.Chunk(mapping.Content, 2) {
		key := pair[0]
		switch {
		case !slices.Contains(known, key.Value):
			l.fail(l.at(key), unknownKey(key.Value, known))
		case seen[key.Value] != 0:
			l.fail(l.at(key), fmt.Errorf("%s is already set on line %d", key.Value, seen[key.Value]))
		default:
			seen[key.Value] = key.Line
			visit(key, dealias(pair[1]))
		}
	}
}

func unknownKey(key string, known []string) error {
	// In {md5-password:x} the secret has become part of the key.
	if i := strings.IndexAny(key, ":="); i >= 0 {
		return fmt.Errorf("%q needs a colon and a space before its value", key[:i])
	}
	hint := DidYouMean(key, known)
	if hint == "" && len(known) <= 12 {
		hint = "; the keys here are " + strings.Join(known, ", ")
	}
	return fmt.Errorf("unknown key %q%s", key, hint)
}

// setNode gives o the value in node.
func (l *loading) setNode(o option, key, node *yaml.Node) origin {
	from := origin{fromFile, l.at(key) + ": " + o.name}
	filter, isFilter := o.value.(*Filter)
	items, isList := o.value.(listValue)
	switch {
	case isFilter && node.Kind == yaml.MappingNode:
		criteria := filter.criteria()
		l.eachKey(node, names(criteria), func(key, node *yaml.Node) {
			c, _ := find(criteria, key.Value)
			before := len(l.errs)
			if from := l.setNode(c, key, node); len(l.errs) == before && c.value.String() == "" {
				l.fail(from.place, errors.New("is empty; remove the key to pass everything"))
			}
		})
		filter.index()
	case isList && node.Kind == yaml.SequenceNode:
		_ = items.set("") // an empty list always parses
		for _, item := range node.Content {
			if err := applyScalar(items.add, dealias(item)); err != nil {
				l.fail(l.at(item)+": "+o.name, err)
			}
		}
	case node.Kind == yaml.MappingNode && nestedSpelling(l.options(All), o.name, node) != "":
		l.fail(from.place, errors.New("settings do not nest"+suggest(nestedSpelling(l.options(All), o.name, node))))
	default:
		if err := applyScalar(o.value.set, node); err != nil {
			l.fail(from.place, err)
		}
	}
	return from
}

// nestedSpelling returns kafka-topic for "kafka: {topic: x}".
func nestedSpelling(options []option, name string, mapping *yaml.Node) string {
	for pair := range slices.Chunk(mapping.Content, 2) {
		if o, ok := find(options, name+"-"+pair[0].Value); ok {
			return o.name
		}
	}
	return ""
}

func applyScalar(set func(string) error, node *yaml.Node) error {
	switch {
	case node.Kind != yaml.ScalarNode:
		return errors.New(`takes a plain value here; quote one that starts with "[", "{" or "-" or ends with ":"`)
	case node.Style&yaml.TaggedStyle != 0 && !strings.HasPrefix(node.Tag, "!!"):
		return errors.New("a value that starts with ! needs quotes")
	case isNull(node):
		// Often an unquoted value that starts with # or &. Taking it for empty
		// would turn a password off without a word.
		return errors.New(`has no value; give one, in quotes if it starts with punctuation, or remove the line`)
	}
	return set(node.Value)
}
