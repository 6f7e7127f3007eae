package collector

import (
	"fmt"
	"io"
	"os"
	"path/filepath"

	"bmpcollector/internal/files/linefile"
	"bmpcollector/internal/input/capture"
	"bmpcollector/sinks/jsonl"
)

// CheckDecodeOutput refuses an output that would damage a recording: one of the
// inputs under any of its names, or any other file that holds a recording. The latter
// catches "cat f | decode - --output f", and "decode --output *.pcap".
func CheckDecodeOutput(output string, inputs []string) error {
	if output == "" {
		return nil
	}
	what, fix := "--output "+output, "name another file"
	target, err := os.Stat(output)
	if output == jsonl.Stdout {
		what, fix, output = "standard output", "redirect it to another file", "/dev/stdout"
		target, err = os.Stdout.Stat()
	}
	if err != nil { // The sink will create it, and an input of the same name would then be read.
		for _, input := range inputs {
			if input != "-" && resolve(input) == resolve(output) {
				return fmt.Errorf("%s is also an input; %s", what, fix)
			}
		}
		return nil
	}
	if input, found := FindInput(target, inputs); found && target.Mode().IsRegular() && target.Size() == 0 {
		return fmt.Errorf("%s is also the input %s, which is empty (the shell's > empties a file before any command runs); %s", what, input, fix)
	} else if found {
		return fmt.Errorf("%s is also the input %s, which the events would damage; %s", what, input, fix)
	}
	if target.Mode().IsRegular() && holdsRecording(output) {
		return fmt.Errorf("%s is a recording or a compressed file, which the events would damage; %s", what, fix)
	}
	return nil
}

// FindInput returns the name of the input that is the same file as target. A terminal
// or a socket does not count, since what is written to it is not read back.
func FindInput(target os.FileInfo, inputs []string) (name string, found bool) {
	if !target.Mode().IsRegular() && target.Mode()&os.ModeNamedPipe == 0 {
		return "", false
	}
	for _, name := range inputs {
		info, err := os.Stat(name)
		if name == "-" {
			info, err = os.Stdin.Stat()
		}
		if err == nil && os.SameFile(info, target) {
			return name, true
		}
	}
	return "", false
}

// resolve returns where a file that does not exist yet would be created.
func resolve(path string) string {
	if dir, err := filepath.EvalSymlinks(filepath.Dir(path)); err == nil {
		path = filepath.Join(dir, filepath.Base(path))
	}
	if absolute, err := filepath.Abs(path); err == nil {
		return absolute
	}
	return path
}

func holdsRecording(path string) bool {
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	start, _ := io.ReadAll(io.NewSectionReader(file, 0, 4096))
	return capture.IsRecording(start) && !linefile.HasFrames(start)
}
