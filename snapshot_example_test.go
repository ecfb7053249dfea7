package shardlru_test

import (
	"bytes"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/shardlru/shardlru"
)

func ExampleCache_Save() {
	large, _ := shardlru.New(shardlru.Config[string, int]{Capacity: 3})
	large.Add("a", 1)
	large.Add("b", 2)
	large.Add("c", 3)
	large.Get("a")

	var snapshot bytes.Buffer
	if err := large.Save(&snapshot); err != nil {
		log.Fatal(err)
	}

	// A smaller cache keeps the hottest entries.
	small, _ := shardlru.New(shardlru.Config[string, int]{Capacity: 2})
	if err := small.Restore(&snapshot); err != nil {
		log.Fatal(err)
	}
	fmt.Println(slices.Collect(small.Keys()))
	// Output: [c a]
}

func ExampleCodec() {
	type user struct{ Name string }
	before, _ := shardlru.New(shardlru.Config[int, user]{Capacity: 100, Codec: shardlru.JSON[user]{}})
	before.Add(1, user{Name: "root"})
	var snapshot bytes.Buffer
	if err := before.Save(&snapshot); err != nil {
		log.Fatal(err)
	}

	// The next release has one more field.
	type account struct{ Name, Email string }
	after, _ := shardlru.New(shardlru.Config[int, account]{Capacity: 100, Codec: shardlru.JSON[account]{}})
	if err := after.Restore(&snapshot); err != nil {
		log.Fatal(err)
	}
	restored, _ := after.Get(1)
	fmt.Printf("%+v\n", restored)
	// Output: {Name:root Email:}
}

func ExampleCache_Restore() {
	cache, _ := shardlru.New(shardlru.Config[string, int]{Capacity: 100})
	err := cache.Restore(strings.NewReader("a,1"))
	fmt.Println(errors.Is(err, shardlru.ErrBadSnapshot))
	fmt.Println(err)
	// Output:
	// true
	// shardlru: restore: bad snapshot: not a snapshot: it starts with "a,1", not "SHARDLRU"
}

func ExampleCache_SaveFile() {
	dir, err := os.MkdirTemp("", "example")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()
	path := filepath.Join(dir, "cache.snapshot")

	for run := range 2 {
		cache, _ := shardlru.New(shardlru.Config[string, int]{Capacity: 100})
		if err := cache.RestoreFile(path); err != nil && !errors.Is(err, os.ErrNotExist) {
			log.Print("starting cold: ", err)
		}
		fmt.Println("run", run, "starts with", cache.Len())

		cache.Add("answer", 42)
		if err := cache.SaveFile(path); err != nil {
			log.Print(err)
		}
	}
	// Output:
	// run 0 starts with 0
	// run 1 starts with 1
}
