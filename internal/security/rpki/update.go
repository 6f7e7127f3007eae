package rpki

import (
	"maps"
	"slices"
)

// update gathers the records of one answer.
type update struct {
	old    *Set // Nil if the answer is a whole set.
	limits limits
	roas   builder
	// aspas is the conversation's own map, which no published set shares.
	aspas map[aspaKey][]uint32
	// touched holds the ASPAs that this answer has named.
	touched   map[aspaKey]bool
	providers int
}

func (u *update) take(p pdu) error {
	switch {
	case p.kind == pduIPv4Prefix || p.kind == pduIPv6Prefix:
		roa, announced, err := p.roa()
		if err == nil && announced {
			u.roas.announce(roa, never)
		} else if err == nil {
			u.roas.withdraw(roa)
		}
		return err
	case p.kind == pduASPA && p.version >= 2:
		return u.takeASPA(p)
	case p.kind == pduRouterKey && p.version >= 1: // It serves BGPsec only.
		return nil
	}
	return faultf(codeUnsupportedPDU, "it sent a PDU of type %d among its records", p.kind)
}

func (u *update) takeASPA(p pdu) error {
	key, providers, announced, err := p.aspa()
	if err != nil {
		return err
	}
	if u.aspas == nil {
		u.aspas = map[aspaKey][]uint32{}
	}
	if u.touched == nil {
		u.touched = map[aspaKey]bool{}
		for list := range maps.Values(u.aspas) {
			u.providers += 1 + len(list)
		}
	}
	before, known := u.aspas[key]
	switch {
	case known && !announced && u.touched[key] && len(providers) > 0 && !slices.Equal(providers, before):
		return nil // StayRTR announces a changed list, and then withdraws the one that it replaced.
	case known:
		u.providers -= 1 + len(before)
		delete(u.aspas, key)
	case !announced:
		return faultf(codeUnknownWithdrawal, "%w: the ASPA of AS%d", errUnknownWithdrawal, key.customer)
	}
	if u.touched[key] = true; announced {
		u.aspas[key] = providers
		u.providers += 1 + len(providers)
	}
	if max(u.providers, len(u.touched)) > u.limits.providers {
		return faultf(codeInternalError, "its ASPAs name more than %d ASes", u.limits.providers)
	}
	return nil
}

// result returns the new set, which is the old one itself if nothing has changed.
func (u *update) result() (*Set, error) {
	old := u.old
	if old == nil {
		old = new(builder).build(nil)
	} else if u.roas.count == 0 && u.touched == nil {
		return old, nil
	}
	providers := old.providers
	if u.touched != nil {
		providers = unite(func(yield func(uint32, []uint32) bool) {
			for key, list := range u.aspas {
				if !yield(key.customer, list) {
					return
				}
			}
		})
	}
	set, err := u.roas.apply(old, providers)
	switch {
	case err != nil:
		return nil, &fault{codeUnknownWithdrawal, err}
	case set.ROAs() > u.limits.roas:
		return nil, faultf(codeInternalError, "it has more than %d ROAs", u.limits.roas)
	}
	return set, nil
}
