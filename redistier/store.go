package redistier

import (
	"context"
	"errors"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/rueidis"

	"github.com/shardlru/shardlru/redistier/internal/redisconn"
)

// A store reads and writes the records of format.go.
type store struct {
	*redisconn.Client
	prefix string
	report func(error)

	warnOnce    sync.Once   // of rights that the user lacks
	peekByGetex atomic.Bool // the user may run GETEX, and not CLIENT CACHING
}

func newStore(cfg redisconn.Config) *store {
	s := &store{prefix: cfg.Prefix, report: cfg.Report}
	cfg.Check = s.checkRights
	s.Client = redisconn.New(cfg)
	return s
}

// get reads key. Redis will report its next change.
func (s *store) get(ctx context.Context, key string) (record, error) {
	return s.read(ctx, getScript, key)
}

// peek is get, except that Redis does not track a key that holds nothing. It tracks
// a key until that changes, so absent keys would pile up in its memory.
//
// GETEX would save a round trip. But it is a write, so it waits while Redis pauses
// writes for a failover, and holds up every read behind it.
func (s *store) peek(ctx context.Context, key string) (record, error) {
	if s.peekByGetex.Load() {
		return s.read(ctx, getexScript, key)
	}
	reply, err := s.do(ctx, "get", redisconn.Request{Key: key, Size: len(key), Idempotent: true, Send: existsUntracked})
	if n, _ := reply.ToInt64(); err != nil || n == 0 {
		return record{kind: kindNothing}, err
	}
	return s.get(ctx, key)
}

// existsUntracked ignores a refusal of CLIENT CACHING. The key is then tracked.
func existsUntracked(client rueidis.Client, name string) rueidis.RedisResult {
	return client.DoMulti(context.Background(), client.B().ClientCaching().No().Build(), client.B().Exists().Key(name).Build())[1]
}

func (s *store) read(ctx context.Context, script *rueidis.Lua, key string) (record, error) {
	reply, err := s.do(ctx, "get", scriptRequest(script, key))
	if err != nil {
		return record{}, err
	}
	fields, _ := reply.ToArray()
	if len(fields) != 3 {
		return record{}, keyError("get", key, errors.New("unexpected reply"))
	}
	what, _ := fields[0].ToInt64()
	data, _ := fields[1].ToString()
	ms, _ := fields[2].ToInt64()
	if ms < 0 || ms > maxTTL.Milliseconds() {
		ms = maxTTL.Milliseconds()
	}
	return record{kind(what), data, time.Duration(ms) * time.Millisecond}, nil
}

func (s *store) set(ctx context.Context, key, data string, ttl time.Duration) error {
	send := func(client rueidis.Client, name string) rueidis.RedisResult {
		return client.Do(context.Background(), client.B().Set().Key(name).Value(data).Px(ttl).Build())
	}
	_, err := s.do(ctx, "add", redisconn.Request{Key: key, Size: len(key) + len(data), Send: send})
	return err
}

func (s *store) del(ctx context.Context, key string) error {
	send := func(client rueidis.Client, name string) rueidis.RedisResult {
		return client.Do(context.Background(), client.B().Del().Key(name).Build())
	}
	_, err := s.do(ctx, "remove", redisconn.Request{Key: key, Size: len(key), Send: send})
	return err
}

// do runs r for a caller. If the caller leaves, the error is that of ctx.
func (s *store) do(ctx context.Context, verb string, r redisconn.Request) (rueidis.RedisMessage, error) {
	reply, err := s.Do(ctx, r)
	if err != nil && !errors.Is(err, ctx.Err()) {
		err = keyError(verb, r.Key, err)
	}
	return reply, err
}

// claim puts a lease at key if it still holds found, or nothing. ctx ends only
// the wait to be sent: to leave later would abandon a lease that may be granted.
func (s *store) claim(ctx context.Context, key, token string, life time.Duration, found record) (won bool, err error) {
	reply, err := s.DoToEnd(ctx, scriptRequest(claimScript, key, token, millis(life), strconv.Itoa(int(found.kind)), found.data))
	if err != nil {
		return false, keyError("lease", key, err)
	}
	return reply.AsBool()
}

// The steps of a lease do nothing once a write has ended it.

func (s *store) renew(key, token string, life time.Duration, overdue bool) error {
	return s.step("renew", renewScript, key, token, millis(life), leaseField(overdue))
}

func (s *store) fill(key, token, data string, ttl time.Duration) error {
	script := fillScript
	if upload := redisconn.UploadTime(len(data)); upload > renewEvery {
		_ = s.renew(key, token, leaseTTL+upload, false) // no renewal can pass the value on its way
		script = largeFillScript
	}
	return s.step("store", script, key, token, millis(ttl), data)
}

func (s *store) markAbsent(key, token string, ttl time.Duration) error {
	return s.step("store the absence of", absenceScript, key, token, millis(max(ttl, time.Millisecond)))
}

func (s *store) release(key, token string) error {
	return s.step("release", releaseScript, key, token, millis(leaseTTL))
}

func (s *store) step(verb string, script *rueidis.Lua, key string, args ...string) error {
	r := scriptRequest(script, key, args...)
	r.Urgent = true // or else the lease would run out behind a burst
	if _, err := s.DoToEnd(context.Background(), r); err != nil {
		return keyError(verb, key, err)
	}
	return nil
}

func scriptRequest(script *rueidis.Lua, key string, args ...string) redisconn.Request {
	size := len(key)
	for _, arg := range args {
		size += len(arg)
	}
	send := func(client rueidis.Client, name string) rueidis.RedisResult {
		return script.Exec(context.Background(), client, []string{name}, args)
	}
	return redisconn.Request{Key: key, Size: size, Idempotent: true, Send: send}
}

func millis(d time.Duration) string { return strconv.FormatInt(d.Milliseconds(), 10) }
