package bmp

import "fmt"

// The TLV types of Initiation, Peer Up and Peer Down (RFC 9736), Termination
// and Route Mirroring.
const (
	TLVString     = 0
	TLVSysDescr   = 1 // Initiation
	TLVSysName    = 2 // Initiation
	TLVTableName  = 3 // Peer Up and Peer Down
	TLVAdminLabel = 4 // Peer Up

	TLVTerminationReason = 1

	TLVMirroredMessage = 0
	TLVMirroringInfo   = 1
)

const (
	enterpriseBit = 0x8000
	reservedType  = 0xFFFF // It has the enterprise bit and no enterprise number.
)

// TLV is an information TLV or a statistic.
type TLV struct {
	// Type does not include the enterprise bit.
	Type uint16
	// Enterprise is the private enterprise number of a version 4 enterprise
	// TLV. Type then belongs to that enterprise's registry.
	Enterprise   uint32
	IsEnterprise bool
	Value        []byte
}

// CutTLV splits off the TLV that b starts with. Only version 4 has enterprise
// TLVs: in version 3, types such as 65531 are experimental.
func CutTLV(b []byte, version uint8) (t TLV, rest []byte, err error) {
	if len(b) < 4 {
		return t, nil, fmt.Errorf("TLV header has %d of 4 bytes", len(b))
	}
	t.Type = be.Uint16(b)
	end := 4 + int(be.Uint16(b[2:]))
	if end > len(b) {
		return t, nil, fmt.Errorf("TLV %d has %d of %d bytes", t.Type, len(b)-4, end-4)
	}
	t.Value = b[4:end]
	if version >= 4 {
		t = t.SplitEnterprise()
	}
	return t, b[end:], nil
}

// SplitEnterprise applies version 4's enterprise bit to a TLV whose Type and
// Value are as sent. One too short for an enterprise number is left as it is.
func (t TLV) SplitEnterprise() TLV {
	if t.Type&enterpriseBit == 0 || t.Type == reservedType || len(t.Value) < 4 {
		return t
	}
	return TLV{Type: t.Type &^ enterpriseBit, Enterprise: be.Uint32(t.Value), IsEnterprise: true, Value: t.Value[4:]}
}

// Append appends the TLV, whose value must fit a 16-bit length.
func (t TLV) Append(dst []byte) []byte {
	if t.IsEnterprise {
		dst = be.AppendUint16(be.AppendUint16(dst, t.Type|enterpriseBit), uint16(4+len(t.Value)))
		dst = be.AppendUint32(dst, t.Enterprise)
	} else {
		dst = be.AppendUint16(be.AppendUint16(dst, t.Type), uint16(len(t.Value)))
	}
	return append(dst, t.Value...)
}

// Text returns the bytes of a TLV that holds s.
func Text(tlvType uint16, s string) []byte {
	return TLV{Type: tlvType, Value: []byte(s)}.Append(nil)
}

// TerminationReason is the value of a Termination's reason TLV.
type TerminationReason uint16

// String returns a name such as "admin-closed", or "reason-N".
func (r TerminationReason) String() string {
	names := [...]string{"admin-closed", "unspecified", "out-of-resources", "redundant-connection", "permanently-closed"}
	if int(r) >= len(names) {
		return fmt.Sprintf("reason-%d", uint16(r))
	}
	return names[r]
}
