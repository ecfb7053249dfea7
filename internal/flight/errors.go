package flight

import (
	"context"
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

	// errAskAgain makes a waiter's call start again. Those of a refresh that Close has
	// cancelled get it, and those for whom a value is outdated. No caller sees it.
	errAskAgain = errors.New("shardlru: the load was discarded")
)

func mustAskAgain(err error) bool {
	return err == errAskAgain //nolint:errorlint // it is never wrapped, and errors.Is would run a user's methods
}

// guard runs f, and calls failed with a panic's error if f does not return.
func (g *group) guard(f func(), failed func(error)) {
	returned := false
	defer func() {
		if !returned {
			failed(g.cfg.PanicError(recover(), debug.Stack()))
		}
	}()
	f()
	returned = true
}

// IsAbsence reports whether a loader's error means that the keys which it brought no value
// for do not exist.
//
// For one key, ErrNotFound may come with a driver's own error, such as sql.ErrNoRows. With strict,
// all of it must be ErrNotFound: a batch's joined error does not say which key each part is
// about. A query that was cancelled, timed out or lost its connection proves nothing.
func IsAbsence(err error, strict bool) bool {
	if err == ErrNotFound { //nolint:errorlint // the usual absence needs no search
		return true
	}
	return errors.Is(err, ErrNotFound) && (!strict || onlyNotFound(err)) && !interrupted(err)
}

func onlyNotFound(err error) bool {
	if joined, ok := err.(interface{ Unwrap() []error }); ok {
		parts := joined.Unwrap()
		return len(parts) > 0 && !slices.ContainsFunc(parts, func(part error) bool { return part != nil && !onlyNotFound(part) })
	}
	if inner := errors.Unwrap(err); errors.Is(inner, ErrNotFound) {
		return onlyNotFound(inner)
	}
	return errors.Is(err, ErrNotFound)
}

func interrupted(err error) bool {
	return errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded) || holds(err, isTimeout) || isBrokenConnection(err)
}

func isTimeout(err error) bool {
	timeout, ok := err.(interface{ Timeout() bool })
	return ok && timeout.Timeout()
}

// holds reports whether err, or any error within it, passes test. errors.As would stop at the
// first of the right type, even if that does not pass.
func holds(err error, test func(error) bool) bool {
	if err == nil {
		return false
	}
	if joined, ok := err.(interface{ Unwrap() []error }); ok {
		return test(err) || slices.ContainsFunc(joined.Unwrap(), func(part error) bool { return holds(part, test) })
	}
	return test(err) || holds(errors.Unwrap(err), test)
}

// BatchFailure returns a batch's failure in a form that does not match ErrNotFound, as it
// does not say which keys are absent. It matches all else that err does.
func BatchFailure(err error) error {
	if !errors.Is(err, ErrNotFound) {
		return err
	}
	return batchFailure{err}
}

type batchFailure struct{ error }

func (e batchFailure) Is(target error) bool {
	return target != ErrNotFound && errors.Is(e.error, target)
}

func (e batchFailure) As(target any) bool { return errors.As(e.error, target) }
