package trace

import (
	"bytes"
	"compress/gzip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
	"golang.org/x/text/encoding/unicode"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func write(t *testing.T, dir, name, content string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

// readText reads content from a file with a name.
func readText(t *testing.T, name, content string, o Options) (*Trace, error) {
	t.Helper()
	return Read(File{Path: write(t, t.TempDir(), name, content)}, o)
}

// requests returns t without what it says about its file.
func requests(t *Trace) *Trace {
	plain := *t
	plain.Summary, plain.Notes = "", nil
	return &plain
}

func notes(t *Trace) string { return strings.Join(t.Notes, "\n") }

func zip(t *testing.T, content string) string {
	t.Helper()
	var buf bytes.Buffer
	w, err := gzip.NewWriterLevel(&buf, gzip.HuffmanOnly)
	require.NoError(t, err)
	_, err = w.Write([]byte(content))
	require.NoError(t, err)
	require.NoError(t, w.Close())
	return buf.String()
}

func zstandard(t *testing.T, content string) string {
	t.Helper()
	w, err := zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1), zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithWindowSize(1<<12))
	require.NoError(t, err)
	return string(w.EncodeAll([]byte(content), nil))
}

func utf16(t *testing.T, order unicode.Endianness, content string) string {
	t.Helper()
	encoded, err := unicode.UTF16(order, unicode.UseBOM).NewEncoder().String(content)
	require.NoError(t, err)
	return encoded
}

func TestEveryFormatGivesTheSameRequests(t *testing.T) {
	for name, content := range map[string]string{
		"a.txt":    "GET /a\nb\n\n  \nGET /a \nb\nc",
		"a.TXT.GZ": zip(t, "7\r\n8\r\n7\r\n8\r\n9\r\n"),
		"a.csv":    "key\n7\n8\n7\n8\n9\n",
		"a.tsv":    "note\tkey\n\t7\n\t8\nx, y\t7\n\t8\n\t9\n",
		"a.arc":    "7 2 0 0\n\n7 3\n",
		"a.be32":   "\x1f\x8b\x08\x00\x00\x00\x00\x01\x1f\x8b\x08\x00\x00\x00\x00\x01\x01\x00\x00\x00",
	} {
		got, err := readText(t, name, content, Options{})
		require.NoError(t, err, name)
		assert.Equal(t, &Trace{Name: "a", Requests: []uint32{0, 1, 0, 1, 2}, Objects: 3}, requests(got), name)
		assert.EqualValues(t, 3, got.Footprint(), name)
	}
}

func TestTablesAsPeopleSaveThem(t *testing.T) {
	const clean = "time,key,size\n1,café,10\n2,key,0\n3,café,10\n4,café,2000\n"
	want := &Trace{Name: "log", Requests: []uint32{0, 1, 0, 2}, Objects: 3, Sizes: []int64{10, 1, 2000}, keys: []uint32{0, 1, 0}}
	for name, content := range map[string]string{
		"clean":              clean,
		"gzip without .gz":   zip(t, clean),
		"byte-order mark":    "\ufeff" + clean,
		"UTF-16":             utf16(t, unicode.LittleEndian, clean),
		"UTF-16, big-endian": utf16(t, unicode.BigEndian, clean),
		"CRLF":               strings.ReplaceAll(clean, "\n", "\r\n"),
		"CR":                 strings.ReplaceAll(clean, "\n", "\r"),
		"empty rows":         strings.ReplaceAll(clean, "\n", "\n\n,,\n \n"),
		"semicolons":         strings.ReplaceAll(clean, ",", ";"),
		"tabs":               strings.ReplaceAll(clean, ",", "\t"),
		"spaces":             strings.ReplaceAll(clean, ",", " , "),
		"trailing separator": strings.ReplaceAll(clean, "\n", ",\n"),
		"title":              "Requests by key; 5\" disks, May\n\n" + clean,
		"header case":        strings.Replace(clean, "time,key,size", `Time,"KEY",Size`, 1),
		"other numerals":     strings.NewReplacer("10", "10.0", "2000", "2E+03").Replace(clean),
	} {
		got, err := readText(t, "log.csv", content, Options{})
		require.NoError(t, err, name)
		assert.Equal(t, want, requests(got), name)
	}
}

