package regrow

// #include "indirect.h"
import "C"

// SumStart makes sum, which has [PlanInfo].SumBytes, the sum of no payloads. A sum holds any set
// of payloads in the room of the rebuilt shards and can be sent as it is, so a rack can send one
// sum in place of its helpers' payloads. Its header is checked and its contents are trusted.
func (plan *Plan) SumStart(w Window, sum []byte) error {
	return plan.SumStartTagged(w, 0, sum)
}

// SumStartTagged is SumStart with a tag, such as a hash of the stripe's name and version. Sums merge
// only if their tags are equal, so one of another stripe is refused. 0 is no tag.
func (plan *Plan) SumStartTagged(w Window, tag uint64, sum []byte) error {
	return plan.run(w, func(c *call, raw *C.regrow_plan, w *C.regrow_window) C.regrow_status {
		return C.indirect_sum_start_tagged(c.ctx, raw, w, C.uint64_t(tag), c.out(sum))
	})
}

// SumAdd adds the payload of the helper that holds shard to sum. Each is added once, in any order.
func (plan *Plan) SumAdd(w Window, shard int, payload, sum []byte) error {
	if err := checkUint32("shard", shard); err != nil {
		return err
	}
	return plan.run(w, func(c *call, raw *C.regrow_plan, w *C.regrow_window) C.regrow_status {
		return C.indirect_sum_add(c.ctx, raw, w, C.uint32_t(shard), c.in(payload), c.out(sum))
	})
}

// SumMerge adds other, a sum of other helpers' payloads, to sum.
func (plan *Plan) SumMerge(w Window, other, sum []byte) error {
	return plan.run(w, func(c *call, raw *C.regrow_plan, w *C.regrow_window) C.regrow_status {
		return C.indirect_sum_merge(c.ctx, raw, w, c.in(other), c.out(sum))
	})
}

// SumFinish writes the outputs of [Plan.Rebuild] from the sum of all payloads.
func (plan *Plan) SumFinish(w Window, sum []byte, lost [][]byte) error {
	return plan.run(w, func(c *call, raw *C.regrow_plan, w *C.regrow_window) C.regrow_status {
		return C.indirect_sum_finish(c.ctx, raw, w, c.in(sum), c.out(lost...), C.size_t(len(lost)))
	})
}
