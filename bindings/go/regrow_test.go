package regrow_test

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"regrow"
)

const shardLen = 64 * 40

var whole = regrow.Whole(shardLen)

func ok(err error) {
	if err != nil {
		panic(err)
	}
}

func must[T any](value T, err error) T {
	ok(err)
	return value
}

func errorOf[T any](_ T, err error) error { return err }

func equal[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %.200s, want %.200s", fmt.Sprint(got), fmt.Sprint(want))
	}
}

func buffers(count int, length int64) [][]byte {
	list := make([][]byte, count)
	for i := range list {
		list[i] = make([]byte, length)
	}
	return list
}

// stripe encodes seeded data with a family at k=6, m=3.
func stripe(family string) (*regrow.Code, [][]byte) {
	code := must(regrow.NewCode(family + " k=6 m=3"))
	shards := buffers(9, code.SubChunks()*shardLen)
	random := rand.New(rand.NewSource(1))
	for _, shard := range shards[:6] {
		random.Read(shard)
	}
	ok(code.Encode(shards[:6], shards[6:]))
	return code, shards
}

func gather(shard []byte, ranges []regrow.Range) (joined []byte) {
	for _, r := range ranges {
		joined = append(joined, shard[r.Offset:][:r.Len]...)
	}
	return joined
}

// payloads has each helper work from its own exported part of the plan.
func payloads(plan *regrow.Plan, w regrow.Window, shards [][]byte) (list [][]byte) {
	for _, h := range must(plan.Helpers(w)) {
		part := must(regrow.ImportPlan(must(plan.ExportHelper(h.Shard))))
		payload := make([]byte, h.SendBytes)
		ok(part.Compute(w, h.Shard, gather(shards[h.Shard], must(part.Ranges(w, h.Shard))), payload))
		list = append(list, payload)
	}
	return list
}

func TestRepair(t *testing.T) {
	for _, family := range []string{"rs", "clay", "long"} {
		code, shards := stripe(family)
		length := int64(len(shards[0]))
		for _, lost := range [][]int{{2}, {7, 0}} {
			original := must(code.Plan(regrow.Request{Lost: lost}))
			plan := must(regrow.ImportPlan(must(original.Export())))
			equal(t, plan.ID(), original.ID())
			equal(t, plan.Lost(), lost)
			for _, w := range []regrow.Window{regrow.Whole(length), {ShardLen: length, Offset: 64, Width: 129}} {
				info, sent := must(plan.Info(w)), payloads(plan, w, shards)
				equal(t, info.Totals.SendBytes, int64(len(bytes.Join(sent, nil))))
				equal(t, info.Totals.HelperCount, len(sent))
				out := buffers(len(lost), info.OutputBytes)
				ok(plan.Rebuild(w, sent, out))
				for i, shard := range lost {
					equal(t, out[i], gather(shards[shard], must(plan.Ranges(w, shard))))
				}

				sums, summed := buffers(2, info.SumBytes), buffers(len(lost), info.OutputBytes)
				ok(plan.SumStart(w, sums[0]))
				ok(plan.SumStart(w, sums[1]))
				for i, h := range must(plan.Helpers(w)) {
					ok(plan.SumAdd(w, h.Shard, sent[i], sums[i%2]))
				}
				ok(plan.SumMerge(w, sums[1], sums[0]))
				ok(plan.SumFinish(w, sums[0], summed))
				equal(t, summed, out)
			}
		}
	}
}

