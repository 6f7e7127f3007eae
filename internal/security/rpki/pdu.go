package rpki

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"time"
)

var be = binary.BigEndian

// The PDU types of RFC 8210 section 5, and ASPA from draft-ietf-sidrops-8210bis.
const (
	pduSerialNotify  = 0
	pduSerialQuery   = 1
	pduResetQuery    = 2
	pduCacheResponse = 3
	pduIPv4Prefix    = 4
	pduIPv6Prefix    = 6
	pduEndOfData     = 7
	pduCacheReset    = 8
	pduRouterKey     = 9
	pduErrorReport   = 10
	pduASPA          = 11
)

const (
	newestVersion = 2
	headerLength  = 8
	// maxPDU is the bound that draft-ietf-sidrops-8210bis sets.
	maxPDU       = 65535
	flagAnnounce = 1
)

// errorCode is the code of an Error Report.
type errorCode uint16

const (
	codeCorruptData        errorCode = 0
	codeInternalError      errorCode = 1
	codeUnsupportedVersion errorCode = 4
	codeUnsupportedPDU     errorCode = 5
	codeUnknownWithdrawal  errorCode = 6
	codeUnexpectedVersion  errorCode = 8
)

var errorNames = []string{
	"corrupt data", "internal error", "no data available", "invalid request", "unsupported protocol version", "unsupported PDU type",
	"withdrawal of an unknown record", "duplicate announcement", "unexpected protocol version", "bad ASPA provider list",
}

// fault is a cache's breach of the protocol, of which we tell it in an Error Report.
type fault struct {
	code errorCode
	error
}

func faultf(code errorCode, format string, args ...any) error {
	return &fault{code, fmt.Errorf(format, args...)}
}

// refusal is an Error Report from the cache.
type refusal struct {
	version uint8
	code    errorCode
	text    string
}

func (r *refusal) Error() string {
	name := fmt.Sprint("error ", r.code)
	if int(r.code) < len(errorNames) {
		name = errorNames[r.code]
	}
	if r.text == "" {
		return "it reports " + name
	}
	return fmt.Sprintf("it reports %s: %.200q", name, r.text)
}

// pdu is one message. Its body is valid until the next is read.
type pdu struct {
	version, kind uint8
	// field is a session ID, an error code or flags, according to kind.
	field uint16
	body  []byte
}

// bodyLengths holds the length of the body of each PDU that has a fixed one.
var bodyLengths = map[uint8]int{pduSerialNotify: 4, pduCacheResponse: 0, pduCacheReset: 0}

// readPDU needs a reader whose buffer holds maxPDU bytes. It consumes nothing until the
// PDU is whole, so it may be called again after a timeout.
func readPDU(r *bufio.Reader) (pdu, error) {
	header, err := r.Peek(headerLength)
	if err != nil {
		return pdu{}, err
	}
	length := be.Uint32(header[4:])
	if length < headerLength || length > maxPDU {
		err := fmt.Errorf("it sent % x, which is no RTR header", header)
		if header[1] != pduErrorReport { // An Error Report is never answered with another.
			err = &fault{codeCorruptData, err}
		}
		return pdu{}, err
	}
	whole, err := r.Peek(int(length))
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	if err != nil {
		return pdu{}, err
	}
	_, _ = r.Discard(len(whole)) // They are in the buffer.
	p := pdu{version: whole[0], kind: whole[1], field: be.Uint16(whole[2:]), body: whole[headerLength:]}
	if want, fixed := bodyLengths[p.kind]; fixed && len(p.body) != want {
		return pdu{}, p.badLength()
	}
	return p, nil
}

func (p pdu) bytes() []byte {
	b := be.AppendUint16([]byte{p.version, p.kind}, p.field)
	return append(be.AppendUint32(b, uint32(headerLength+len(p.body))), p.body...)
}

func (p pdu) badLength() error {
	return faultf(codeCorruptData, "it sent a PDU of type %d with the wrong length, %d", p.kind, headerLength+len(p.body))
}

// refusal reads an Error Report. One that is malformed only loses its text.
func (p pdu) refusal() *refusal {
	r := &refusal{version: p.version, code: errorCode(p.field)}
	if len(p.body) >= 8 && be.Uint32(p.body) <= uint32(len(p.body)-8) {
		r.text = string(p.body[8+be.Uint32(p.body):])
	}
	return r
}

func errorReport(version uint8, f *fault) pdu {
	body := be.AppendUint32(make([]byte, 4), uint32(len(f.Error()))) // No PDU is quoted.
	return pdu{version: version, kind: pduErrorReport, field: uint16(f.code), body: append(body, f.Error()...)}
}

// roa reads an IPv4 or IPv6 Prefix PDU.
func (p pdu) roa() (roa ROA, announced bool, err error) {
	size := 4
	if p.kind == pduIPv6Prefix {
		size = 16
	}
	if len(p.body) != 8+size {
		return ROA{}, false, p.badLength()
	}
	addr, _ := netip.AddrFromSlice(p.body[4 : 4+size])
	if roa, err = newROA(addr, int(p.body[1]), int(p.body[2]), be.Uint32(p.body[4+size:])); err != nil {
		return ROA{}, false, &fault{codeCorruptData, err}
	}
	return roa, p.body[0]&flagAnnounce != 0, nil
}

// aspaKey names what an ASPA PDU replaces or withdraws.
type aspaKey struct {
	customer uint32
	// family is 0 in today's layout. The older one has a list for IPv4 (1) and one for IPv6 (2).
	family uint8
}

// aspa reads an ASPA PDU. Two layouts call themselves version 2. Since revision 14 of the
// draft the flags are in the header, and the body is the customer and its providers.
// Before that, as in StayRTR 0.5, the body starts with the flags, a family and a count.
func (p pdu) aspa() (key aspaKey, providers []uint32, announced bool, err error) {
	body := p.body
	if len(body) < 4 || len(body)%4 != 0 {
		return key, nil, false, p.badLength()
	}
	announced = p.field>>8&flagAnnounce != 0
	if !announced && len(body) >= 8 && body[0] <= 1 && body[1] <= 1 && len(body) == 8+4*int(be.Uint16(body[2:])) {
		announced, key.family, body = body[0] == flagAnnounce, 1+body[1], body[4:]
	}
	key.customer = be.Uint32(body)
	for word := range slices.Chunk(body[4:], 4) {
		providers = append(providers, be.Uint32(word))
	}
	return key, providers, announced, nil
}

// timers are the cache's wishes, from its End of Data.
type timers struct{ refresh, retry, expire time.Duration }

// defaultTimers are those of RFC 8210 section 6, and hold for version 0.
var defaultTimers = timers{refresh: time.Hour, retry: 10 * time.Minute, expire: 2 * time.Hour}

// endOfData reads the serial number and the timers.
func (p pdu) endOfData() (serial uint32, t timers, err error) {
	if t = defaultTimers; p.version == 0 && len(p.body) == 4 {
		return be.Uint32(p.body), t, nil
	}
	if p.version == 0 || len(p.body) != 16 {
		return 0, t, p.badLength()
	}
	read := func(timer *time.Duration, offset int, most uint32) {
		if seconds := be.Uint32(p.body[offset:]); seconds > 0 {
			*timer = time.Duration(min(seconds, most)) * time.Second
		}
	}
	read(&t.refresh, 4, 86400)
	read(&t.retry, 8, 7200)
	read(&t.expire, 12, 172800)
	if t.refresh >= t.expire { // Or the data of a healthy cache would expire between two queries.
		t.refresh = t.expire / 2
	}
	return be.Uint32(p.body), t, nil
}
