package regrow

// #include <regrow.h>
import "C"

import (
	"sync"
	"unsafe"
)

// Cache keeps the plans of [Cache.Plan] and [Code.Read], up to a bound on their memory. It serves any
// codes, requests and lengths. Goroutines may share one, but take turns, so a call that has to plan holds
// up the others.
type Cache struct {
	busy   sync.Mutex
	handle *handle
}

// NewCache makes a cache that never holds more than limitBytes. When it is full, the plans that were
// used longest ago go.
func NewCache(limitBytes int64) (*Cache, error) {
	if err := checkLengths("the cache's limit", limitBytes); err != nil {
		return nil, err
	}
	var raw *C.regrow_cache
	if err := run(func(c *call) C.regrow_status { return C.regrow_cache_new(c.ctx, C.uint64_t(limitBytes), &raw) }); err != nil {
		return nil, err
	}
	return &Cache{handle: newHandle(unsafe.Pointer(raw), func(p unsafe.Pointer) { C.regrow_cache_free((*C.regrow_cache)(p)) })}, nil
}

// hold gives f the cache to itself, or nil for a nil cache.
func (cache *Cache) hold(f func(*C.regrow_cache) error) error {
	if cache == nil {
		return f(nil)
	}
	cache.busy.Lock()
	defer cache.busy.Unlock()
	return cache.handle.hold(func(p unsafe.Pointer) error { return f((*C.regrow_cache)(p)) })
}

// Plan is like [Code.Plan], but plans only if the cache lacks the plan, or is nil. Close the result
// as you would any plan.
func (cache *Cache) Plan(code *Code, request Request) (*Plan, error) {
	if err := request.check(); err != nil {
		return nil, err
	}
	var plan *C.regrow_plan
	if err := cache.hold(func(held *C.regrow_cache) error {
		return code.run(func(c *call, raw *C.regrow_code) C.regrow_status {
			if held == nil {
				return C.regrow_plan_new(c.ctx, raw, request.toC(c), &plan)
			}
			return C.regrow_cache_plan(c.ctx, held, raw, request.toC(c), &plan)
		})
	}); err != nil {
		return nil, err
	}
	return adoptPlan(plan)
}

// Close waits for a running call and frees the cache. Its plans and reads remain valid. It may be called
// again, and always returns nil.
func (cache *Cache) Close() error { return cache.handle.close() }

// CacheInfo is what a cache holds, and how well it has served.
type CacheInfo struct {
	LimitBytes, MemoryBytes, PlanCount int64
	// Hits and Misses count plans, of which a read may ask for several.
	Hits, Misses int64
}

// Info describes the cache.
func (cache *Cache) Info() (CacheInfo, error) {
	info := C.regrow_cache_info{size: C.sizeof_regrow_cache_info}
	err := cache.hold(func(raw *C.regrow_cache) error {
		return run(func(c *call) C.regrow_status { return C.regrow_cache_get_info(c.ctx, raw, &info) })
	})
	return CacheInfo{
		LimitBytes:  int64(info.limit_bytes),
		MemoryBytes: int64(info.memory_bytes),
		PlanCount:   int64(info.plan_count),
		Hits:        int64(info.hits),
		Misses:      int64(info.misses),
	}, err
}
