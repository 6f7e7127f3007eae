package kafka

import (
	"crypto/md5"
	"encoding/binary"
	"strings"

	"bmpcollector/event"
	"bmpcollector/sinks"
)

// RawBatch is a batch of a sink from [NewRaw].
type RawBatch interface {
	sinks.Batch
	// AddMessage adds one whole BMP message. Of from it reads the collector, the
	// session, the router and the time of arrival. It keeps neither argument.
	AddMessage(from *event.Envelope, message []byte)
}

// NewRaw returns a sink that writes BMP messages, each under OpenBMP's binary
// header of version 1.7. Its batches are of type [RawBatch], and ignore events.
// The Topic is required, and the Format has no effect. In all else it is like
// the sink of [New].
func NewRaw(config Config) (sinks.Sink, error) {
	if config.Topic == "" {
		return nil, settingsError("kafka: no topic is given for the raw messages")
	}
	s, err := newSinkOf(config)
	if err != nil {
		return nil, err
	}
	s.format = formatOpenBMP
	return rawSink{s}, nil
}

type rawSink struct{ *sink }

func (s rawSink) NewBatch() sinks.Batch { return &rawBatch{batch: batch{sink: s.sink}} }

type rawBatch struct {
	batch
	// header is that of the last session. Only its length and time change.
	header  []byte
	session string
}

func (b *rawBatch) AddMessage(from *event.Envelope, message []byte) {
	const lengthAt, secondsAt, microsecondsAt = 8, 14, 18
	if b.header == nil || from.Session != b.session {
		b.header, b.session = appendOpenBMPHeader(b.header[:0], from), from.Session
	}
	binary.BigEndian.PutUint32(b.header[lengthAt:], uint32(len(message)))
	binary.BigEndian.PutUint32(b.header[secondsAt:], uint32(from.Received/1e6))
	binary.BigEndian.PutUint32(b.header[microsecondsAt:], uint32(from.Received%1e6))
	values, start := openValue(b.values)
	b.values = append(append(values, b.header...), message...)
	closeValue(b.values, start)
	b.endSpan(from, "")
}

// appendOpenBMPHeader leaves the message's length and time at zero. Readers walk
// the fields and demand exactly version 1.7, so nothing can be added.
func appendOpenBMPHeader(b []byte, from *event.Envelope) []byte {
	const (
		fixedSize               = 78
		routerMessage, routerV6 = 0x80, 0x40
		typeRawBMP, rowCount    = 12, 1
	)
	collector, router := shortName(from.Collector), shortName(from.Router)
	flags, address := byte(routerMessage), [16]byte{}
	ip := from.RouterIP.Unmap()
	if copy(address[:], ip.AsSlice()); ip.Is6() { // An IPv4 address is in the first four bytes, not the last.
		flags |= routerV6
	}
	be, collectorID, routerID := binary.BigEndian, md5.Sum([]byte(from.Collector)), routerHash(from)
	b = be.AppendUint16(append(b, "OBMP\x01\x07"...), uint16(fixedSize+len(collector)+len(router)))
	b = be.AppendUint64(append(be.AppendUint32(b, 0), flags, typeRawBMP), 0)
	b = append(be.AppendUint16(append(b, collectorID[:]...), uint16(len(collector))), collector...)
	b = append(append(b, routerID[:]...), address[:]...)
	b = append(be.AppendUint16(b, uint16(len(router))), router...) // The router group, which BGPStream shows as its name.
	return be.AppendUint32(b, rowCount)
}

// routerHash is also the record's key. A recording may have only a name.
func routerHash(from *event.Envelope) [md5.Size]byte {
	if !from.RouterIP.IsValid() {
		return md5.Sum([]byte(from.Router))
	}
	return md5.Sum(from.RouterIP.Unmap().WithZone("").AppendTo(make([]byte, 0, 48)))
}

// shortName cuts a name to the 255 bytes that readers take.
func shortName(name string) string {
	return strings.ToValidUTF8(name[:min(len(name), 255)], "")
}
