package bgpparse

import (
	"errors"
	"fmt"
)

// Notification is a NOTIFICATION message.
type Notification struct {
	Code, Subcode uint8
	Data          []byte
}

const (
	codeCease     = 6
	ceaseShutdown = 2
	ceaseReset    = 4
	ceaseHard     = 9
)

// ParseNotification reads the body of a NOTIFICATION.
func ParseNotification(body []byte) (Notification, error) {
	if len(body) < 2 {
		return Notification{}, errors.New("NOTIFICATION has no error code")
	}
	return Notification{body[0], body[1], body[2:]}, nil
}

// Inner returns the notification that a Hard Reset wraps (RFC 8538 section
// 3.1), or n itself.
func (n Notification) Inner() Notification {
	if n.Code == codeCease && n.Subcode == ceaseHard && len(n.Data) >= 2 {
		return Notification{n.Data[0], n.Data[1], n.Data[2:]}
	}
	return n
}

// ShutdownMessage returns the operator's text (RFC 9003), which need not be
// valid UTF-8. If its length is wrong, it returns what there is and false.
func (n Notification) ShutdownMessage() (text []byte, wellFormed bool) {
	n = n.Inner()
	if n.Code != codeCease || n.Subcode != ceaseShutdown && n.Subcode != ceaseReset || len(n.Data) == 0 {
		return nil, true
	}
	if text, _, ok := cut8(n.Data); ok {
		return text, true
	}
	return n.Data[1:], false
}

// errorNames lists each code's name, then those of its subcodes.
var errorNames = map[uint8][]string{
	1: {"message header error", "connection not synchronized", "bad message length", "bad message type"},
	2: {
		"OPEN message error", "unsupported version number", "bad peer AS", "bad BGP identifier",
		"unsupported optional parameter", "", "unacceptable hold time", "unsupported capability", "", "", "", "role mismatch",
	},
	3: {
		"UPDATE message error", "malformed attribute list", "unrecognized well-known attribute",
		"missing well-known attribute", "attribute flags error", "attribute length error", "invalid ORIGIN attribute",
		"", "invalid NEXT_HOP attribute", "optional attribute error", "invalid network field", "malformed AS_PATH",
	},
	4: {"hold timer expired"},
	5: {"finite state machine error", "unexpected message in OpenSent", "unexpected message in OpenConfirm", "unexpected message in Established"},
	6: {
		"cease", "maximum number of prefixes reached", "administrative shutdown", "peer de-configured",
		"administrative reset", "connection rejected", "other configuration change",
		"connection collision resolution", "out of resources", "hard reset", "BFD down",
	},
	7: {"ROUTE-REFRESH message error", "invalid message length"},
	8: {"send hold timer expired"},
}

// String returns a text such as "cease: administrative shutdown".
func (n Notification) String() string {
	names := errorNames[n.Code]
	switch {
	case names == nil:
		return fmt.Sprintf("error %d: subcode %d", n.Code, n.Subcode)
	case n.Subcode == 0:
		return names[0]
	case int(n.Subcode) >= len(names) || names[n.Subcode] == "":
		return fmt.Sprintf("%s: subcode %d", names[0], n.Subcode)
	}
	text := names[0] + ": " + names[n.Subcode]
	// One level only: the sender chooses how deep Hard Resets nest.
	if inner := n.Inner(); len(inner.Data) < len(n.Data) {
		text += " (" + Notification{Code: inner.Code, Subcode: inner.Subcode}.String() + ")"
	}
	return text
}
