package main

import "golang.org/x/sys/unix"

// clockSynced asks the kernel, which chrony, ntpd and systemd-timesyncd tell.
func clockSynced() (bool, error) {
	var timex unix.Timex
	state, err := unix.Adjtimex(&timex)
	return err == nil && state != unix.TIME_ERROR && timex.Status&unix.STA_UNSYNC == 0, err
}
