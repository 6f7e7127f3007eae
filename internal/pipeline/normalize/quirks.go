package normalize

import (
	"bytes"
	"slices"
	"strings"
	"unicode/utf8"
)

// The departures from the standards that this package tolerates. Package
// bgpparse names more. docs/protocol.md describes each.
const (
	quirkAddPathUndeclared = "add_path_undeclared"
	quirkAddPathMissing    = "add_path_missing"
	quirkASWidth           = "as_path_width"
	quirkNextHopMissing    = "next_hop_missing"
	quirkMalformedBGPTS    = "malformed_bgp_ts"
	quirkTransposition     = "srv6_transposition"
	quirkNoPeerUp          = "no_peer_up"
	quirkIPv6FlagMissing   = "ipv6_flag_missing"
	quirkPeerAssumed       = "peer_assumed"
	quirkPeerAmbiguous     = "peer_ambiguous"
	quirkExtraPDU          = "extra_pdu"
	quirkTrailingBytes     = "trailing_bytes"
	quirkTLVInV3           = "tlv_in_version_3"
	quirkMalformedTLV      = "malformed_tlv"
	quirkIndexUncertain    = "tlv_index_uncertain"
	quirkFlagsTLVMissing   = "flags_tlv_missing"
	quirkLocRIB2017        = "loc_rib_2017"
	quirkInvalidUTF8       = "invalid_utf8"
	quirkMalformedOpen     = "malformed_open"
	quirkMalformedPeerDown = "malformed_peer_down"
	quirkMalformedShutdown = "malformed_shutdown_message"
	quirkStatsCount        = "stats_count"
)

// quirks lists what was tolerated in one message, each name once.
type quirks []string

func (q *quirks) add(name string) {
	if !slices.Contains(*q, name) {
		*q = append(*q, name)
	}
}

// text converts a router's text, and adds a quirk if it is not UTF-8. Some
// routers end it with the NUL of a C string.
func (q *quirks) text(b []byte) string {
	if b = bytes.TrimRight(b, "\x00"); !utf8.Valid(b) {
		q.add(quirkInvalidUTF8)
	}
	return strings.ToValidUTF8(string(b), "\uFFFD")
}
