package monitor

// Busy serves the test of the manual, which needs packages that import this one.
var Busy = busyMonitor