func TestAmendKeepsWhatArrived(t *testing.T) {
	for _, family := range []string{"rs", "clay"} {
		code, shards := stripe(family)
		w, request := regrow.Whole(int64(len(shards[0]))), regrow.Request{Lost: []int{0}}
		plan := must(code.Plan(request))
		helpers, sent := must(plan.Helpers(w)), payloads(plan, w, shards)[1:]
		var arrived []int
		var kept []regrow.KeptPayload
		for _, h := range helpers[1:] {
			arrived, kept = append(arrived, h.Shard), append(kept, regrow.KeptPayload{Shard: h.Shard, Bytes: h.SendBytes})
		}
		request.Unavailable = []int{helpers[0].Shard}
		rest, out := must(code.Amend(plan, arrived, request)), buffers(1, w.ShardLen)
		equal(t, must(rest.Kept(w)), kept)
		ok(rest.Rebuild(w, append(sent, payloads(rest, w, shards)...), out))
		equal(t, out[0], shards[0])

		equal(t, errors.Is(errorOf(code.Amend(plan, []int{0}, request)), regrow.ErrInvalidArgument), true)
		equal(t, errors.Is(errorOf(code.Amend(nil, arrived, request)), regrow.ErrInvalidArgument), true)
		plan.Close()
		equal(t, errorOf(code.Amend(plan, arrived, request)), regrow.ErrClosed)
	}
}

func TestRequestAndCheck(t *testing.T) {
	code, shards := stripe("rs")
	request := regrow.Request{Lost: []int{0}, Unavailable: []int{1}, Strategy: regrow.StrategyPlainDecoding, CostShardLen: shardLen}
	request.Costs = make([]regrow.Cost, 9)
	request.Costs[2].PerSeek = 5
	plan := must(code.Plan(request))
	equal(t, plan.Strategy().String(), "plain-decoding")
	equal(t, must(plan.Helpers(whole))[0], regrow.Helper{Shard: 3, RangeCount: 1, ReadBytes: shardLen, SendBytes: shardLen, Site: 3})

	plan = must(code.Plan(regrow.Request{Lost: []int{0}, Flags: regrow.SpareHelper | regrow.TransferOnly}))
	sent := payloads(plan, whole, shards)
	equal(t, must(plan.Info(whole)).CanCheck, true)
	equal(t, must(plan.Check(whole, sent)), true)
	sent[1][5] ^= 1
	equal(t, must(plan.Check(whole, sent)), false)
}

func TestReadAlignment(t *testing.T) {
	code, shards := stripe("rs")
	plan := must(code.Plan(regrow.Request{Lost: []int{0}, Flags: regrow.TransferOnly, ReadAlignment: 512}))
	w, out := regrow.Window{ShardLen: shardLen, Offset: 600, Width: 9}, buffers(1, 9)
	equal(t, must(plan.Ranges(w, 1)), []regrow.Range{{Offset: 512, Len: 512}})
	ok(plan.Rebuild(w, payloads(plan, w, shards), out))
	equal(t, out[0], shards[0][600:609])
	equal(t, errors.Is(errorOf(code.Plan(regrow.Request{ReadAlignment: -1})), regrow.ErrBadLength), true)
}

func TestCapabilities(t *testing.T) {
	code := must(regrow.NewCode("plugin=clay k=4 m=2"))
	got := []any{code.Family(), code.GoodShardMultiple(), code.TransferShards(), code.RepairHelpers(), code.IsMDS()}
	equal(t, got, []any{"clay", int64(8 * 4096), 6, 5, true})
	equal(t, must(regrow.NewCode("rs k=10 m=6 matrix=isal-vandermonde allow_non_mds=yes")).IsMDS(), false)
}

func TestACheckIsGivenOrPlanningFails(t *testing.T) {
	code := must(regrow.NewCode("clay k=5 m=3 d=6"))
	request := regrow.Request{Lost: []int{0}, Flags: regrow.SpareHelper}
	equal(t, must(must(code.Plan(request)).Info(regrow.Window{})).CanCheck, true)
	request.Strategy = regrow.StrategyRegenerating
	equal(t, errors.Is(errorOf(code.Plan(request)), regrow.ErrUnrecoverable), true)
}

func TestDecodeAndVerify(t *testing.T) {
	code, shards := stripe("rs")
	have, want := slices.Clone(shards), make([][]byte, 9)
	have[1], want[1] = nil, make([]byte, shardLen)
	ok(code.Decode(have, want))
	equal(t, want[1], shards[1])
	equal(t, must(code.Verify(shards)), regrow.Verdict{Consistent: true})
	shards[4][9] ^= 1
	equal(t, must(code.Verify(shards)), regrow.Verdict{Corrupt: []int{4}})
}

