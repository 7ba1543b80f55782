package regrow

// #include "indirect.h"
import "C"

import (
	"slices"
	"unsafe"
)

// Plan is how to repair one pattern of losses. It is immutable, serves any shard length, and may
// outlive its code.
type Plan struct {
	handle   *handle
	id       uint64
	strategy Strategy
	lost     []int
	at       C.uint64_t
}

// adoptPlan takes ownership of raw.
func adoptPlan(raw *C.regrow_plan) (*Plan, error) {
	plan := &Plan{handle: newHandle(unsafe.Pointer(raw), func(p unsafe.Pointer) { C.regrow_plan_free((*C.regrow_plan)(p)) })}
	if err := plan.run(Window{}, func(c *call, raw *C.regrow_plan, w *C.regrow_window) C.regrow_status {
		plan.id, plan.strategy = uint64(C.regrow_plan_id(raw)), Strategy(C.regrow_plan_strategy(raw))
		info := C.regrow_plan_info{size: C.sizeof_regrow_plan_info}
		status := C.regrow_plan_get_info(c.ctx, raw, w, &info)
		plan.at = info.at
		for i := C.size_t(0); status == C.REGROW_OK && i < C.size_t(info.lost_count); i++ {
			var shard C.uint32_t
			status = C.regrow_plan_lost(c.ctx, raw, i, &shard)
			plan.lost = append(plan.lost, int(shard))
		}
		return status
	}); err != nil {
		plan.Close()
		return nil, err
	}
	return plan, nil
}

func (plan *Plan) run(w Window, f func(*call, *C.regrow_plan, *C.regrow_window) C.regrow_status) error {
	if err := checkLengths("the window", w.ShardLen, w.Offset, w.Width); err != nil {
		return err
	}
	return plan.handle.run(func(c *call, p unsafe.Pointer) C.regrow_status {
		*c.window = w.toC()
		return f(c, (*C.regrow_plan)(p), c.window)
	})
}

// hold keeps the plan alive for a call on another handle.
func (plan *Plan) hold(f func(*C.regrow_plan) error) error {
	return plan.handle.hold(func(p unsafe.Pointer) error { return f((*C.regrow_plan)(p)) })
}

// Close waits for running calls and frees the plan. It may be called again, and always returns nil.
func (plan *Plan) Close() error { return plan.handle.close() }

// ID is a hash of the code, the lost shards and what each helper sends. Hosts that each made the
// plan compare it to know that their payloads fit together.
func (plan *Plan) ID() uint64 { return plan.id }

// Strategy is how the plan repairs, which shows whether it had to fall back.
func (plan *Plan) Strategy() Strategy { return plan.strategy }

// Lost lists the shard of each output.
func (plan *Plan) Lost() []int { return slices.Clone(plan.lost) }

// Totals is what all helpers of a repair do together.
type Totals struct {
	HelperCount                      int
	SendBytes, ReadBytes, RangeCount int64
	// Cost is all that at the request's costs, or else the bytes that cross sites.
	Cost float64
}

func totalsFromC(t C.regrow_totals) Totals {
	return Totals{int(t.helper_count), int64(t.send_bytes), int64(t.read_bytes), int64(t.range_count), float64(t.cost)}
}

// PlanInfo describes a plan, and its costs for one window.
type PlanInfo struct {
	// CanCheck says that the plan has a spare helper for [Plan.Check].
	CanCheck bool
	// ShardCount is k+m.
	ShardCount int
	SubChunks  int64
	// OutputBytes is the length of each output of [Plan.Rebuild].
	OutputBytes int64
	// SumBytes is the length of a partial sum.
	SumBytes int64
	// CutSetBytes is the least that any code could send. With sites, it is a bound on
	// CrossSiteBytes, which may be out of reach, or 0 if none is known.
	CutSetBytes int64
	Totals      Totals
	// Plain is what plain decoding would do. It is zero in one helper's part of a plan.
	Plain Totals
	// WindowStep says where windows may be cut: the payloads of neighbouring windows, joined, are
	// that of one wide window only if the cut is at a multiple of it.
	WindowStep int64
	// CrossSiteBytes is what other sites send to the one that rebuilds. Without sites, it is all that is sent.
	CrossSiteBytes int64
	// PlainCrossSiteBytes is the same for plain decoding, with a sum from each site.
	PlainCrossSiteBytes int64
}

// Info describes the plan. The zero Window fits every plan.
func (plan *Plan) Info(w Window) (PlanInfo, error) {
	info := C.regrow_plan_info{size: C.sizeof_regrow_plan_info}
	err := plan.run(w, func(c *call, raw *C.regrow_plan, w *C.regrow_window) C.regrow_status {
		return C.regrow_plan_get_info(c.ctx, raw, w, &info)
	})
	return PlanInfo{
		CanCheck:            info.can_check != 0,
		ShardCount:          int(info.shard_count),
		SubChunks:           int64(info.sub_chunks),
		OutputBytes:         int64(info.output_bytes),
		SumBytes:            int64(info.sum_bytes),
		CutSetBytes:         int64(info.cut_set_bytes),
		Totals:              totalsFromC(info.totals),
		Plain:               totalsFromC(info.plain),
		WindowStep:          int64(info.window_step),
		CrossSiteBytes:      int64(info.cross_site_bytes),
		PlainCrossSiteBytes: int64(info.plain_cross_site_bytes),
	}, err
}

