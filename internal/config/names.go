package config

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
	"golang.org/x/text/encoding/charmap"

	book "bmpcollector/internal/names"
	"bmpcollector/internal/selector"
)

// nameSettings is the block "names". The Book is made of it.
type nameSettings struct {
	peers          []selector.PeerRule
	asnsFile       string
	communityFiles []string
	// The places are those of the two keys, for errors.
	asnsPlace, communitiesPlace string
}

func peerNameOptions(r *selector.PeerRule) []option {
	return []option{
		{name: "peer", value: scalar[netip.Prefix]{&r.Peer, parsePrefix, netip.Prefix.String}},
		{name: "asn", value: scalar[uint32]{&r.ASN, parseASN, formatASN}},
		{name: "router", value: scalar[selector.Router]{&r.Router, selector.ParseRouter, selector.Router.String}},
		{name: "name", value: text(&r.Name)},
	}
}

func (l *loading) readNames(block *yaml.Node) {
	if isNull(block) {
		return
	}
	n := &l.names
	l.eachKey(block, []string{"peers", "asns-file", "community-files"}, func(key, node *yaml.Node) {
		switch key.Value {
		case "peers":
			readEntries(l, "peers", node, peerNameOptions, l.acceptPeerName)
		case "asns-file":
			n.asnsPlace = l.setNode(option{name: key.Value, value: text(&n.asnsFile)}, key, node).place
		default:
			// A path may have spaces and commas, so this is no list of words.
			items := []*yaml.Node{node}
			if node.Kind == yaml.SequenceNode {
				items = node.Content
			}
			n.communityFiles = make([]string, len(items))
			for i, item := range items {
				n.communitiesPlace = l.setNode(option{name: key.Value, value: text(&n.communityFiles[i])}, key, dealias(item)).place
			}
		}
	})
}

func (l *loading) acceptPeerName(rule selector.PeerRule, _ map[string]origin, item *yaml.Node) {
	switch typed, _ := selector.ParsePeer(rule.Name); {
	case rule.Name == "":
		l.fail(l.at(item), errors.New("this entry needs a name"))
	case typed.Name == "":
		l.fail(l.at(item), fmt.Errorf("the name %q would be taken for an address or a peer_key; choose another", rule.Name))
	case rule == selector.PeerRule{Name: rule.Name}:
		l.fail(l.at(item), errors.New("this entry needs a peer, an asn or a router"))
	default:
		l.names.peers = append(l.names.peers, rule)
	}
}

// resolveNames reads the files, and settles the names that other settings use.
func (l *loading) resolveNames() {
	var asns map[uint32]string
	var communities book.Communities
	l.readNameFile(l.names.asnsPlace, l.names.asnsFile, func(text string) (skipped book.Skipped, err error) {
		asns, skipped, err = book.ParseASNs(text)
		return skipped, err
	})
	for _, path := range l.names.communityFiles {
		l.readNameFile(l.names.communitiesPlace, path, communities.Add)
	}
	l.Names = book.New(l.names.peers, asns, communities)
	for _, o := range l.options(All) {
		if filter, isFilter := o.value.(*Filter); isFilter {
			if err := ResolvePeers(l.Names, filter.Peers); err != nil {
				l.fail(l.place(o.name), err)
			}
		}
	}
	if err := ResolvePeers(l.Names, l.Incidents.MutedPeers); err != nil {
		l.fail(l.place("mute-peers"), err)
	}
	for _, role := range l.Security.Roles {
		if err := ResolvePeers(l.Names, role.Named); err != nil {
			l.fail(l.file+": roles", err)
		}
	}
}

// ResolvePeers makes the peers that are chosen by a name select what has that name.
func ResolvePeers(b *book.Book, peers []selector.Peer) error {
	if err := b.Resolve(peers); err != nil {
		return fmt.Errorf("peer: %w%s", err, DidYouMean(err.Name, err.Known))
	}
	return nil
}

func (l *loading) readNameFile(place, path string, parse func(text string) (book.Skipped, error)) {
	if path == "" {
		return
	}
	data, err := readBounded(l.expandPath(place, path))
	if err != nil {
		l.fail(place, err)
		return
	}
	switch skipped, err := parse(decodeNames(data)); {
	case errors.Is(err, book.ErrEmpty):
		l.findings = append(l.findings, Finding{Place: place, Problem: fmt.Sprint(path, " ", err)})
	case err != nil:
		l.fail(place, fmt.Errorf("%s %w", path, err))
	case skipped.Count > 0:
		l.findings = append(l.findings, Finding{Place: place, Problem: path + ": " + skipped.String()})
	}
}

// decodeNames is more lenient than decodeText. The registries' data has lines in Latin-1
// among the others, and a wrong guess here only misspells a label.
func decodeNames(data []byte) string {
	if wide := wideEncoding(data); wide != nil {
		data, _ = wide.NewDecoder().Bytes(data) // It replaces what it cannot read.
	}
	lines := slices.Collect(strings.Lines(lineEndings.Replace(string(data))))
	for i, line := range lines {
		if !utf8.ValidString(line) {
			lines[i], _ = charmap.Windows1252.NewDecoder().String(line)
		}
	}
	return strings.Join(lines, "")
}

// appendNames adds the block to the settings that are printed.
func (s *Settings) appendNames(root *yaml.Node) {
	block := &yaml.Node{Kind: yaml.MappingNode}
	appendEntries(block, "peers", s.names.peers, peerNameOptions)
	if s.names.asnsFile != "" {
		appendOption(block, option{name: "asns-file", value: text(&s.names.asnsFile)})
	}
	if len(s.names.communityFiles) > 0 {
		appendOption(block, option{name: "community-files", value: list[string]{field: &s.names.communityFiles, format: asString[string]}})
	}
	if len(block.Content) > 0 {
		root.Content = append(root.Content, textNode("names"), block)
	}
}

// rolePeer is the "peer" of a role: an address, a range or a name.
type rolePeer struct{ role *PeerRole }

func (v rolePeer) set(text string) (err error) {
	text = strings.TrimSpace(text)
	if typed, _ := selector.ParsePeer(text); typed.Name != "" {
		v.role.Named = []selector.Peer{typed}
		return nil
	}
	v.role.Peer, err = parsePrefix(text)
	return err
}

func (v rolePeer) String() string {
	if v.role.Named != nil {
		return v.role.Named[0].Name
	}
	return v.role.Peer.String()
}
