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
	"time"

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

	// The next version of the program has one more field.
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

// warmUp restores a snapshot, and drops the pages whose rows have changed since it was saved.
func warmUp(pages *shardlru.Cache[string, string], path string, changedSince func(time.Time) ([]string, error)) error {
	const margin = 5 * time.Minute
	file, err := os.Stat(path)
	if err != nil {
		return err
	}
	if err := pages.RestoreFile(path); err != nil {
		return err
	}
	changed, err := changedSince(file.ModTime().Add(-margin))
	if err != nil {
		pages.Clear() // a cold cache is better than a stale one
		return err
	}
	pages.RemoveTags(changed...)
	return nil
}

// A row changes while the process is down, and the next process catches up.
func ExampleCache_RestoreFile() {
	dir, err := os.MkdirTemp("", "example")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()
	path := filepath.Join(dir, "pages.snapshot")
	config := shardlru.Config[string, string]{
		Capacity: 100,
		Tags:     func(_, page string) []string { return strings.Fields(page) }, // a page lists its rows
	}

	before := shardlru.Must(shardlru.New(config))
	before.Add("/tea", "kettle teapot")
	before.Add("/soup", "ladle")
	if err := before.SaveFile(path); err != nil {
		log.Print(err)
	}

	// This stands for the database's table of changes.
	changedAt := map[string]time.Time{"ladle": time.Now().Add(-time.Hour), "teapot": time.Now()}
	changedSince := func(since time.Time) (rows []string, _ error) {
		for row, at := range changedAt {
			if at.After(since) {
				rows = append(rows, row)
			}
		}
		return rows, nil
	}

	// A server would start listening for invalidations here, and apply them after warmUp.
	after := shardlru.Must(shardlru.New(config))
	if err := warmUp(after, path, changedSince); err != nil {
		log.Print("starting cold: ", err)
	}
	fmt.Println(slices.Collect(after.Keys()))
	// Output: [/soup]
}
