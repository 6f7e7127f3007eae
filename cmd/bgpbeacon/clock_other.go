//go:build !linux

package main

import "errors"

// clockSynced never claims a synchronized clock where it cannot check.
func clockSynced() (bool, error) {
	return false, errors.New("the clock's state can be read on Linux only")
}