func TestUpdateEqualsEncoding(t *testing.T) {
	code, shards := stripe("clay")
	length, fresh := int64(len(shards[0])), []byte("some new bytes")
	update := must(code.Update(1, length, regrow.Range{Offset: 100, Len: int64(len(fresh))}))
	defer update.Close()
	parity := make([][]byte, 3)
	for i := range parity {
		parity[i] = gather(shards[6+i], must(update.Ranges(6+i)))
	}
	computed := make([][]byte, 3)
	for i := range computed {
		computed[i] = make([]byte, len(parity[i]))
	}
	ok(update.Compute(shards[1][100:][:len(fresh)], fresh, parity, computed))
	ok(update.Apply(shards[1][100:][:len(fresh)], fresh, parity))
	equal(t, computed, parity)
	copy(shards[1][100:], fresh)
	ok(code.Encode(shards[:6], shards[6:]))
	for i := range parity {
		equal(t, len(parity[i]) > 0, true)
		equal(t, parity[i], gather(shards[6+i], must(update.Ranges(6+i))))
	}
}

func TestPayloadFromAWholeShard(t *testing.T) {
	for _, family := range []string{"rs", "clay", "long"} {
		code, shards := stripe(family)
		length := int64(len(shards[0]))
		plan := must(code.Plan(regrow.Request{Lost: []int{2}}))
		for _, w := range []regrow.Window{regrow.Whole(length), {ShardLen: length, Offset: 64, Width: 129}} {
			sent := payloads(plan, w, shards)
			for i, h := range must(plan.Helpers(w)) {
				payload := make([]byte, h.SendBytes)
				ok(plan.Payload(w, h.Shard, shards[h.Shard], payload))
				equal(t, payload, sent[i])
				equal(t, errors.Is(plan.Payload(w, h.Shard, shards[h.Shard][1:], payload), regrow.ErrBadLength), true)
			}
			equal(t, errors.Is(plan.Payload(w, 2, shards[2], sent[0]), regrow.ErrInvalidArgument), true)
		}
	}
}

func TestSomeSubChunks(t *testing.T) {
	code, shards := stripe("clay")
	w := regrow.Whole(int64(len(shards[0])))
	plan, out := must(code.Plan(regrow.Request{Lost: []int{0}, FirstSubChunk: 1, SubChunkCount: 3})), buffers(1, 3*shardLen)
	ok(plan.Rebuild(w, payloads(plan, w, shards), out))
	equal(t, out[0], shards[0][shardLen:4*shardLen])
}

func TestRecommend(t *testing.T) {
	query := regrow.Query{DataShards: 3, ParityShards: 2, ObjectLen: 3 << 20, SecondAway: regrow.NeverAway}
	found := must(regrow.Recommend(query))
	equal(t, must(regrow.NewCode(found.Best.Profile)).SubChunks(), found.Best.SubChunks)
	equal(t, found.Reason != "" && found.Best.CephProfile == "" && found.Best.ShardLen >= 1<<20, true)
	equal(t, found.Best.Cost > 0 && found.Best.Cost <= found.Alternatives[0].Cost, true)
	query.AllUnbeaten = true
	all := must(regrow.Recommend(query))
	equal(t, all.Best, found.Best)
	for _, each := range all.Alternatives {
		equal(t, each.OneAwaySent, 3)
		equal(t, each.TwoLostSent >= 3 && each.ReadAmplification > 1 && each.WriteAmplification >= 2, true)
	}

	query.Host, query.Medium = regrow.HostCeph, regrow.MediumDisk
	equal(t, strings.Contains(must(regrow.Recommend(query)).Best.CephProfile, "plugin=regrow"), true)
	query.SecondAway = 2
	equal(t, errors.Is(errorOf(regrow.Recommend(query)), regrow.ErrInvalidArgument), true)
}

