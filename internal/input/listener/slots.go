package listener

import (
	"net/netip"
	"sync"
)

// slots counts the accepted connections, those still in a handshake included.
type slots struct {
	mu        sync.Mutex
	total     int
	byAddress map[netip.Addr]int
}

func (s *slots) takeTotal(limit int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.total >= limit {
		return false
	}
	s.total++
	return true
}

func (s *slots) freeTotal() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.total--
}

func (s *slots) takeAddress(addr netip.Addr, limit int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.byAddress[addr] >= limit {
		return false
	}
	if s.byAddress == nil {
		s.byAddress = map[netip.Addr]int{}
	}
	s.byAddress[addr]++
	return true
}

func (s *slots) freeAddress(addr netip.Addr) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.byAddress[addr]--; s.byAddress[addr] == 0 {
		delete(s.byAddress, addr)
	}
}
