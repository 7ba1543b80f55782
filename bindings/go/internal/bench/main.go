// Command bench prints the binding's speed as a ratio to the same calls made by a C loop.
package main

/*
#cgo pkg-config: regrow
#include <regrow.h>

typedef struct {
    regrow_ctx *ctx;
    regrow_code *code;
    regrow_plan *plan;
    regrow_in data[10], payloads[13];
    regrow_out parity[4], lost;
} job;

static regrow_status prepare(job *j, const char *profile, uint32_t lost) {
    regrow_request request = {.size = sizeof request, .lost = &lost, .lost_count = 1};
    regrow_status status = regrow_ctx_new(&j->ctx);
    if (!status) status = regrow_code_new(j->ctx, profile, &j->code);
    return status ? status : regrow_plan_new(j->ctx, j->code, &request, &j->plan);
}

static regrow_status encode(job *j, int calls) {
    regrow_status status = REGROW_OK;
    while (!status && calls--) status = regrow_encode(j->ctx, j->code, j->data, 10, j->parity, 4);
    return status;
}

static regrow_status rebuild(job *j, int calls) {
    regrow_window window = {j->lost.len, 0, REGROW_TO_END};
    size_t helpers = regrow_plan_helper_count(j->plan);
    regrow_status status = REGROW_OK;
    while (!status && calls--)
        status = regrow_rebuild(j->ctx, j->plan, &window, j->payloads, helpers, &j->lost, 1);
    return status;
}
*/
import "C"

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"log"
	"runtime"
	"slices"
	"time"

	"regrow"
)

const (
	shardLen = 1 << 20
	lost     = 3
	rounds   = 301
	calls    = 2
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

func checkStatus(status C.regrow_status) {
	if status != C.REGROW_OK {
		log.Fatal(regrow.Status(status))
	}
}

// pinner holds the buffers for the C loop. Both sides use the same bytes, on Go's heap.
var pinner runtime.Pinner

func in(b []byte) C.regrow_in {
	pinner.Pin(&b[0])
	return C.regrow_in{ptr: (*C.uint8_t)(&b[0]), len: C.size_t(len(b))}
}

func out(b []byte) C.regrow_out { return C.regrow_out(in(b)) }

// compare prints the median ratio over rounds that take turns in which side goes first.
func compare(name string, goCall func() error, cLoop func() C.regrow_status) {
	sides := [2]func(){func() { checkStatus(cLoop()) }, func() {
		for i := 0; i < calls; i++ {
			check(goCall())
		}
	}}
	ratios := make([]float64, rounds)
	for round := range ratios {
		var seconds [2]float64
		for _, side := range [2]int{round % 2, 1 - round%2} {
			start := time.Now()
			sides[side]()
			seconds[side] = time.Since(start).Seconds()
		}
		ratios[round] = seconds[0] / seconds[1]
	}
	slices.Sort(ratios)
	fmt.Printf("%-36s %.3f of C's speed\n", name, ratios[rounds/2])
}

func measure(profile string) {
	code := must(regrow.NewCode(profile))
	plan := must(code.Plan(regrow.Request{Lost: []int{lost}}))
	job := new(C.job)
	defer pinner.Unpin()
	checkStatus(C.prepare(job, C.CString(profile), lost))

	shards := make([][]byte, 14)
	for i := range shards {
		shards[i] = make([]byte, shardLen)
		if i < 10 {
			must(rand.Read(shards[i]))
			job.data[i] = in(shards[i])
		} else {
			job.parity[i-10] = out(shards[i])
		}
	}
	compare(profile+" encode",
		func() error { return code.Encode(shards[:10], shards[10:]) },
		func() C.regrow_status { return C.encode(job, calls) })

	window := regrow.Whole(shardLen)
	var payloads [][]byte
	for i, helper := range must(plan.Helpers(window)) {
		payloads = append(payloads, make([]byte, helper.SendBytes))
		check(plan.Payload(window, helper.Shard, shards[helper.Shard], payloads[i]))
		job.payloads[i] = in(payloads[i])
	}
	rebuilt := [][]byte{make([]byte, shardLen)}
	job.lost = out(rebuilt[0])
	compare(profile+" rebuild",
		func() error { return plan.Rebuild(window, payloads, rebuilt) },
		func() C.regrow_status { return C.rebuild(job, calls) })
	if !bytes.Equal(rebuilt[0], shards[lost]) {
		log.Fatal("the rebuilt shard is wrong")
	}
}

func main() {
	fmt.Println("kernel:", regrow.KernelName())
	measure("rs k=10 m=4")
	measure("long k=10 m=4 sub_chunks=64")
}
