package bmptlv

import (
	"fmt"
	"math/bits"
)

// PathStatus is the set of states in a Path Marking TLV
// (draft-ietf-grow-bmp-path-marking-tlv). Contradictory ones do occur.
type PathStatus uint32

// The states. The draft's first revisions had "invalid ROV" in the place of
// StatusStale, and nothing on the wire tells.
const (
	StatusInvalid PathStatus = 1 << iota
	StatusBest
	StatusNotSelected
	StatusPrimary
	StatusBackup
	StatusNotInstalled
	StatusBestExternal
	StatusAddPath
	StatusFilteredInbound
	StatusFilteredOutbound
	StatusStale
	StatusSuppressed
)

var statusNames = [...]string{
	"invalid", "best", "not-selected", "primary", "backup", "not-installed",
	"best-external", "add-path", "filtered-inbound", "filtered-outbound", "stale", "suppressed",
}

// AppendNames appends the name of each state, or its mask if it has no name.
func (s PathStatus) AppendNames(dst []string) []string {
	for ; s != 0; s &= s - 1 {
		if bit := bits.TrailingZeros32(uint32(s)); bit < len(statusNames) {
			dst = append(dst, statusNames[bit])
		} else {
			dst = append(dst, fmt.Sprintf("%#x", uint32(1)<<bit))
		}
	}
	return dst
}

// PathReason says why a route is invalid, or on which step it lost.
type PathReason uint16

// String returns a name such as "local-pref", "" for 0, or "reason-N".
func (r PathReason) String() string {
	names := [...]string{
		"", "as-loop", "unresolvable-next-hop", "local-pref", "as-path-length", "origin",
		"med", "peer-type", "igp-cost", "router-id", "peer-address", "aigp",
	}
	if int(r) >= len(names) {
		return fmt.Sprintf("reason-%d", uint16(r))
	}
	return names[r]
}
