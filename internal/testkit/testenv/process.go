package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"
)

// Process is a child process that ends with the test.
type Process struct {
	cmd  *exec.Cmd
	log  string
	done chan struct{}
}

// Start runs cmd. Output that cmd does not redirect goes to a log, whose end
// is printed if the test fails.
func Start(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	log, err := os.CreateTemp(t.TempDir(), "*.log")
	must(t, err)
	defer log.Close()
	if cmd.Stdout == nil {
		cmd.Stdout = log
	}
	if cmd.Stderr == nil {
		cmd.Stderr = log
	}
	dieWithParent(cmd)
	must(t, cmd.Start())
	p := &Process{cmd: cmd, log: log.Name(), done: make(chan struct{})}
	go func() {
		_ = cmd.Wait() // Wait reports the exit status.
		close(p.done)
	}()
	t.Cleanup(func() {
		p.Kill()
		if text := p.Log(); t.Failed() {
			t.Logf("%s logged:\n%s", filepath.Base(cmd.Path), text[max(0, len(text)-3000):])
		}
	})
	return p
}

// server is what Kafka and ClickHouse have in common: a program that keeps its ports and
// its data when it is started again.
type server struct {
	t       testing.TB // The test that owns it; nil if it is shared.
	args    []string   // Nil if somebody else runs it.
	await   func(testing.TB)
	process *Process
}

// Kill is "kill -9". It returns once the server is gone.
func (s *server) Kill() { s.process.Kill() }

// Restart starts the server again, killing it first if it still runs. It returns once
// the server answers.
func (s *server) Restart() {
	s.t.Helper()
	if s.process != nil {
		s.process.Kill()
	}
	s.process = Start(s.t, exec.Command(s.args[0], s.args[1:]...))
	s.await(s.t)
}

// output runs cmd to its end and returns what it printed, or fails the test with that.
func output(t testing.TB, cmd *exec.Cmd) string {
	t.Helper()
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
	return string(out)
}

// startShared runs a server that outlives the test. It is killed, and dir
// removed, when the pipe that is returned closes: with the test binary, as long
// as a reference keeps it from the garbage collector.
func startShared(t testing.TB, dir string, args []string) (lifeline *os.File) {
	t.Helper()
	const supervise = `dir=$1; shift; trap '' INT; "$@" >"$dir/log" 2>&1 </dev/null & cat; kill -9 $!; wait; rm -rf "$dir"`
	cmd := exec.Command("sh", append([]string{"-c", supervise, "sh", dir}, args...)...)
	stdin, lifeline, err := os.Pipe()
	must(t, err)
	defer stdin.Close()
	cmd.Stdin = stdin
	must(t, cmd.Start())
	return lifeline
}

// PID returns the process ID.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Log returns what the process has printed so far.
func (p *Process) Log() string {
	text, _ := os.ReadFile(p.log)
	return string(text)
}

// Signal sends sig, unless the process has ended.
func (p *Process) Signal(sig os.Signal) { _ = p.cmd.Process.Signal(sig) }

// Kill is "kill -9". It returns once the process is gone.
func (p *Process) Kill() {
	p.Signal(syscall.SIGKILL)
	<-p.done
}

// Stop sends SIGTERM and returns the exit status.
func (p *Process) Stop() int {
	p.Signal(syscall.SIGTERM)
	return p.Wait()
}

// Wait returns the exit status, or -1 if the process had to be killed because
// it was still running after a minute.
func (p *Process) Wait() int {
	select {
	case <-p.done:
	case <-time.After(time.Minute):
		p.Kill()
	}
	return p.cmd.ProcessState.ExitCode()
}
