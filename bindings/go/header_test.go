package regrow_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

func TestBindingCoversHeader(t *testing.T) {
	comments := regexp.MustCompile(`(?s:/\*.*?\*/)|//.*`)
	read := func(path string) string { return comments.ReplaceAllString(string(must(os.ReadFile(path))), "") }
	include := must(exec.Command("pkg-config", "--variable=includedir", "regrow").Output())
	header := read(filepath.Join(strings.TrimSpace(string(include)), "regrow.h"))
	indirect, source := read("indirect.h"), ""
	for _, path := range must(filepath.Glob("*.go")) {
		if !strings.HasSuffix(path, "_test.go") {
			source += read(path)
		}
	}

	functions := regexp.MustCompile(`\bregrow_(\w+\()`).FindAllStringSubmatch(header, -1)
	constants := regexp.MustCompile(`#define (REGROW_\w+) -?\d`).FindAllStringSubmatch(header, -1)
	if len(functions) < 40 || len(constants) < 20 {
		t.Fatalf("found only %d functions and %d constants", len(functions), len(constants))
	}
	for _, f := range functions {
		// These are cases of calls that the binding makes.
		if f[1] == "sum_start(" || f[1] == "code_shard_len(" {
			continue
		}
		// These are for Ceph's plugins alone.
		if strings.HasPrefix(f[1], "ceph_") {
			continue
		}
		wrapped := strings.Contains(source, "C.indirect_"+f[1]) && strings.Contains(indirect, f[0])
		if !wrapped && !strings.Contains(source, "C."+f[0]) {
			t.Errorf("the binding never calls %s)", f[0])
		}
	}
	for _, c := range constants {
		if !strings.Contains(source, "C."+c[1]) {
			t.Errorf("the binding lacks %s", c[1])
		}
	}
}

func TestReadmeListsOnlyCallsThatExist(t *testing.T) {
	docs := must(exec.Command("go", "doc", "-all", ".").Output())
	rows := regexp.MustCompile(`(?m)^\| .*`).FindAllString(string(must(os.ReadFile("README.md"))), -1)
	names := regexp.MustCompile("`(?:(\\w+)\\.)?(\\w+)`").FindAllStringSubmatch(strings.Join(rows, ""), -1)
	equal(t, len(names) > 30, true)
	for _, name := range names {
		receiver := `(\(.*\) )?`
		if name[1] != "" {
			receiver = `\(\w+ \*?` + name[1] + `\) `
		}
		if !regexp.MustCompile(`(?m)^func ` + receiver + name[2] + `\(`).Match(docs) {
			t.Errorf("the binding has no %s", name[0])
		}
	}
}
