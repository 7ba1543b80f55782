package regrow_test

import (
	"errors"
	"math"
	"slices"
	"strings"
	"testing"

	"regrow"
)

var racks = []int{0, 0, 7, 7, 2, 2, 3, 3, math.MaxUint32 - 1}

// sitePayloads has each site work from its own part of the plan and its own shards.
func sitePayloads(t *testing.T, plan *regrow.Plan, w regrow.Window, shards [][]byte) map[int][]byte {
	sent := map[int][]byte{}
	for _, site := range must(plan.Sites(w)) {
		reads, member := make([][]byte, len(shards)), 0
		for _, h := range must(plan.Helpers(w)) {
			if h.Site == site.Site {
				reads[h.Shard], member = gather(shards[h.Shard], must(plan.Ranges(w, h.Shard))), h.Shard
			}
		}
		part, made := must(regrow.ImportPlan(must(plan.ExportHelper(member)))), buffers(2, site.Totals.SendBytes)
		ok(part.SiteCompute(w, site.Site, reads, made[0]))
		ok(plan.SitePayload(w, site.Site, shards, made[1]))
		equal(t, made[0], made[1])
		sent[site.Site] = made[0]
	}
	return sent
}

func refused(t *testing.T, err error, status regrow.Status, part string) {
	t.Helper()
	if !errors.Is(err, status) || !strings.Contains(err.Error(), part) {
		t.Errorf("got %v, want %v and %q", err, status, part)
	}
}

func TestRepairBySites(t *testing.T) {
	for _, family := range []string{"rs", "clay", "long"} {
		code, shards := stripe(family)
		length := int64(len(shards[0]))
		request := regrow.Request{Lost: []int{0}, Sites: racks, At: &racks[0]}
		plan := must(code.Plan(request))
		for _, w := range []regrow.Window{regrow.Whole(length), {ShardLen: length, Offset: 512, Width: 129}} {
			info, sent, crossed := must(plan.Info(w)), sitePayloads(t, plan, w, shards), int64(0)
			for site, payload := range sent {
				if site != racks[0] {
					crossed += int64(len(payload))
				}
			}
			equal(t, crossed, info.CrossSiteBytes)
			equal(t, info.PlainCrossSiteBytes, 3*info.OutputBytes)
			equal(t, crossed > 0 && crossed <= info.PlainCrossSiteBytes, true)
			out := buffers(1, info.OutputBytes)
			ok(plan.Rebuild(w, must(plan.Cut(w, sent)), out))
			equal(t, out[0], gather(shards[0], must(plan.Ranges(w, 0))))
		}
		read := must(code.Read(nil, request, length, regrow.Range{Offset: 5, Len: 100}))
		part := read.Parts()[0]
		equal(t, read.CrossSiteBytes(), must(part.Plan.Info(part.Window)).CrossSiteBytes)
		equal(t, read.CrossSiteBytes() > 0, true)
	}
}

func TestNoAtMeansTheBestSite(t *testing.T) {
	code, zero := must(regrow.NewCode("rs k=4 m=2")), 0
	at := func(request regrow.Request) []any {
		request.Lost = []int{0}
		site, isSet := must(code.Plan(request)).At()
		return []any{site, isSet}
	}
	sites := []int{0, 1, 2, 5, 5, 5}
	equal(t, at(regrow.Request{Sites: sites}), []any{5, true})
	equal(t, at(regrow.Request{Sites: sites, At: &zero}), []any{0, true})
	equal(t, at(regrow.Request{}), []any{0, false})
}

