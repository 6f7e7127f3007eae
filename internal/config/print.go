package config

import (
	"fmt"
	"io"
	"strings"

	"go.yaml.in/yaml/v3"
)

var sourceComments = map[source]string{fromFile: "from the file", fromEnvironment: "from the environment", fromFlag: "from a flag"}

// Print writes the settings as a YAML file, with secrets masked and with the
// source of each one that is not a default. Empty defaults are left out.
func (s *Settings) Print(w io.Writer) error {
	root := &yaml.Node{Kind: yaml.MappingNode}
	for _, o := range s.options(All) {
		_, secret := o.value.(secretValue)
		// A password that was read from a file shows as that file.
		if o.name == "config" || !s.Given(o.name) && (secret || o.value.String() == "") {
			continue
		}
		appendOption(root, o).LineComment = sourceComments[s.origins[o.name].source]
	}
	if len(s.routers) > 0 {
		routers := &yaml.Node{Kind: yaml.SequenceNode}
		for _, e := range s.routers {
			entry := &yaml.Node{Kind: yaml.MappingNode}
			for _, o := range e.options() {
				if _, given := e.origins[o.name]; given {
					appendOption(entry, o)
				}
			}
			routers.Content = append(routers.Content, entry)
		}
		root.Content = append(root.Content, textNode("routers"), routers)
	}
	s.appendSecurityLists(root)
	s.appendNames(root)
	encoder := yaml.NewEncoder(w)
	encoder.SetIndent(2)
	if err := encoder.Encode(root); err != nil {
		return err
	}
	return encoder.Close()
}

// appendOption adds o to mapping and returns the node of its value.
func appendOption(mapping *yaml.Node, o option) *yaml.Node {
	node := textNode(o.value.String())
	if items, ok := o.value.(listValue); ok {
		node = &yaml.Node{Kind: yaml.SequenceNode, Style: yaml.FlowStyle}
		for _, item := range items.items() {
			node.Content = append(node.Content, textNode(item))
		}
	}
	mapping.Content = append(mapping.Content, textNode(o.name), node)
	return node
}

func textNode(text string) *yaml.Node {
	node := &yaml.Node{Kind: yaml.ScalarNode, Value: text}
	if node.ShortTag() == "!!null" {
		node.Style = yaml.DoubleQuotedStyle
	}
	return node
}

// Changed returns the names of the settings that differ in next, "routers"
// among them, so that a reload can say which ones wait for a restart. It
// compares the paths of certificates, not their content.
func (s *Settings) Changed(next *Settings) []string {
	var changed []string
	after := next.options(All)
	for i, o := range s.options(All) {
		if unmasked(o.value) != unmasked(after[i].value) {
			changed = append(changed, o.name)
		}
	}
	if s.unmaskedRouters() != next.unmaskedRouters() {
		changed = append(changed, "routers")
	}
	return changed
}

func unmasked(v value) string {
	if secret, ok := v.(secretValue); ok {
		return secret.Reveal()
	}
	return v.String()
}

func (s *Settings) unmaskedRouters() string {
	var b strings.Builder
	for _, e := range s.routers {
		for _, o := range e.options() {
			_, given := e.origins[o.name]
			fmt.Fprintf(&b, "%t%q", given, unmasked(o.value))
		}
	}
	return b.String()
}
