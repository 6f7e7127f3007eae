package listener

import (
	"net/netip"

	"golang.org/x/sys/unix"
)

// setMD5 sets the key for the peers in prefix. An empty key removes it.
func setMD5(fd int, prefix netip.Prefix, key string) error {
	domain, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_DOMAIN)
	if err != nil {
		return err
	}
	sig := unix.TCPMD5Sig{Flags: unix.TCP_MD5SIG_FLAG_PREFIX, Prefixlen: uint8(prefix.Bits()), Keylen: uint16(len(key))}
	copy(sig.Key[:], key)
	sig.Addr.Family = uint16(domain)
	// Addr.Data follows the family: port(2) address(4) for IPv4, and port(2)
	// flow(4) address(16) for IPv6.
	switch addr := prefix.Addr(); {
	case domain == unix.AF_INET6:
		// For IPv4 the kernel wants the mapped address but the IPv4 length.
		mapped := addr.As16()
		copy(sig.Addr.Data[6:], mapped[:])
	case addr.Is4():
		copy(sig.Addr.Data[2:], addr.AsSlice())
	default:
		return nil // no IPv6 peer can reach an IPv4 socket
	}
	return unix.SetsockoptTCPMD5Sig(fd, unix.IPPROTO_TCP, unix.TCP_MD5SIG_EXT, &sig)
}
