package rib

import (
	"slices"

	"bmpcollector/bgpparse"
	"bmpcollector/event"
)

// packAttributes gives two attribute sets equal strings exactly if package routediff
// finds no difference between them. A string is a mask with a bit for each field of
// the struct, and then the fields that are present, which attributes_gen.go goes through.
func (p *packer) packAttributes(a *event.Attributes) []byte {
	p.buf = append(p.buf[:0], 0, 0, 0, 0)
	mask := p.attributes(a)
	le.PutUint32(p.buf, mask)
	return p.buf
}

// endsPath is the bit of the mask for an origin AS that is the last of the path, as nearly all are.
const endsPath = 1 << 31

func (p *packer) originASN(asn uint32, path []uint32) (mask uint32) {
	if len(path) > 0 && path[len(path)-1] == asn {
		return endsPath
	}
	p.number(uint64(asn))
	return 0
}

func (p *packer) communities(list []bgpparse.Community) {
	p.number(uint64(len(list)))
	for _, c := range list {
		p.word(uint32(c))
	}
}

func (p *packer) largeCommunities(list []bgpparse.LargeCommunity) {
	p.number(uint64(len(list)))
	for _, c := range list {
		for _, part := range c {
			p.number(uint64(part))
		}
	}
}

func (u *unpacker) largeCommunities() []bgpparse.LargeCommunity {
	list := make([]bgpparse.LargeCommunity, u.number())
	for i := range list {
		list[i] = bgpparse.LargeCommunity{uint32(u.number()), uint32(u.number()), uint32(u.number())}
	}
	return list
}

// attributeSpace is an attribute set with room for what it points to, so that a
// scan can unpack one after another without allocating.
type attributeSpace struct {
	event.Attributes
	room          [4]uint32 // The start of numbers.
	numbers, path []uint32
	communities   []bgpparse.Community
}

func (s *attributeSpace) unpack(data []byte) *event.Attributes {
	s.Attributes, s.numbers = event.Attributes{Origin: "igp"}, s.room[:0]
	s.read(&unpacker{buf: data[4:]}, le.Uint32(data), &s.Attributes)
	return &s.Attributes
}

func (s *attributeSpace) keep(n uint32) *uint32 {
	s.numbers = append(s.numbers, n)
	return &s.numbers[len(s.numbers)-1]
}

func (s *attributeSpace) readPath(u *unpacker) []uint32 {
	s.path = u.appendNumbers(slices.Grow(s.path[:0], 8)) // An empty path is not nil.
	return s.path
}

func (s *attributeSpace) readOriginASN(u *unpacker, mask uint32) *uint32 {
	if mask&endsPath == 0 {
		return s.keep(uint32(u.number()))
	}
	return s.keep(s.path[len(s.path)-1])
}

func (s *attributeSpace) readCommunities(u *unpacker) []bgpparse.Community {
	count := int(u.number())
	s.communities = slices.Grow(s.communities[:0], count)
	for range count {
		s.communities = append(s.communities, bgpparse.Community(u.word()))
	}
	return s.communities
}
