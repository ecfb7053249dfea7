package shardlru_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/shardlru/shardlru"
)

// A cache of open files, none of which is closed while someone reads it.
func ExampleCache_Acquire() {
	files, err := shardlru.New(shardlru.Config[string, *os.File]{
		Capacity: 256,
		OnEvict: func(path string, f *os.File, _ shardlru.Reason) {
			fmt.Println("closing", path, f.Close())
		},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer files.Clear()
	open := func(_ context.Context, path string) (*os.File, error) { return os.Open(path) }

	f, release, err := files.Acquire(context.Background(), "go.mod", open)
	if err != nil {
		log.Fatal(err)
	}
	defer release()
	files.Remove("go.mod") // as another goroutine might

	word := make([]byte, 6)
	_, err = f.ReadAt(word, 0)
	fmt.Println("read", string(word), err)
	// Output:
	// read module <nil>
	// closing go.mod <nil>
}
