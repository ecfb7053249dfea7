package shardlru

// Generic code is compiled in the package that instantiates it, and there the
// compiler can inline only functions whose bodies a direct import has passed on.
// A package passes on those that it has inlined itself. Without this instance,
// the engine's small helpers are calls in users' programs, and a hit costs about
// a quarter more.
var _ Cache[uint64, uint64]
