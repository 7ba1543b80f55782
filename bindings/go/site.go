package regrow

// #include "indirect.h"
import "C"

import "slices"

// Site is one site's part in the repair of a window.
type Site struct {
	// Site is its number in the request.
	Site int
	// MustCombine says that its shards must meet in [Plan.SiteCompute]. If not, each helper may as
	// well send its own payload.
	MustCombine bool
	// Totals is what its helpers do together. Its SendBytes is the length of the site's payload.
	Totals Totals
	// CrossSiteBytes is that length too, or 0 for the site that rebuilds.
	CrossSiteBytes int64
}

// At is the site that rebuilds. A plan without sites has none.
func (plan *Plan) At() (site int, ok bool) {
	if plan.at == C.REGROW_BEST_SITE {
		return 0, false
	}
	return int(plan.at), true
}

// Sites lists the sites that have a helper. The one that rebuilds may be among them. In a plan
// without sites, each helper is a site with its shard's number.
func (plan *Plan) Sites(w Window) ([]Site, error) {
	var sites []Site
	if err := plan.run(w, func(c *call, raw *C.regrow_plan, w *C.regrow_window) C.regrow_status {
		sites = make([]Site, C.regrow_plan_site_count(raw))
		info := C.regrow_site_info{size: C.sizeof_regrow_site_info}
		for i := range sites {
			if status := C.regrow_plan_site(c.ctx, raw, C.size_t(i), w, &info); status != C.REGROW_OK {
				return status
			}
			sites[i] = Site{int(info.site), info.must_combine != 0, totalsFromC(info.totals), int64(info.cross_site_bytes)}
		}
		return C.REGROW_OK
	}); err != nil {
		return nil, err
	}
	return sites, nil
}

// SiteCompute runs at a site, and fills payload, which has the site's Totals.SendBytes. reads has an
// entry for every shard: a helper's ranges joined in order. Those of all but the site's helpers are
// ignored, and may be nil.
func (plan *Plan) SiteCompute(w Window, site int, reads [][]byte, payload []byte) error {
	if err := checkUint32("site", site); err != nil {
		return err
	}
	return plan.run(w, func(c *call, raw *C.regrow_plan, w *C.regrow_window) C.regrow_status {
		return C.indirect_site_compute(c.ctx, raw, C.uint32_t(site), w, c.in(reads...), C.size_t(len(reads)), c.out(payload))
	})
}

// SitePayload is like [Plan.SiteCompute], but takes whole shards, of which it touches only the ranges.
func (plan *Plan) SitePayload(w Window, site int, wholeShards [][]byte, payload []byte) error {
	helpers, err := plan.Helpers(w)
	if err != nil {
		return err
	}
	inputs := make([]Operand, len(wholeShards))
	for _, h := range helpers {
		if h.Site == site && h.Shard < len(inputs) {
			inputs[h.Shard] = Operand{Segments: [][]byte{wholeShards[h.Shard]}, Whole: true}
		}
	}
	_, err = Job{
		Task: TaskSite, Plan: plan, Site: site, Window: w,
		Inputs: inputs, Outputs: []Operand{{Segments: [][]byte{payload}}},
	}.Run()
	return err
}

// Cut runs on the new node. sent maps the number of each of [Plan.Sites] to its payload. The result
// has the payloads of the helpers, as [Plan.Rebuild] takes them, and shares their memory.
func (plan *Plan) Cut(w Window, sent map[int][]byte) ([][]byte, error) {
	sites, err := plan.Sites(w)
	if err != nil {
		return nil, err
	}
	for number := range sent {
		if !slices.ContainsFunc(sites, func(s Site) bool { return s.Site == number }) {
			return nil, failure(ErrInvalidArgument, "site %d has no helper in this plan", number)
		}
	}
	for _, s := range sites {
		if given := int64(len(sent[s.Site])); given != s.Totals.SendBytes {
			return nil, failure(ErrBadLength, "the payload of site %d has %d bytes, but needs %d", s.Site, given, s.Totals.SendBytes)
		}
	}
	helpers, err := plan.Helpers(w)
	if err != nil {
		return nil, err
	}
	payloads := make([][]byte, len(helpers))
	for i, h := range helpers {
		payloads[i] = sent[h.Site][h.SiteOffset:][:h.SendBytes:h.SendBytes]
	}
	return payloads, nil
}
