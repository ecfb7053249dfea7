package flight

import (
	"database/sql/driver"
	"errors"
	"io"
	"reflect"
	"slices"
)

var connectionErrors = append([]error{io.ErrUnexpectedEOF, io.ErrClosedPipe, driver.ErrBadConn}, connectionErrnos...)

// isBrokenConnection reports whether err holds a connection that failed or could not be made.
// A host name that does not exist is not that: it may be the very thing that was looked up.
func isBrokenConnection(err error) bool {
	return slices.ContainsFunc(connectionErrors, func(target error) bool { return errors.Is(err, target) }) ||
		holds(err, isNetworkFailure)
}

// isNetworkFailure looks at err itself, and not at those within it.
func isNetworkFailure(err error) bool {
	switch typeName(err) {
	case "net.OpError":
		return !holds(err, func(inner error) bool { return typeName(inner) == "net.DNSError" })
	case "net.DNSError": // it is temporary if the name server could not be reached
		return err.(interface{ Temporary() bool }).Temporary()
	case "net/url.Error":
		return errors.Is(err, io.EOF) // the server hung up before it answered
	case "internal/poll.errNetClosing": // net.ErrClosed
		return true
	}
	return false
}

// typeName tells the errors of package net without importing it, which would link the resolver,
// and with it the C library, into every program that has a cache.
func typeName(err error) string {
	t := reflect.TypeOf(err)
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	return t.PkgPath() + "." + t.Name()
}
