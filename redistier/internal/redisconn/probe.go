package redisconn

import (
	"context"
	"io"
	"time"
)

const (
	// A probe follows probeEvery after one that failed, and probeOverlap after
	// one that is still waiting, as that one may never be answered.
	probeEvery   = 100 * time.Millisecond
	probeOverlap = time.Second

	// probeFor is how long a silent node is probed after the last try to dial
	// it. It may have left the cluster for good.
	probeFor = time.Minute
)

// shun marks n as silent until it answers.
func (d *dialer) shun(n node) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if _, ok := d.silent[n.addr]; !ok {
		d.silent[n.addr] = time.Now()
		go d.probe(n)
	}
}

func (d *dialer) probe(n node) {
	ctx, cancel := context.WithCancel(d.open)
	defer cancel()
	results := make(chan bool)
	for answered := false; !d.pardon(n.addr, answered); {
		go func() {
			select {
			case results <- n.answers(ctx):
			case <-ctx.Done():
			}
		}()
		select {
		case answered = <-results:
		case <-time.After(probeOverlap):
			continue
		case <-ctx.Done():
		}
		if !answered && !Sleep(ctx, probeEvery) {
			return
		}
	}
}

// pardon ends the mark on addr if it answered or is no longer wanted.
func (d *dialer) pardon(addr string, answered bool) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	switch {
	case answered:
		d.slow[addr] = true
	case time.Since(d.silent[addr]) < probeFor:
		return false
	default:
		delete(d.slow, addr)
	}
	delete(d.silent, addr)
	return true
}

// answers sends a PING on a new connection. Any reply will do, even NOAUTH.
func (n node) answers(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, n.timeout)
	defer cancel()
	raw, err := n.connect(ctx)
	if err != nil {
		return false
	}
	context.AfterFunc(ctx, func() { _ = raw.Close() })
	if _, err = io.WriteString(raw, "*1\r\n$4\r\nPING\r\n"); err == nil {
		_, err = raw.Read(make([]byte, 64))
	}
	return err == nil
}

// Sleep returns false as soon as ctx is done, and otherwise true after d.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
