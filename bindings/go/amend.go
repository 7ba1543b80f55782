package regrow

// #include <regrow.h>
import "C"

// Amend plans the rest of a repair of which some payloads have arrived. arrived lists the shards of
// the earlier plan's helpers whose payloads are here whole. The request is for the same repair, and
// lists every shard that can send no more as Unavailable, even if its payload arrived.
//
// The new plan's helpers send only what is missing. Its [Plan.Rebuild] takes the [Plan.Kept] payloads
// and then theirs. It can be amended in turn, and has no spare helper and no partial sums.
func (code *Code) Amend(earlier *Plan, arrived []int, request Request) (*Plan, error) {
	if earlier == nil {
		return nil, failure(ErrInvalidArgument, "the earlier plan is nil")
	}
	if err := checkUint32("arrived shard", arrived...); err != nil {
		return nil, err
	}
	if err := request.check(); err != nil {
		return nil, err
	}
	var plan *C.regrow_plan
	if err := earlier.hold(func(held *C.regrow_plan) error {
		return code.run(func(c *call, raw *C.regrow_code) C.regrow_status {
			shards, count := lend(c, shardsToC(arrived))
			return C.regrow_plan_amend(c.ctx, raw, held, shards, count, request.toC(c), &plan)
		})
	}); err != nil {
		return nil, err
	}
	return adoptPlan(plan)
}

// KeptPayload is a payload that arrived for an earlier plan, and that an amended plan takes again.
type KeptPayload struct {
	Shard int
	Bytes int64
}

// Kept lists the payloads that [Plan.Rebuild] takes before the helpers': round by round, and within
// a round in the order of their shards. Only a plan from [Code.Amend] has any.
func (plan *Plan) Kept(w Window) ([]KeptPayload, error) {
	var kept []KeptPayload
	if err := plan.run(w, func(c *call, raw *C.regrow_plan, w *C.regrow_window) C.regrow_status {
		kept = make([]KeptPayload, C.regrow_plan_kept_count(raw))
		var shard C.uint32_t
		var bytes C.uint64_t
		for i := range kept {
			if status := C.regrow_plan_kept(c.ctx, raw, C.size_t(i), w, &shard, &bytes); status != C.REGROW_OK {
				return status
			}
			kept[i] = KeptPayload{Shard: int(shard), Bytes: int64(bytes)}
		}
		return C.REGROW_OK
	}); err != nil {
		return nil, err
	}
	return kept, nil
}