// Helper is one helper's part in the repair of a window.
type Helper struct {
	Shard int
	// MustCompute is false if the bytes read are the payload, so that [Plan.Compute] only copies.
	MustCompute bool
	// RangeCount and ReadBytes are the number and the total length of its [Plan.Ranges].
	RangeCount, ReadBytes int64
	// SendBytes is the length of its payload.
	SendBytes int64
	// Unchecked says that the plan's check leaves its payload out, so that [Plan.Check] refuses to
	// run. Only a plan that an earlier release exported can have such a helper.
	Unchecked bool
	// Site is the shard's site. Without sites, it is the shard's number.
	Site int
	// SiteOffset is where its payload starts within that of its site.
	SiteOffset int64
}

// Helpers lists the helpers, in the order in which [Plan.Rebuild] takes their payloads.
func (plan *Plan) Helpers(w Window) ([]Helper, error) {
	var helpers []Helper
	if err := plan.run(w, func(c *call, raw *C.regrow_plan, w *C.regrow_window) C.regrow_status {
		helpers = make([]Helper, C.regrow_plan_helper_count(raw))
		info := C.regrow_helper_info{size: C.sizeof_regrow_helper_info}
		for i := range helpers {
			if status := C.regrow_plan_helper(c.ctx, raw, C.size_t(i), w, &info); status != C.REGROW_OK {
				return status
			}
			helpers[i] = Helper{
				Shard:       int(info.shard),
				MustCompute: info.must_compute != 0,
				RangeCount:  int64(info.range_count),
				ReadBytes:   int64(info.read_bytes),
				SendBytes:   int64(info.send_bytes),
				Unchecked:   info.unchecked != 0,
				Site:        int(info.site),
				SiteOffset:  int64(info.site_offset),
			}
		}
		return C.REGROW_OK
	}); err != nil {
		return nil, err
	}
	return helpers, nil
}

// Ranges lists, ascending, what a helper reads of its shard, or where a lost shard's output
// belongs. Any other shard has none.
func (plan *Plan) Ranges(w Window, shard int) (ranges []Range, err error) {
	if err := checkUint32("shard", shard); err != nil {
		return nil, err
	}
	err = plan.run(w, func(c *call, raw *C.regrow_plan, w *C.regrow_window) (status C.regrow_status) {
		ranges, status = listRanges(func(out *C.regrow_range, capacity C.size_t, total *C.size_t) C.regrow_status {
			return C.regrow_plan_ranges(c.ctx, raw, C.uint32_t(shard), w, 0, out, capacity, total)
		})
		return status
	})
	return ranges, err
}

// Payload runs on the helper that holds shard. From all of that shard, of which it touches only the
// ranges, it fills payload, which has the helper's SendBytes. To read no more than those ranges from a
// disk, use [Plan.Compute].
func (plan *Plan) Payload(w Window, shard int, wholeShard, payload []byte) error {
	_, err := Job{
		Task: TaskHelper, Plan: plan, Shard: shard, Window: w,
		Inputs:  []Operand{{Segments: [][]byte{wholeShard}, Whole: true}},
		Outputs: []Operand{{Segments: [][]byte{payload}}},
	}.Run()
	return err
}

// Compute runs on the helper that holds shard. It turns read, the helper's ranges joined in order,
// into payload, which has the helper's SendBytes.
func (plan *Plan) Compute(w Window, shard int, read, payload []byte) error {
	if err := checkUint32("shard", shard); err != nil {
		return err
	}
	return plan.run(w, func(c *call, raw *C.regrow_plan, w *C.regrow_window) C.regrow_status {
		return C.indirect_helper_compute(c.ctx, raw, C.uint32_t(shard), w, c.in(read), c.out(payload))
	})
}

// Rebuild runs on the new node. It takes any [Plan.Kept] payloads and then one for each helper, and
// fills a buffer of [PlanInfo].OutputBytes for each lost shard. Only the payloads' lengths are checked:
// one that is damaged, or was made for another plan or window, gives wrong bytes.
func (plan *Plan) Rebuild(w Window, payloads, lost [][]byte) error {
	return plan.run(w, func(c *call, raw *C.regrow_plan, w *C.regrow_window) C.regrow_status {
		return C.regrow_rebuild(c.ctx, raw, w, c.in(payloads...), C.size_t(len(payloads)), c.out(lost...), C.size_t(len(lost)))
	})
}

// Check reports whether the payloads give the same shards when the [SpareHelper] stands in for
// others. Any one damaged payload that spoils the rebuild is noticed.
// It fails with [ErrInvalidArgument] if the plan has no spare helper.
func (plan *Plan) Check(w Window, payloads [][]byte) (bool, error) {
	var consistent C.uint32_t
	err := plan.run(w, func(c *call, raw *C.regrow_plan, w *C.regrow_window) C.regrow_status {
		return C.regrow_plan_check(c.ctx, raw, w, c.in(payloads...), C.size_t(len(payloads)), &consistent)
	})
	return consistent != 0, err
}
