// Package postgres runs a throwaway PostgreSQL server on loopback.
package postgres

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
)

// ErrNotInstalled is the error of [Start] if it finds no server to run.
var ErrNotInstalled = errors.New("PostgreSQL's initdb is neither on the PATH nor in /usr/lib/postgresql; Debian's package is postgresql")

// A Server is a running PostgreSQL with a folder of its own.
type Server struct {
	URL string // to connect to it, with its password

	programs, dir string
	asOwner       func(*exec.Cmd)
}

// Start creates a database in a temporary folder, and returns once it accepts connections.
func Start(ctx context.Context) (_ *Server, err error) {
	s := new(Server)
	if s.programs, err = findPrograms(); err != nil {
		return nil, err
	}
	if s.dir, err = os.MkdirTemp("", "shardlru-postgres-"); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			err = errors.Join(err, s.Close())
		}
	}()
	// Without a password, any user of the machine could run programs as the server's owner.
	password, passwordFile := rand.Text(), filepath.Join(s.dir, "password")
	if err := os.WriteFile(passwordFile, []byte(password), 0o600); err != nil {
		return nil, err
	}
	if s.asOwner, err = handOver(s.dir, passwordFile); err != nil {
		return nil, err
	}
	if err := s.run(ctx, "initdb", "--pgdata=data", "--username=bench", "--auth=scram-sha-256", "--pwfile=password", "--no-locale", "--no-sync"); err != nil {
		return nil, err
	}
	port, err := freePort()
	if err != nil {
		return nil, err
	}
	options := "-p " + port + " -c listen_addresses=127.0.0.1 -c unix_socket_directories= -c fsync=off -c jit=off"
	// It is not interrupted, as Close could then miss a server that is still starting.
	if err := s.run(context.WithoutCancel(ctx), "pg_ctl", "start", "--wait", "--pgdata=data", "--log=log", "--options="+options); err != nil {
		log, _ := os.ReadFile(filepath.Join(s.dir, "log"))
		return nil, fmt.Errorf("%w%s", err, log)
	}
	s.URL = "postgres://bench:" + password + "@127.0.0.1:" + port + "/postgres?sslmode=disable"
	return s, nil
}

// Close stops the server, and removes its folder.
func (s *Server) Close() (err error) {
	if _, missing := os.Stat(filepath.Join(s.dir, "data", "postmaster.pid")); missing == nil {
		err = s.run(context.Background(), "pg_ctl", "stop", "--wait", "--pgdata=data", "--mode=immediate")
	}
	return errors.Join(err, os.RemoveAll(s.dir))
}

func (s *Server) run(ctx context.Context, program string, args ...string) error {
	cmd := exec.CommandContext(ctx, filepath.Join(s.programs, program), args...)
	cmd.Dir = s.dir
	s.asOwner(cmd)
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", program, err, output)
	}
	return nil
}

// findPrograms returns the folder of initdb. Debian keeps that off the PATH.
func findPrograms() (string, error) {
	if path, err := exec.LookPath("initdb"); err == nil {
		return filepath.Dir(path), nil
	}
	versions, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb")
	if len(versions) == 0 {
		return "", ErrNotInstalled
	}
	return filepath.Dir(versions[len(versions)-1]), nil
}

func freePort() (string, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	return strconv.Itoa(listener.Addr().(*net.TCPAddr).Port), listener.Close()
}
