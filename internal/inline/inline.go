// Package inline gets a function inlined that is over the compiler's budget.
package inline

// Do calls f. The compiler inlines a function whose whole body is a call of Do,
// because it does not count the body of a function literal. It then finds a
// literal that is called once, and inlines that too.
//
// A call of a generic method costs about 20 instructions, and a hit takes about
// 150. Use Do only on the paths of a hit and of an Add. It does not nest: a
// function that f calls must be made of Inner instead.
//
// It is generic because the bodies of generic functions reach every package, even
// one that imports this one only through others.
func Do[F ~func()](f F) { f() }

// Inner is Do, for a function that is called within a Do.
func Inner[F ~func()](f F) { f() }
