package regrow_test

import (
	"bytes"
	"errors"
	"sync"
	"testing"

	"regrow"
)

// serve reads a range of shard 2.
func serve(t *testing.T, code *regrow.Code, cache *regrow.Cache, shards [][]byte, r regrow.Range) {
	read := must(code.Read(cache, regrow.Request{Lost: []int{2}}, int64(len(shards[0])), r))
	defer read.Close()
	var sent [][]byte
	for _, part := range read.Parts() {
		sent = append(sent, payloads(part.Plan, part.Window, shards)...)
	}
	out := buffers(1, r.Len)
	ok(read.Rebuild(sent, out))
	equal(t, out[0], shards[2][r.Offset:][:r.Len])
	equal(t, read.Totals().SendBytes, int64(len(bytes.Join(sent, nil))))
}

func TestGoroutinesShareACache(t *testing.T) {
	code, shards := stripe("clay")
	cache := must(regrow.NewCache(8 << 20))
	defer cache.Close()
	all := func(cache *regrow.Cache) {
		for _, r := range []regrow.Range{{}, {Offset: shardLen - 5, Len: 9}, {Offset: 100, Len: 3*shardLen + 7}} {
			serve(t, code, cache, shards, r)
		}
	}
	all(nil)
	all(cache)
	cold := must(cache.Info())
	var running sync.WaitGroup
	for i := 0; i < 4; i++ {
		running.Add(1)
		go func() {
			defer running.Done()
			all(cache)
		}()
	}
	running.Wait()
	warm := must(cache.Info())
	equal(t, []int64{warm.Misses, warm.PlanCount, warm.LimitBytes}, []int64{cold.Misses, cold.Misses, 8 << 20})
	equal(t, warm.Hits > cold.Hits && warm.MemoryBytes > 0, true)
}

func TestCachedPlans(t *testing.T) {
	code, shards := stripe("clay")
	cache, request := must(regrow.NewCache(8<<20)), regrow.Request{Lost: []int{2}}
	first, second := must(cache.Plan(code, request)), must(cache.Plan(code, request))
	info := must(cache.Info())
	equal(t, []int64{info.Misses, info.Hits}, []int64{1, 1})
	equal(t, first.ID(), must(code.Plan(request)).ID())
	equal(t, errors.Is(errorOf(cache.Plan(code, regrow.Request{Lost: []int{9}})), regrow.ErrInvalidArgument), true)

	first.Close()
	cache.Close()
	equal(t, errors.Is(errorOf(cache.Plan(code, request)), regrow.ErrClosed), true)
	w := regrow.Whole(int64(len(shards[0])))
	out := buffers(1, w.ShardLen)
	ok(second.Rebuild(w, payloads(second, w, shards), out))
	equal(t, out[0], shards[2])
}

func TestBadReadsAreRefused(t *testing.T) {
	code, _ := stripe("rs")
	cache, request, r := must(regrow.NewCache(0)), regrow.Request{Lost: []int{2}}, regrow.Range{Len: 9}
	read := must(code.Read(cache, request, 9, r))
	is := func(err, kind error) {
		t.Helper()
		if !errors.Is(err, kind) {
			t.Errorf("got %v, want %v", err, kind)
		}
	}
	is(errorOf(regrow.NewCache(-1)), regrow.ErrBadLength)
	is(errorOf(code.Read(cache, request, 8, r)), regrow.ErrBadLength)
	is(errorOf(code.Read(cache, regrow.Request{Lost: []int{-1}}, 9, r)), regrow.ErrInvalidArgument)
	is(read.Rebuild(nil, buffers(1, 9)), regrow.ErrInvalidArgument)
	cache.Close()
	read.Close()
	is(errorOf(code.Read(cache, request, 9, r)), regrow.ErrClosed)
	is(errorOf(new(regrow.Cache).Info()), regrow.ErrClosed)
	is(read.Rebuild(nil, nil), regrow.ErrClosed)
	is(errorOf(read.Parts()[0].Plan.Export()), regrow.ErrClosed)
}
