package negative

import (
	"errors"
	"fmt"
	"reflect"
)

// A Failure is a loader's error, with its size. The zero Failure stands for an absence.
type Failure struct {
	Err   error
	bytes int
}

// Measure estimates the bytes that err keeps alive. It calls the error's methods, so no lock may
// be held.
//
// It counts the strings and slices in the fields of err and of the errors that it wraps, or the
// error's text if that is longer. It follows no other pointer, as that may lead to a connection
// which another goroutine is changing.
func Measure(err error) Failure {
	text := fmt.Sprint(err) // which survives an Error method that panics
	return Failure{err, max(len(text), bytesOfChain(err))}
}

func bytesOfChain(err error) (n int) {
	for ; err != nil; err = errors.Unwrap(err) {
		n += bytesOf(reflect.Indirect(reflect.ValueOf(err)))
		if joined, ok := err.(interface{ Unwrap() []error }); ok {
			for _, part := range joined.Unwrap() {
				n += bytesOfChain(part)
			}
		}
	}
	return n
}

// bytesOf returns the bytes in the strings, slices and arrays of a key or an error, which are
// what can make it large.
func bytesOf(v reflect.Value) (n int) {
	switch v.Kind() {
	case reflect.String:
		return v.Len()
	case reflect.Slice:
		return v.Cap() * int(v.Type().Elem().Size())
	case reflect.Interface:
		return bytesOf(v.Elem())
	case reflect.Struct:
		for i := range v.NumField() {
			n += bytesOf(v.Field(i))
		}
	case reflect.Array:
		if v.Type().Elem().Kind() <= reflect.Complex128 { // an array of numbers
			return int(v.Type().Size())
		}
		for i := range v.Len() {
			n += bytesOf(v.Index(i))
		}
	}
	return n
}
