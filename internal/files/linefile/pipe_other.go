//go:build !linux

package linefile

import "os"

func pipeStateOf(*os.File) pipeState { return pipeState{} }

func growPipe(*os.File, int) bool { return false }
