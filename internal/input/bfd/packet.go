package bfd

import (
	"encoding/binary"
	"fmt"
	"time"
)

const (
	singleHopPort = 3784
	multihopPort  = 4784

	controlSize  = 24
	requestSize  = 32
	responseSize = 44

	day = 24 * time.Hour
)

// packet is a BFD control packet (RFC 5880, 4.1) with the draft's additions.
type packet struct {
	diag     uint8
	up, poll bool
	// size is requestSize or responseSize if the packet has timestamps.
	size                  int
	desiredTx, requiredRx time.Duration
	// The times count from midnight UTC. A response echoes the request's originate.
	originate, receive, transmit time.Duration
}

// parse returns false for what is not a BFD control packet.
func parse(b []byte) (p packet, ok bool, err error) {
	const version, stateUp, pollBit, authBit = 1, 3, 0x20, 0x04
	if len(b) < controlSize || b[0]>>5 != version || int(b[3]) < controlSize || int(b[3]) > len(b) {
		return p, false, nil
	}
	p = packet{
		diag: b[0] & 0x1f, up: b[1]>>6 == stateUp, poll: b[1]&pollBit != 0, size: controlSize,
		desiredTx:  time.Duration(binary.BigEndian.Uint32(b[12:])) * time.Microsecond,
		requiredRx: time.Duration(binary.BigEndian.Uint32(b[16:])) * time.Microsecond,
	}
	// An authentication section can have the same lengths as the timestamps.
	if b[1]&authBit != 0 || b[3] != requestSize && b[3] != responseSize {
		return p, true, nil
	}
	p.size = int(b[3])
	times := []*time.Duration{&p.originate, &p.receive, &p.transmit}
	for i, at := 0, controlSize+2; at < p.size; i, at = i+1, at+6 {
		millis, micros := binary.BigEndian.Uint32(b[at:]), binary.BigEndian.Uint16(b[at+4:])
		*times[i] = time.Duration(millis)*time.Millisecond + time.Duration(micros)*time.Microsecond
		if *times[i] >= day || micros >= 1000 {
			return p, false, fmt.Errorf("the timestamp at byte %d (%d ms, %d µs) is not a time of day", at, millis, micros)
		}
	}
	return p, true, nil
}

// between returns the time from one time of day to another, the short way
// around midnight.
func between(from, to time.Duration) time.Duration {
	return (to-from+day+day/2)%day - day/2
}

func timeOfDay(t time.Time) time.Duration { return t.Sub(t.Truncate(day)) }