func TestErrorsNameTheFileAndLine(t *testing.T) {
	for _, c := range []struct{ name, content, want string }{
		{"a.log", "\xfd7zXZ\x00", ": an xz, zip or lz4 file"},
		{"a.log", "[\n{\n\"key\": 1\n}\n]\n", ": this JSON is not one object a line"},
		{"a.log", `[{"key":1},{"key":2}]`, ": this JSON is not one object a line"},
		{"a.log", `{"level":"INFO"}`, ": no field looks like a key: pick one with -key"},
		{"a.log", "1.5 [0 lua] \"SET\" \"a\" \"b\"\n", `: no requests; skipped 1 line other than reads (1 "SET")`},
		{"a.log", zstandard(t, strings.Repeat("1\n2\n", 99))[:15], ": damaged zstd"},
		{"a.log", "1,/a\n2,/b\n3,/a\n4,/b,c\n5,/a\n", ":4: 3 fields, but the other rows have 2"},
		{"a.txt", "a\nb\tc\nd\ne\n", ":2: this line has several columns"},
		{"a.txt", "\n\n", ": no requests"},
		{"a.txt.gz", zip(t, "1\n2\n")[:15], ": damaged gzip"},
		{"a.txt", "1\x00\n\x00", ":1: a NUL byte"},
		{"a.txt", "a\ncaf\xe9\n", `:2: key "caf\xe9" is not valid Unicode`},
		{"a.txt", "\nMy trace\n1\n2\n", `:2: "My trace" may be a title`},
		{"a.txt", "1 5 68\n", ": no column looks like a key"},
		{"a.arc", "1 2\r\n3\r\n", `:2: "3" is not a first key and a count`},
		{"a.arc", "1 99999999999\n", `:1: "1 99999999999" is not`},
		{"a.be32", "12345", ": 5 bytes are not a whole number"},
		{"a.csv", "key,size\n", ": no requests"},
		{"a.csv", "Key\nkey,size\n1,2\n", ":2: either this or line 1"},
		{"a.csv", "key,Key\n1,2\n", `: two columns are named "key"`},
		{"a.csv", "Title\nkey,size\n\na,1,234\n", ":4: 3 fields, but the header has 2"},
		{"a.csv", "key,size\na\n", ":2: 1 fields"},
		{"a.csv", "key,size\n,5\n", ":2: the key is empty"},
		{"a.csv", "key;size\na;7.000\n", `:2: size "7.000"`},
		{"a.csv", "key,size\na,-1\n", `:2: size "-1"`},
		{"a.csv", "key,size\na,NaN\n", `:2: size "NaN"`},
		{"a.csv", "key\n1.23457E+15\n", `:2: key "1.23457E+15" looks rounded`},
		{"a.csv", "key\na\n\"b\nc\n", ":3: extraneous or missing"},
	} {
		path := write(t, t.TempDir(), c.name, c.content)
		_, err := Read(File{Path: path}, Options{})
		assert.ErrorContains(t, err, path+c.want)
	}
}

func TestFindPassesOverOtherFiles(t *testing.T) {
	dir := t.TempDir()
	others := []string{write(t, dir, ".hidden.csv", ""), write(t, dir, "README.txt", ""), write(t, dir, "plot.svg", "")}
	_, _, err := Find([]string{dir})
	require.ErrorContains(t, err, "in this folder")

	log, table := write(t, dir, "access.log.2.gz", ""), write(t, dir, "web.csv.gz", "")
	files, skipped, err := Find([]string{dir, others[1], Stdin})
	require.NoError(t, err)
	assert.Equal(t, []File{{log, true}, {table, false}, {others[1], false}, {Stdin, false}}, files)
	assert.Equal(t, "access.log.2", files[0].Name())
	assert.Equal(t, others, skipped)

	_, _, err = Find([]string{Stdin, Stdin})
	assert.ErrorContains(t, err, "only once")
}