func TestSlipsWithSitesAreRefused(t *testing.T) {
	code, shards := stripe("rs")
	invalid := regrow.ErrInvalidArgument
	planning := func(request regrow.Request) error {
		request.Lost = []int{0}
		return errorOf(code.Plan(request))
	}
	refused(t, planning(regrow.Request{Sites: racks[:8]}), invalid, "8 entries, but needs 9")
	refused(t, planning(regrow.Request{Busy: []int64{1, 2}}), invalid, "2 entries, but needs 9")
	refused(t, planning(regrow.Request{At: &racks[0]}), invalid, "not the sites of the shards")
	refused(t, planning(regrow.Request{Flags: regrow.OnFlash | regrow.OnDisk}), invalid, "both flash and disks")
	refused(t, planning(regrow.Request{Busy: []int64{-1}}), invalid, "negative")

	plan := must(code.Plan(regrow.Request{Lost: []int{0}, Sites: racks, At: &racks[0]}))
	sent, reserved := sitePayloads(t, plan, whole, shards), math.MaxUint32
	refused(t, planning(regrow.Request{Sites: racks, At: &reserved}), invalid, "out of range")
	for _, number := range []int{-1, 1<<32 + 7} {
		refused(t, planning(regrow.Request{Sites: racks, At: &number}), invalid, "out of range")
		refused(t, planning(regrow.Request{Sites: append([]int{number}, racks[1:]...)}), invalid, "out of range")
		refused(t, plan.SiteCompute(whole, number, shards, sent[7]), invalid, "out of range")
		refused(t, plan.SitePayload(whole, number, shards, sent[7]), invalid, "out of range")
		refused(t, errorOf(regrow.Recommend(regrow.Query{DataShards: 2, ParityShards: 2, Sites: number})), invalid, "out of range")
	}
	refused(t, plan.SitePayload(whole, 9, shards, nil), invalid, "site 9 has no helper")
	refused(t, plan.SitePayload(whole, 7, shards[:3], sent[7]), invalid, "needs 9")

	sent[7] = append(sent[7], 0)
	refused(t, errorOf(plan.Cut(whole, sent)), regrow.ErrBadLength, "site 7")
	delete(sent, 7)
	refused(t, errorOf(plan.Cut(whole, sent)), regrow.ErrBadLength, "site 7 has 0 bytes")
	sent[9] = nil
	refused(t, errorOf(plan.Cut(whole, sent)), invalid, "site 9 has no helper")
}

func TestMediumJoinsRanges(t *testing.T) {
	code := must(regrow.NewCode("clay k=4 m=2"))
	ranges := func(flags regrow.Flags, subChunkLen int64) int64 {
		plan := must(code.Plan(regrow.Request{Lost: []int{0}, Flags: flags}))
		return must(plan.Info(regrow.Window{ShardLen: 8 * subChunkLen, Width: 100})).Totals.RangeCount
	}
	equal(t, []int64{ranges(0, 1024), ranges(regrow.OnFlash, 1024)}, []int64{20, 5})
	equal(t, []int64{ranges(regrow.OnFlash, 65536), ranges(regrow.OnDisk, 65536)}, []int64{20, 5})
}

func TestLeastTrafficReadsMoreToSendLess(t *testing.T) {
	code := must(regrow.NewCode("rs k=4 m=8"))
	totals := func(flags regrow.Flags) regrow.Totals {
		return must(code.Read(nil, regrow.Request{Lost: []int{0}, Flags: flags}, 4096, regrow.Range{Len: 4096})).Totals()
	}
	usual, least := totals(0), totals(regrow.LeastTraffic)
	equal(t, least.SendBytes < usual.SendBytes && least.ReadBytes > usual.ReadBytes, true)
}

func TestTheBusiestHelperRests(t *testing.T) {
	code := must(regrow.NewCode("rs k=4 m=2"))
	for shard := 1; shard < 6; shard++ {
		request := regrow.Request{Lost: []int{0}, Flags: regrow.TransferOnly, Busy: make([]int64, 6)}
		request.Busy[shard] = math.MaxInt64
		helpers := must(must(code.Plan(request)).Helpers(whole))
		equal(t, slices.ContainsFunc(helpers, func(h regrow.Helper) bool { return h.Shard == shard }), false)
	}
}

func TestAdviceCountsWhatCrossesSites(t *testing.T) {
	query := regrow.Query{DataShards: 4, ParityShards: 2}
	flat := must(regrow.Recommend(query)).Best
	query.Sites = 3
	racked := must(regrow.Recommend(query)).Best
	equal(t, []float64{flat.PlainSent, racked.PlainSent}, []float64{4, 2})
	equal(t, racked.MeanSent < flat.MeanSent && flat.LRCSent != 0, true)
}
