// Command files writes a stripe of random data as shard files, and repairs one that is lost.
package main

import (
	"crypto/rand"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strconv"

	"regrow"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func shardPath(dir string, shard int) string {
	return filepath.Join(dir, fmt.Sprint("shard-", shard))
}

func write(dir, profile string) {
	code := must(regrow.NewCode(profile))
	defer code.Close()
	k := code.DataShards()
	shards := make([][]byte, k+code.ParityShards())
	for i := range shards {
		shards[i] = make([]byte, 1000*code.SubChunks())
		if i < k {
			must(rand.Read(shards[i]))
		}
	}
	check(code.Encode(shards[:k], shards[k:]))
	check(os.MkdirAll(dir, 0o777))
	for i, shard := range shards {
		check(os.WriteFile(shardPath(dir, i), shard, 0o666))
	}
	check(os.WriteFile(filepath.Join(dir, "profile"), []byte(code.Profile()), 0o666))
}

// payload does a helper's work: it reads only the planned ranges of its file.
func payload(dir string, plan *regrow.Plan, window regrow.Window, helper regrow.Helper) []byte {
	file := must(os.Open(shardPath(dir, helper.Shard)))
	defer file.Close()
	read := make([]byte, helper.ReadBytes)
	rest := read
	for _, r := range must(plan.Ranges(window, helper.Shard)) {
		if _, err := file.ReadAt(rest[:r.Len], r.Offset); err != nil {
			log.Fatalf("reading %s: %v", file.Name(), err)
		}
		rest = rest[r.Len:]
	}
	if !helper.MustCompute {
		return read
	}
	send := make([]byte, helper.SendBytes)
	check(plan.Compute(window, helper.Shard, read, send))
	return send
}

func repair(dir string, lost int, out string) {
	code := must(regrow.NewCode(string(must(os.ReadFile(filepath.Join(dir, "profile"))))))
	defer code.Close()
	plan := must(code.Plan(regrow.Request{Lost: []int{lost}}))
	defer plan.Close()

	// Any helper's file gives the length of a shard.
	first := must(plan.Helpers(regrow.Window{}))[0]
	window := regrow.Whole(must(os.Stat(shardPath(dir, first.Shard))).Size())
	var payloads [][]byte
	for _, helper := range must(plan.Helpers(window)) {
		payloads = append(payloads, payload(dir, plan, window, helper))
	}
	shard := make([]byte, window.ShardLen)
	check(plan.Rebuild(window, payloads, [][]byte{shard}))
	check(os.WriteFile(out, shard, 0o666))
}

func main() {
	log.SetFlags(0)
	switch args := os.Args[1:]; {
	case len(args) == 3 && args[0] == "write":
		write(args[1], args[2])
	case len(args) == 4 && args[0] == "repair":
		repair(args[1], must(strconv.Atoi(args[2])), args[3])
	default:
		log.Fatal("usage: files write DIR PROFILE | files repair DIR LOST OUT")
	}
}
