package shardlru

import "encoding/json"

// JSON is a [Codec] that uses encoding/json. A snapshot that it saved still opens
// after a field is added to V or removed from it.
//
// It loses what encoding/json loses, without an error: unexported fields come back
// as zero, and a number in an interface comes back as a float64.
type JSON[V any] struct{}

// Encode returns value as JSON.
func (JSON[V]) Encode(value V) ([]byte, error) { return json.Marshal(&value) } // as Decode does, find the methods of *V

// Decode returns the value that data holds.
func (JSON[V]) Decode(data []byte) (V, error) {
	var value V
	err := json.Unmarshal(data, &value)
	return value, err
}
