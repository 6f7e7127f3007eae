package normalize

import (
	"encoding/binary"
	"encoding/hex"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
)

// names remembers the text of values that repeat from route to route, so that
// VPN routes allocate nothing either.
type names struct {
	lastRD     bgpparse.RD
	lastRDText string
	rds        map[bgpparse.RD]string
	ext, texts map[string]string

	// keys is indexed by a key's last byte, which is as good as random. A map would
	// gather every neighbour that ever came and went.
	keys       [256]keyText
	legacyKeys map[event.Peer]string
}

type keyText struct {
	key  uint64
	text string
}

const maxNames = 16384

// remember forgets everything when the map is full, which bounds it at no cost.
func remember[K comparable](m *map[K]string, key K, text string) string {
	if *m == nil || len(*m) >= maxNames {
		*m = make(map[K]string)
	}
	(*m)[key] = text
	return text
}

func (n *names) rd(rd bgpparse.RD) string {
	if rd != n.lastRD || n.lastRDText == "" {
		text, ok := n.rds[rd]
		if !ok {
			text = remember(&n.rds, rd, rd.String())
		}
		n.lastRD, n.lastRDText = rd, text
	}
	return n.lastRDText
}

func (n *names) key(key uint64) string {
	known := &n.keys[byte(key)]
	if known.key != key || known.text == "" {
		*known = keyText{key, hex.EncodeToString(binary.BigEndian.AppendUint64(nil, key))}
	}
	return known.text
}

func (n *names) extCommunity(c bgpparse.ExtCommunity) string {
	if text, ok := n.ext[string(c)]; ok {
		return text
	}
	return remember(&n.ext, string(c), c.String())
}

func (n *names) text(b []byte) string {
	if text, ok := n.texts[string(b)]; ok {
		return text
	}
	text := string(b)
	return remember(&n.texts, text, text)
}
