package flight

// A call takes most of a kilobyte, and fresh memory is in no CPU cache. So the usual call, for one
// key with one attempt, is cleared and used again. With a quick loader, that makes a cache in
// which a fifth of the calls miss about a tenth faster.
//
// Two parties use a call's memory: its caller, and the goroutines of its load. The second to let
// go recycles it. Whatever else keeps a pointer into a call after it has unlocked the call's stripe
// or context must pin the call first, which leaves it to the collector. Three things do:
//
//   - A flight with several attempts, which point to each other.
//   - A nested call or a gate, which gets the load from its context.
//   - Close and Wait, which get it from the list of running loads.
//
// A waiter that merely joins needs no pin, as it forgets the load when it is served.

// pinned is a bit of load.gone. With it, that can never be 2.
const pinned = 4

// pin keeps l and its call from being recycled. The load must not have been unregistered.
func (l *load) pin() { l.gone.Or(pinned) }

// letGo is the last use of l by one of its two parties.
func (l *load) letGo() {
	if l.gone.Add(1) == 2 {
		l.typed.recycle()
	}
}
