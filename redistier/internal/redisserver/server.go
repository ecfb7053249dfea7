// Package redisserver runs a throwaway redis-server on loopback, for the tests
// and the example.
package redisserver

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"time"
)

// ErrNotInstalled means that there is no redis-server on the PATH.
var ErrNotInstalled = errors.New("redis-server is not on the PATH; get it with `apt-get install redis-server` or `brew install redis`")

// A Server saves nothing, and has a directory of its own.
type Server struct {
	Addr    string
	BusPort string // for CLUSTER MEET
	Process *os.Process

	dir    string
	args   []string
	ready  string // what it logs once it is ready
	exited chan struct{}
}

// Start runs a server on a free port, with args added to its command line.
func Start(args ...string) (*Server, error) { return start(plain, args) }

// StartTLS is Start for a server that speaks only TLS. The args name its
// certificate and key.
func StartTLS(args ...string) (*Server, error) { return start(secure, args) }

// StartSentinel is Start for a Sentinel, whose settings are in args.
func StartSentinel(args ...string) (*Server, error) { return start(sentinel, args) }

type mode int

const (
	plain mode = iota
	secure
	sentinel
)

func start(m mode, args []string) (s *Server, err error) {
	if _, err := exec.LookPath("redis-server"); err != nil {
		return nil, ErrNotInstalled
	}
	dir, err := os.MkdirTemp("", "redistier")
	if err != nil {
		return nil, err
	}
	for range 5 { // another process may take a port first
		var port, bus string
		if port, err = freePort(); err != nil {
			break
		}
		if bus, err = freePort(); err != nil {
			break
		}
		s = &Server{Addr: "127.0.0.1:" + port, BusPort: bus, dir: dir, ready: "Ready to accept connections"}
		switch m {
		case plain:
			s.args = []string{"--port", port, "--cluster-port", bus}
		case secure:
			s.args = []string{"--port", "0", "--tls-port", port}
		case sentinel: // it needs a file to keep its state in
			s.args, s.ready = []string{"sentinel.conf", "--sentinel", "--port", port}, "+monitor"
			err = os.WriteFile(filepath.Join(dir, "sentinel.conf"), nil, 0o600)
		}
		if err != nil {
			break
		}
		s.args = slices.Concat(s.args, []string{"--bind", "127.0.0.1", "--save", "", "--logfile", "log"}, args)
		if err = s.Run(); err == nil {
			return s, nil
		}
	}
	return nil, errors.Join(err, os.RemoveAll(dir))
}

func freePort() (string, error) {
	l, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return "", err
	}
	return strconv.Itoa(l.Addr().(*net.TCPAddr).Port), l.Close()
}

// Run starts a killed server again, empty, and waits until it is ready.
func (s *Server) Run() error {
	logFile := filepath.Join(s.dir, "log")
	if err := os.RemoveAll(logFile); err != nil {
		return err
	}
	cmd := exec.Command("redis-server", s.args...)
	cmd.Dir = s.dir
	if err := cmd.Start(); err != nil {
		return err
	}
	exited := make(chan struct{})
	s.Process, s.exited = cmd.Process, exited
	go func() {
		_ = cmd.Wait()
		close(exited)
	}()
	for giveUp := time.After(time.Minute); ; {
		log, _ := os.ReadFile(logFile)
		if bytes.Contains(log, []byte(s.ready)) {
			return nil
		}
		select {
		case <-exited:
			log, _ = os.ReadFile(logFile)
			return fmt.Errorf("redis-server did not start (%v):\n%s", cmd.ProcessState, log)
		case <-giveUp:
			_ = cmd.Process.Kill()
		case <-time.After(2 * time.Millisecond):
		}
	}
}

// Kill ends the server's process, as a crash would.
func (s *Server) Kill() {
	_ = s.Process.Kill()
	<-s.exited
}

// Close kills the server and removes its directory.
func (s *Server) Close() {
	s.Kill()
	_ = os.RemoveAll(s.dir)
}
