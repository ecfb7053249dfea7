// Package inline gets a function inlined that is over the compiler's budget.
//
// The opposite, a go:noinline directive, mostly marks what is too rare to be worth inlining into
// generic code, which users compile again for each of their caches.
package inline

// Do calls f. The compiler inlines a function whose whole body is a call of Do,
// because it does not count the body of a function literal. It then finds a
// literal that is called once, and inlines that too.
//
// A call of a generic method costs about 20 instructions, and a hit takes about
// 200. Use Do only on the paths of a hit and of an Add. The compiler does not inline
// a Do within a Do, so functions that nest take different names for it, in any
// order. A test of the root package fails if one is not inlined.
//
// It is generic because the bodies of generic functions reach every package, even
// one that imports this one only through others.
func Do[F ~func()](f F) { f() }

// Do2 is Do by another name.
func Do2[F ~func()](f F) { f() }

// Do3 is Do by another name.
func Do3[F ~func()](f F) { f() }

// Do4 is Do by another name.
func Do4[F ~func()](f F) { f() }

// Do5 is Do by another name.
func Do5[F ~func()](f F) { f() }
