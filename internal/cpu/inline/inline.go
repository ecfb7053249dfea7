// Package inline gets a function inlined that is over the compiler's budget.
package inline

// Do calls f. The compiler inlines a function whose whole body is a call of Do,
// because it does not count the body of a function literal. It then finds a
// literal that is called once, and inlines that too.
//
// A call of a generic method costs about 20 instructions, and a hit takes about
// 200. Use Do only on the paths of a hit and of an Add. The compiler does not inline
// a Do within a Do, so functions that nest take different names for it. A test of the
// root package fails if one is not inlined.
//
// It is generic because the bodies of generic functions reach every package, even
// one that imports this one only through others.
func Do[F ~func()](f F) { f() }

// Nested is Do by another name.
func Nested[F ~func()](f F) { f() }

// Outer is Do by another name.
func Outer[F ~func()](f F) { f() }

// Inner is Do by another name, for a function that has no other within it.
func Inner[F ~func()](f F) { f() }

// Middle is Do by another name.
func Middle[F ~func()](f F) { f() }
