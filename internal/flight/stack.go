package flight

// A goroutine starts with as little as 2 kB of stack. Each time that runs out, the runtime
// doubles it and adjusts every frame on it, which for a loader and a store was most of the
// time of a miss. So a load grows its stack once, while there is only one frame to move.

// firstFrame brings a stack to 8 kB, which holds a store or a short query.
const firstFrame = 5 << 10

// growStack has a large frame. Pass false, so that it does not spend time on clearing it.
//
//go:noinline
func growStack(use bool) {
	if use {
		var frame [firstFrame]byte
		keep(&frame)
	}
}

//go:noinline
func keep(*[firstFrame]byte) {}
