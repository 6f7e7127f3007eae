package rpki

import "slices"

// PathValidity is the result of ASPA verification. The journal stores these numbers.
type PathValidity uint8

// The results. The zero value says that the path was not judged.
const (
	PathValid PathValidity = 1 + iota
	PathUnknown
	PathInvalid
)

// String returns the "aspa" field of a route.
func (v PathValidity) String() string { return [...]string{"", "valid", "unknown", "invalid"}[v&3] }

// VerifyPath applies draft-ietf-sidrops-aspa-verification-28 to a path without
// AS_SETs, which came from the given neighbour.
func (s *Set) VerifyPath(path []uint32, neighbour uint32, role Role) PathValidity {
	// A route server may leave its own AS out of the path.
	if len(path) == 0 || path[0] != neighbour && role != RouteServer {
		return PathInvalid
	}
	length := 1
	for i := 1; i < len(path); i++ {
		if path[i] != path[i-1] {
			length++
		}
	}
	// A path may climb from customers to providers, and then descend. Only a
	// provider may send us one that has descended.
	surely, possibly := s.ramp(path, len(path)-1, -1)
	if role == Provider {
		surelyDown, possiblyDown := s.ramp(path, 0, +1)
		surely, possibly = surely+surelyDown, possibly+possiblyDown
	}
	switch {
	case possibly < length:
		return PathInvalid
	case surely < length:
		return PathUnknown
	}
	return PathValid
}

// ramp walks from one end of a path, from customer to provider. It counts the ASes
// that it reaches over hops which an ASPA confirms, and over hops which none denies.
func (s *Set) ramp(path []uint32, from, step int) (surely, possibly int) {
	surely, possibly = 1, 1
	for to := from + step; to >= 0 && to < len(path); from, to = to, to+step {
		if path[to] == path[from] {
			continue
		}
		providers, attested := s.providers[path[from]]
		_, confirmed := slices.BinarySearch(providers, path[to])
		if attested && !confirmed {
			break
		}
		if confirmed && surely == possibly {
			surely++
		}
		possibly++
	}
	return surely, possibly
}
