package redistier

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/redis/rueidis"

	"github.com/shardlru/shardlru/redistier/internal/redisconn"
)

// lackingScript returns the commands that the user may not run on its key.
var lackingScript = newScript(rueidis.NewLuaScriptReadOnly, `
local key, lacking = KEYS[1], {}
for _, command in ipairs{
	{'eval', '', 1, key}, {'evalsha', '', 1, key}, {'eval_ro', '', 1, key}, {'evalsha_ro', '', 1, key},
	{'type', key}, {'exists', key}, {'get', key}, {'getex', key}, {'hmget', key, ''}, {'pttl', key}, {'pexpiretime', key},
	{'set', key, ''}, {'hset', key, '', ''}, {'pexpire', key, 1}, {'del', key}, {'client', 'caching', 'no'}, {'asking'},
} do
	local known, allowed = pcall(redis.acl_check_cmd, unpack(command))
	if not (known and allowed) then table.insert(lacking, command[1]) end
end
return lacking`)

// checkRights finds out whether the server runs every command that the cache needs.
func (s *store) checkRights(client rueidis.Client) error {
	lacking, err := lackingScript.Exec(context.Background(), client, []string{s.prefix}, nil).AsStrSlice()
	switch {
	case redisconn.RefusedWith(err, "unknown command", "NOPERM"):
		return redisconn.UnfitError{Err: fmt.Errorf("the server must be Redis 7.0 or later, and allow scripts on the keys under Prefix: %w", err)}
	case err != nil:
		return fmt.Errorf("connect to Redis: %w", err)
	}

	// The cache can do without these three.
	noCaching, noGetex, noAsking := slices.Contains(lacking, "client"), slices.Contains(lacking, "getex"), slices.Contains(lacking, "asking")
	lacking = slices.DeleteFunc(lacking, func(command string) bool {
		return command == "client" || command == "getex" || command == "asking"
	})
	if len(lacking) > 0 {
		return redisconn.UnfitError{Err: fmt.Errorf("the Redis user lacks +%s on the keys under Prefix", strings.Join(lacking, " +"))}
	}
	s.peekByGetex.Store(noCaching && !noGetex)
	s.warnOnce.Do(func() {
		if noCaching && noGetex {
			s.report(errors.New("redistier: the Redis user lacks both +client|caching and +getex, so each absent key that " +
				"Get reads stays in the server's tracking table; grant the first, or size tracking-table-max-keys"))
		}
		if noAsking && client.Mode() == rueidis.ClientModeCluster {
			s.report(errors.New("redistier: the Redis user lacks +asking, so calls will fail on a slot that is being moved"))
		}
	})
	return nil
}
