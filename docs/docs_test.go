// Package docs_test keeps the manual's code and links true.
package docs_test

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// readAll returns the repository's files that have an extension, by their paths.
func readAll(t *testing.T, extension string) map[string]string {
	root, files := os.DirFS(".."), map[string]string{}
	if _, err := fs.Stat(root, "bench/go.mod"); err != nil {
		t.Skip("a downloaded module does not contain its nested modules")
	}
	require.NoError(t, fs.WalkDir(root, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.Name() == "testdata", entry.Name() == ".git" && entry.IsDir(), name == "bench/out":
			return fs.SkipDir
		case path.Ext(name) == extension:
			text, err := fs.ReadFile(root, name)
			files[name] = string(text)
			return err
		}
		return nil
	}))
	return files
}

func squeeze(text string) string { return strings.Join(strings.Fields(text), " ") }

func TestSnippetsStandInFilesThatAreCompiled(t *testing.T) {
	var all strings.Builder
	for _, source := range readAll(t, ".go") {
		all.WriteString(squeeze(source) + "\n")
	}
	pages := readAll(t, ".md")
	for _, page := range []string{"README.md", "docs/guide.md", "docs/invalidation.md"} {
		snippets := regexp.MustCompile("(?s)```go\n(.*?)```").FindAllStringSubmatch(pages[page], -1)
		require.NotEmpty(t, snippets, page)
		for _, snippet := range snippets {
			assert.True(t, strings.Contains(all.String(), squeeze(snippet[1])), "no Go file has this code of %s:\n%s", page, snippet[1])
		}
	}
}

var (
	codeBlock   = regexp.MustCompile("(?s)```.*?```|`[^`\n]*\\]\\([^`\n]*`")
	localLink   = regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]+))?\)`)
	heading     = regexp.MustCompile(`(?m)^#+ (.*)$`)
	punctuation = regexp.MustCompile(`[^\pL\pN _-]`)
)

// anchors returns the names by which GitHub links to the headings of a page.
func anchors(page string) (names []string) {
	for _, h := range heading.FindAllStringSubmatch(codeBlock.ReplaceAllString(page, ""), -1) {
		names = append(names, strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(h[1]), ""), " ", "-"))
	}
	return names
}

func TestLinksLeadSomewhere(t *testing.T) {
	pages := readAll(t, ".md")
	for name, page := range pages {
		for _, link := range localLink.FindAllStringSubmatch(codeBlock.ReplaceAllString(page, ""), -1) {
			target, anchor := name, link[2]
			if link[1] != "" {
				target = path.Join(path.Dir(name), link[1])
			}
			_, err := os.Stat(path.Join("..", target))
			if assert.NoError(t, err, "in %s", name) && anchor != "" {
				assert.Contains(t, anchors(pages[target]), anchor, "%s links to %s", name, target)
			}
		}
	}
}