func TestAdviceNamesRealCodes(t *testing.T) {
	list := must(regrow.Recommend(regrow.Query{DataShards: 4, ParityShards: 2, AllUnbeaten: true})).Alternatives
	equal(t, len(list) > len(must(regrow.Recommend(regrow.Query{DataShards: 4, ParityShards: 2})).Alternatives), true)
	for _, advice := range list {
		code := must(regrow.NewCode(advice.Profile))
		equal(t, []any{code.Profile(), code.SubChunks(), code.DataShards(), code.ParityShards()}, []any{advice.Profile, advice.SubChunks, 4, 2})
	}
	equal(t, strings.Count(regrow.Version(), "."), 2)
	equal(t, regrow.KernelName() != "", true)
}

func TestErrors(t *testing.T) {
	code, shards := stripe("rs")
	plan := must(code.Plan(regrow.Request{Lost: []int{0}}))
	for i, c := range []struct {
		got, want error
		names     string
	}{
		{errorOf(regrow.NewCode("nonesuch k=1 m=1")), regrow.ErrBadProfile, "nonesuch"},
		{errorOf(regrow.NewCode("rs k=4 m=2\x00x")), regrow.ErrBadProfile, "NUL"},
		{errorOf(regrow.ImportPlan(nil)), regrow.ErrBadData, ""},
		{errorOf(code.Plan(regrow.Request{Lost: []int{0, 1, 2, 3}})), regrow.ErrUnrecoverable, ""},
		{errorOf(code.Plan(regrow.Request{Lost: []int{-7}})), regrow.ErrInvalidArgument, "-7"},
		{errorOf(plan.Info(regrow.Whole(-5))), regrow.ErrBadLength, "-5"},
		{code.Encode(nil, nil), regrow.ErrInvalidArgument, ""},
		{code.Encode(shards[:6], shards[:3]), regrow.ErrInvalidArgument, "overlap"},
		{code.Encode(shards[:6], buffers(3, 17)), regrow.ErrBadLength, "17"},
		{code.Decode(shards, shards[:2]), regrow.ErrInvalidArgument, "want has 2"},
		{new(regrow.Code).Encode(nil, nil), regrow.ErrClosed, ""},
	} {
		if !errors.Is(c.got, c.want) || !strings.Contains(c.got.Error(), c.names) {
			t.Errorf("case %d: got %v, want %v naming %q", i, c.got, c.want, c.names)
		}
	}
}

var global [shardLen]byte

func TestBuffersMayLieAnywhere(t *testing.T) {
	code, shards := stripe("rs")
	mapped := must(syscall.Mmap(-1, 0, shardLen, syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_ANON|syscall.MAP_PRIVATE))
	defer syscall.Munmap(mapped)
	node := &struct {
		next   *[]byte
		buffer [shardLen]byte
	}{next: new([]byte)}
	parity := [][]byte{mapped, node.buffer[:], global[:]}
	ok(code.Encode(shards[:6], parity))
	equal(t, parity, shards[6:])
	plan := must(code.Plan(regrow.Request{Lost: []int{0}, Flags: regrow.TransferOnly}))
	for _, payload := range parity {
		ok(plan.Compute(whole, 1, shards[1], payload))
		equal(t, payload, shards[1])
	}
}

func TestCloseAndCollectDuringCalls(t *testing.T) {
	code, shards := stripe("rs")
	plan := must(code.Plan(regrow.Request{Lost: []int{0}}))
	sent, exported := payloads(plan, whole, shards), must(plan.Export())
	ok(code.Close())
	ok(code.Close())
	equal(t, code.Encode(shards[:6], shards[6:]), regrow.ErrClosed)

	var started, finished sync.WaitGroup
	for i := 0; i < 8; i++ {
		started.Add(1)
		finished.Add(1)
		go func() {
			defer finished.Done()
			for round := 0; ; round++ {
				if round == 10 {
					started.Done()
				}
				out := buffers(2, shardLen)
				ok(must(regrow.ImportPlan(exported)).Rebuild(whole, sent, out[:1]))
				if err := plan.Rebuild(whole, sent, out[1:]); err == regrow.ErrClosed {
					return
				}
				equal(t, out, [][]byte{shards[0], shards[0]})
				runtime.GC()
			}
		}()
	}
	started.Wait()
	ok(plan.Close())
	finished.Wait()
}
