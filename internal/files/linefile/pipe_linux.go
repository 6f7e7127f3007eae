package linefile

import (
	"os"

	"golang.org/x/sys/unix"
)

func control(file *os.File, do func(fd int)) {
	if raw, err := file.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { do(int(fd)) }) // It fails only for a closed file.
	}
}

func pipeStateOf(file *os.File) (state pipeState) {
	control(file, func(fd int) {
		size, err := unix.FcntlInt(uintptr(fd), unix.F_GETPIPE_SZ, 0)
		if err != nil {
			return // It is no pipe.
		}
		unread, err := unix.IoctlGetUint32(fd, unix.TIOCINQ)
		if err != nil {
			return
		}
		events := []unix.PollFd{{Fd: int32(fd)}}
		_, err = unix.Poll(events, 0)
		state = pipeState{size: size, unread: int(unread), readerGone: err == nil && events[0].Revents&unix.POLLERR != 0}
	})
	return state
}

// growPipe fails beyond /proc/sys/fs/pipe-max-size, which is usually 1 MiB.
func growPipe(file *os.File, size int) (grown bool) {
	control(file, func(fd int) {
		_, err := unix.FcntlInt(uintptr(fd), unix.F_SETPIPE_SZ, size)
		grown = err == nil
	})
	return grown
}
