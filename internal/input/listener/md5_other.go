//go:build !linux

package listener

import (
	"errors"
	"net/netip"
)

func setMD5(int, netip.Prefix, string) error { return errors.ErrUnsupported }
