// These tests save and restore whole caches, through the exported API. They have
// a package of their own because each pair of key and value types compiles the
// cache again, which would slow every build of the root's tests.
//
// The package is named shardlru, as was the one that saved the fixtures.
package shardlru

import (
	"testing"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }
