package regrow

// #include "indirect.h"
import "C"

// Export gives the plan as bytes that this and every later release can import, without the code.
func (plan *Plan) Export() ([]byte, error) {
	return plan.export(func(c *call, raw *C.regrow_plan, out []byte, length *C.size_t) C.regrow_status {
		return C.indirect_plan_export(c.ctx, raw, c.out(out), length)
	})
}

// ExportHelper gives only what the helper that holds shard needs. Imported, that part has the
// plan's ID and only the helpers of that shard's site, and cannot rebuild or sum.
func (plan *Plan) ExportHelper(shard int) ([]byte, error) {
	if err := checkUint32("shard", shard); err != nil {
		return nil, err
	}
	return plan.export(func(c *call, raw *C.regrow_plan, out []byte, length *C.size_t) C.regrow_status {
		return C.indirect_plan_export_helper(c.ctx, raw, C.uint32_t(shard), c.out(out), length)
	})
}

// export calls write twice: to learn the length, and to fetch the bytes.
func (plan *Plan) export(write func(*call, *C.regrow_plan, []byte, *C.size_t) C.regrow_status) ([]byte, error) {
	var out []byte
	if err := plan.run(Window{}, func(c *call, raw *C.regrow_plan, _ *C.regrow_window) C.regrow_status {
		var length C.size_t
		if status := write(c, raw, nil, &length); status != C.REGROW_OK {
			return status
		}
		out = make([]byte, length)
		return write(c, raw, out, &length)
	}); err != nil {
		return nil, err
	}
	return out, nil
}

// ImportPlan makes a plan from exported bytes, and fails with [ErrBadData] if they are damaged.
// Their checksum does not show who wrote them: a forged plan keeps to its buffers, but can read
// any part of its shard and compute wrong bytes.
func ImportPlan(exported []byte) (*Plan, error) {
	var raw *C.regrow_plan
	if err := run(func(c *call) C.regrow_status { return C.indirect_plan_import(c.ctx, c.in(exported), &raw) }); err != nil {
		return nil, err
	}
	return adoptPlan(raw)
}
