package listener

import (
	"errors"
	"fmt"
	"net/netip"
	"runtime"
	"syscall"

	"bmpcollector/internal/config"
)

// checkMD5 fails where keys cannot work, so that a collector that only dials
// finds out at start-up too.
func checkMD5(keys map[netip.Prefix]config.Secret) error {
	if len(keys) > 0 && runtime.GOOS != "linux" {
		return fmt.Errorf("md5-password: TCP-MD5 works only on Linux, not on %s", runtime.GOOS)
	}
	return nil
}

// changeMD5 takes a socket's TCP-MD5 keys (RFC 2385) from old to keys. A
// connection has its own copy of its key, so none is disturbed. It adds before
// it removes, so that an address that moves between ranges is never without one.
func changeMD5(raw syscall.RawConn, old, keys map[netip.Prefix]config.Secret) error {
	change := func(fd int) error {
		for prefix, key := range keys {
			if err := setMD5(fd, prefix, key.Reveal()); err != nil {
				return fmt.Errorf("cannot set the TCP-MD5 key for %s: %w%s", prefix, err, md5Hint(err))
			}
		}
		for prefix := range old {
			if _, kept := keys[prefix]; kept {
				continue
			}
			// Undoing a change that failed halfway meets keys that were never set.
			if err := setMD5(fd, prefix, ""); err != nil && !errors.Is(err, syscall.ENOENT) {
				return fmt.Errorf("cannot remove the TCP-MD5 key for %s: %w", prefix, err)
			}
		}
		return nil
	}
	var err error
	controlErr := raw.Control(func(fd uintptr) { err = change(int(fd)) })
	return errors.Join(controlErr, err)
}

func md5Hint(err error) string {
	switch {
	case errors.Is(err, syscall.ENOPROTOOPT):
		return "; this kernel lacks CONFIG_TCP_MD5SIG"
	case errors.Is(err, syscall.ENOMEM):
		return "; raise the sysctl net.core.optmem_max, or give one key to a range"
	}
	return ""
}
