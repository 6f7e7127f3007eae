package bmptlv

import (
	"fmt"

	"bmpcollector/bmp"
)

// GroupBit marks an index that names a group of NLRI.
const GroupBit = 0x8000

// TLV is a TLV with the index that it has in Route Monitoring: 0 for all of
// the UPDATE's NLRI, N for the Nth, or a group's.
type TLV struct {
	bmp.TLV
	Index uint16
}

// cut splits off an indexed TLV. Its length includes the enterprise number
// and not the index.
func (t *TLV) cut(b []byte) (rest []byte, err error) {
	if len(b) < 6 {
		return nil, fmt.Errorf("TLV header has %d of 6 bytes", len(b))
	}
	end := 6 + int(be.Uint16(b[2:]))
	if end > len(b) {
		return nil, fmt.Errorf("TLV %d has %d of %d bytes", be.Uint16(b), len(b)-6, end-6)
	}
	t.TLV, t.Index = bmp.TLV{Type: be.Uint16(b), Value: b[6:end]}, be.Uint16(b[4:])
	if b[0] >= 0x80 {
		t.TLV = t.SplitEnterprise()
	}
	return b[end:], nil
}

// Append appends the TLV in its indexed form.
func (t TLV) Append(dst []byte) []byte {
	afterLength := len(dst) + 4
	dst = append(t.TLV.Append(dst), 0, 0)
	copy(dst[afterLength+2:], dst[afterLength:])
	be.PutUint16(dst[afterLength:], t.Index)
	return dst
}
