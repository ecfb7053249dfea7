package flight

import (
	"errors"
	"runtime/debug"
	"slices"
)

var (
	// ErrNotFound is a loader's answer for a key that does not exist.
	ErrNotFound = errors.New("shardlru: not found")

	// ErrOwnKey is the result of a call that could only end if keys were loaded
	// before themselves.
	ErrOwnKey = errors.New("shardlru: a loader asked for a key that it is loading")

	// errDiscarded tells the waiters of a refresh that Close has cancelled to ask
	// again.
	errDiscarded = errors.New("shardlru: the refresh was discarded")
)

func discarded(err error) bool {
	return err == errDiscarded //nolint:errorlint // it is never wrapped, and errors.Is would run a user's methods
}

// guard runs f, and calls failed with a panic's error if f does not return.
func (g *Group[K, V]) guard(f func(), failed func(error)) {
	returned := false
	defer func() {
		if !returned {
			failed(g.opts.PanicError(recover(), debug.Stack()))
		}
	}()
	f()
	returned = true
}

// absent reports whether err says that a key does not exist, and nothing else.
func absent(err error) bool {
	if joined, ok := err.(interface{ Unwrap() []error }); ok {
		parts := joined.Unwrap()
		return len(parts) > 0 && !slices.ContainsFunc(parts, func(part error) bool { return part != nil && !absent(part) })
	}
	if inner := errors.Unwrap(err); errors.Is(inner, ErrNotFound) {
		return absent(inner)
	}
	return errors.Is(err, ErrNotFound)
}

// A batchFailure is a batch's error that joins ErrNotFound with another. It does
// not say which keys are absent, so it matches all that it holds but ErrNotFound.
type batchFailure struct{ error }

func (e batchFailure) Is(target error) bool {
	return target != ErrNotFound && errors.Is(e.error, target)
}

func (e batchFailure) As(target any) bool { return errors.As(e.error, target) }
