package regrow

// #include <regrow.h>
import "C"

import "unsafe"

// MaxParts is the most parts that a [Read] has.
const MaxParts = C.REGROW_MAX_PARTS

// Read is how to get one byte range of lost shards. It is immutable, serves any stripe of the same
// length, and may outlive its code and its cache.
type Read struct {
	handle *handle
	parts  []ReadPart
	info   C.regrow_read_info
}

// ReadPart is one repair within a [Read]. Helpers serve it as they would any other.
type ReadPart struct {
	Plan   *Plan
	Window Window
}

// Read finds the cheapest way to get a range of the request's lost shards. List a shard that is lost
// but not wanted as Unavailable. The request must name no sub-chunks, and its CostShardLen is not used.
//
// If the cache has the plans, this takes microseconds. With a nil cache it plans anew.
func (code *Code) Read(cache *Cache, request Request, shardLen int64, r Range) (*Read, error) {
	if err := request.check(); err != nil {
		return nil, err
	}
	if err := checkLengths("the shard's length or the range", shardLen, r.Offset, r.Len); err != nil {
		return nil, err
	}
	var made *C.regrow_read
	if err := cache.hold(func(held *C.regrow_cache) error {
		return code.run(func(c *call, raw *C.regrow_code) C.regrow_status {
			return C.regrow_read_new(c.ctx, raw, held, request.toC(c), C.uint64_t(shardLen), r.toC(), &made)
		})
	}); err != nil {
		return nil, err
	}
	read := &Read{handle: newHandle(unsafe.Pointer(made), func(p unsafe.Pointer) { C.regrow_read_free((*C.regrow_read)(p)) })}
	if err := read.describe(); err != nil {
		read.Close()
		return nil, err
	}
	return read, nil
}

func (read *Read) run(f func(*call, *C.regrow_read) C.regrow_status) error {
	return read.handle.run(func(c *call, p unsafe.Pointer) C.regrow_status { return f(c, (*C.regrow_read)(p)) })
}

// describe fetches the read's costs and its parts.
func (read *Read) describe() error {
	info := C.regrow_read_info{size: C.sizeof_regrow_read_info}
	if err := read.run(func(c *call, raw *C.regrow_read) C.regrow_status { return C.regrow_read_get_info(c.ctx, raw, &info) }); err != nil {
		return err
	}
	read.info = info
	for i := C.size_t(0); i < C.size_t(info.part_count); i++ {
		var w C.regrow_window
		var made *C.regrow_plan
		if err := read.run(func(c *call, raw *C.regrow_read) C.regrow_status { return C.regrow_read_part(c.ctx, raw, i, &w, &made) }); err != nil {
			return err
		}
		plan, err := adoptPlan(made)
		if err != nil {
			return err
		}
		read.parts = append(read.parts, ReadPart{plan, Window{ShardLen: int64(w.shard_len), Offset: int64(w.offset), Width: int64(w.width)}})
	}
	return nil
}

// Close waits for running calls, and frees the read and the plans of its parts. It may be called
// again, and always returns nil.
func (read *Read) Close() error {
	for _, part := range read.parts {
		part.Plan.Close()
	}
	return read.handle.close()
}

// Parts lists the repairs that the read is made of: at most [MaxParts], and none for an empty range.
func (read *Read) Parts() []ReadPart { return append([]ReadPart(nil), read.parts...) }

// Totals is what the helpers of all parts do together. A shard that helps in several is one helper.
func (read *Read) Totals() Totals { return totalsFromC(read.info.totals) }

// CrossSiteBytes is what other sites send to the one that rebuilds. Without sites, it is all that is sent.
func (read *Read) CrossSiteBytes() int64 { return int64(read.info.cross_site_bytes) }

// Rebuild fills a buffer of the range's length for each lost shard, with its bytes in order. It takes
// the payloads of each part in turn, in the order of that part's [Plan.Helpers], and trusts them.
func (read *Read) Rebuild(payloads, lost [][]byte) error {
	return read.run(func(c *call, raw *C.regrow_read) C.regrow_status {
		return C.regrow_read_rebuild(c.ctx, raw, c.in(payloads...), C.size_t(len(payloads)), c.out(lost...), C.size_t(len(lost)))
	})
}
