package regrow

// #include "indirect.h"
import "C"

import "unsafe"

// Update is how one range of one data shard enters the parity shards. It is immutable, serves any
// stripe of the same length, and may outlive its code.
type Update struct {
	handle *handle
}

// Update works out how a write to a range of a data shard changes the parity shards. It fails with
// [ErrOverLimit] if the write touches so much that the stripe is better encoded again.
func (code *Code) Update(shard int, shardLen int64, r Range) (*Update, error) {
	if err := checkUint32("shard", shard); err != nil {
		return nil, err
	}
	if err := checkLengths("the shard's length or the range", shardLen, r.Offset, r.Len); err != nil {
		return nil, err
	}
	var update *C.regrow_update
	if err := code.run(func(c *call, raw *C.regrow_code) C.regrow_status {
		return C.regrow_update_new(c.ctx, raw, C.uint32_t(shard), C.uint64_t(shardLen), r.toC(), &update)
	}); err != nil {
		return nil, err
	}
	return &Update{newHandle(unsafe.Pointer(update), func(p unsafe.Pointer) { C.regrow_update_free((*C.regrow_update)(p)) })}, nil
}

// Close waits for running calls and frees the update. It may be called again, and always returns nil.
func (update *Update) Close() error { return update.handle.close() }

// Ranges lists the ranges of a parity shard that the write changes. The first is shard k.
func (update *Update) Ranges(shard int) (ranges []Range, err error) {
	if err := checkUint32("shard", shard); err != nil {
		return nil, err
	}
	err = update.handle.run(func(c *call, p unsafe.Pointer) (status C.regrow_status) {
		ranges, status = listRanges(func(out *C.regrow_range, capacity C.size_t, total *C.size_t) C.regrow_status {
			return C.regrow_update_ranges(c.ctx, (*C.regrow_update)(p), C.uint32_t(shard), 0, out, capacity, total)
		})
		return status
	})
	return ranges, err
}

// Compute fills newParity with the parities for the range's new bytes, from those for its old ones.
// No input changes, so the call can be repeated. Each of the m entries of both lists is that shard's
// ranges joined. An empty entry of newParity leaves the shard out.
func (update *Update) Compute(oldData, newData []byte, oldParity, newParity [][]byte) error {
	if len(oldParity) != len(newParity) {
		return failure(ErrInvalidArgument, "oldParity has %d entries and newParity has %d, but each needs one for every parity shard", len(oldParity), len(newParity))
	}
	return update.handle.run(func(c *call, p unsafe.Pointer) C.regrow_status {
		return C.indirect_update_compute(c.ctx, (*C.regrow_update)(p), c.in(oldData), c.in(newData), c.in(oldParity...), c.out(newParity...), C.size_t(len(newParity)))
	})
}

// Apply is Compute in place. It is not safe to repeat: applying an update twice undoes it.
func (update *Update) Apply(oldData, newData []byte, parity [][]byte) error {
	return update.handle.run(func(c *call, p unsafe.Pointer) C.regrow_status {
		return C.indirect_update_apply(c.ctx, (*C.regrow_update)(p), c.in(oldData), c.in(newData), c.out(parity...), C.size_t(len(parity)))
	})
}
