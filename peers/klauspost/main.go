// A shared library through which the benchmark calls klauspost/reedsolomon, on one thread.
package main

// #include <stddef.h>
// #include <stdint.h>
import "C"

import (
	"runtime/cgo"
	"unsafe"

	"github.com/klauspost/reedsolomon"
)

type coder struct {
	encoder  reedsolomon.Encoder
	shards   [][]byte
	required []bool
}

// klauspost_new returns a handle for ISA-L's Cauchy matrix, or 0.
//
//export klauspost_new
func klauspost_new(k, m C.size_t, avx2Only bool) C.uintptr_t {
	options := []reedsolomon.Option{reedsolomon.WithCauchyMatrix(), reedsolomon.WithMaxGoroutines(1)}
	if avx2Only {
		options = append(options,
			reedsolomon.WithAVX512(false), reedsolomon.WithGFNI(false), reedsolomon.WithAVXGFNI(false))
	}
	encoder, err := reedsolomon.New(int(k), int(m), options...)
	if err != nil {
		return 0
	}
	return C.uintptr_t(cgo.NewHandle(&coder{encoder, make([][]byte, k+m), make([]bool, k+m)}))
}

// klauspost_run encodes, or if lost is not negative rebuilds that shard. A NULL shard is absent.
//
//export klauspost_run
func klauspost_run(handle C.uintptr_t, pointers **byte, length C.size_t, lost C.int) bool {
	c := cgo.Handle(handle).Value().(*coder)
	for i, pointer := range unsafe.Slice(pointers, len(c.shards)) {
		c.shards[i], c.required[i] = nil, i == int(lost)
		if pointer != nil {
			c.shards[i] = unsafe.Slice(pointer, length)
		}
	}
	if lost < 0 {
		return c.encoder.Encode(c.shards) == nil
	}
	c.shards[lost] = c.shards[lost][:0]
	return c.encoder.ReconstructSome(c.shards, c.required) == nil
}

func main() {}
