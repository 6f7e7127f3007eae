package testenv

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"testing"
	"time"
)

// ReplaceFile puts text at path by renaming, as validators do, so that no reader sees half of it.
func ReplaceFile(t testing.TB, path, text string) string {
	t.Helper()
	must(t, os.Rename(writeConfig(t, path+".new", text), path))
	return path
}

// StartStayRTR serves the JSON export at path over RTR, in protocol version 0, 1 or 2. It
// notices a new file within a second.
func StartStayRTR(t testing.TB, path, addr string, version int) *Process {
	t.Helper()
	// Without the first three flags it would fetch a public URL and listen on every interface.
	p := Start(t, exec.Command(Program(t, "stayrtr"), "-cache", path, "-bind", addr, "-metrics.addr", FreeAddr(t),
		"-refresh", "1", "-checktime=false", "-protocol", fmt.Sprint(version)))
	Eventually(t, time.Minute, "StayRTR to listen", func() bool {
		conn, err := net.Dial("tcp", addr)
		return err == nil && conn.Close() == nil
	})
	return p
}

// FreeAddr returns HOST:PORT for a [FreePort].
func FreeAddr(t testing.TB) string {
	t.Helper()
	return fmt.Sprint("127.0.0.1:", FreePort(t))
}
