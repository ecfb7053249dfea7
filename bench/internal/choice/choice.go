// Package choice gives commands flags that pick from a list.
package choice

import (
	"flag"
	"fmt"
	"slices"
	"strings"
)

// Var defines a flag that sets *chosen to some of all, in the order of all.
// Without the flag, all are chosen.
func Var[T ~string](flags *flag.FlagSet, chosen *[]T, name string, all []T, usage string) {
	words := make([]string, len(all))
	for i, v := range all {
		words[i] = string(v)
	}
	list := strings.Join(words, ",")
	*chosen = all
	flags.Func(name, fmt.Sprintf("%s: a `list` out of %s (default all)", usage, list), func(value string) error {
		var picked []T
		for word := range strings.SplitSeq(strings.ToLower(value), ",") {
			if word = strings.TrimSpace(word); !slices.Contains(words, word) {
				return fmt.Errorf("%q is not one of %s", word, list)
			}
			picked = append(picked, T(word))
		}
		*chosen = slices.DeleteFunc(slices.Clone(all), func(v T) bool { return !slices.Contains(picked, v) })
		return nil
	})
}
