package regrow_test

import (
	"bytes"
	"fmt"
	"log"

	"regrow"
)

func Example() {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	code, err := regrow.NewCode("long k=10 m=4 sub_chunks=64")
	check(err)
	defer code.Close()

	const shardLen = 64000
	shards := make([][]byte, 14)
	for i := range shards {
		shards[i] = bytes.Repeat([]byte{byte(i)}, shardLen)
	}
	check(code.Encode(shards[:10], shards[10:]))

	plan, err := code.Plan(regrow.Request{Lost: []int{3}})
	check(err)
	defer plan.Close()
	window := regrow.Whole(shardLen)
	helpers, err := plan.Helpers(window)
	check(err)

	// Each helper computes a payload from its shard, and sends it.
	var payloads [][]byte
	sent := 0
	for _, helper := range helpers {
		payload := make([]byte, helper.SendBytes)
		check(plan.Payload(window, helper.Shard, shards[helper.Shard], payload))
		payloads = append(payloads, payload)
		sent += len(payload)
	}

	rebuilt := make([]byte, shardLen)
	check(plan.Rebuild(window, payloads, [][]byte{rebuilt}))
	fmt.Println(bytes.Equal(rebuilt, shards[3]), float64(sent)/shardLen, "shards sent")
	// Output: true 3.25 shards sent
}
