package regrow_test

import (
	"bytes"
	"errors"
	"hash/crc32"
	"math"
	"net"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"unsafe"

	"regrow"
)

// cut gives each buffer as uneven segments, one of them empty. A nil buffer is an absent shard.
func cut(buffers ...[]byte) []regrow.Operand {
	operands := make([]regrow.Operand, len(buffers))
	for i, b := range buffers {
		if third := len(b)/3 + 1; b != nil {
			operands[i].Segments = net.Buffers{b[:1], nil, b[1:third], b[third:]}
		}
	}
	return operands
}

func inPlace(shards ...[]byte) []regrow.Operand {
	operands := cut(shards...)
	for i := range operands {
		operands[i].Whole = true
	}
	return operands
}

func perform(job regrow.Job, task regrow.Task, inputs, outputs []regrow.Operand) regrow.Verdict {
	job.Task, job.Inputs, job.Outputs = task, inputs, outputs
	return must(job.Run())
}

func TestTasksOfACode(t *testing.T) {
	code, shards := stripe("clay")
	length, object := int64(len(shards[0])), bytes.Join(shards[:6], nil)
	job := regrow.Job{Code: code, Window: regrow.Whole(length), Caching: regrow.CachingBypass}
	encoded, added := buffers(3, length), buffers(3, length)
	equal(t, perform(job, regrow.TaskEncode, cut(shards[:6]...), cut(encoded...)), regrow.Verdict{})
	for job.Shard = 0; job.Shard < 6; job.Shard++ {
		perform(job, regrow.TaskEncodeShard, cut(shards[job.Shard]), cut(added...))
	}
	equal(t, encoded, shards[6:])
	equal(t, added, shards[6:])

	have, want := slices.Clone(shards), make([][]byte, 9)
	have[1], want[1] = nil, make([]byte, length)
	split, joined := buffers(9, length), make([]byte, len(object))
	perform(job, regrow.TaskDecode, cut(have...), cut(want...))
	perform(job, regrow.TaskSplit, cut(object), cut(split...))
	perform(job, regrow.TaskJoin, cut(have...), cut(joined))
	equal(t, want[1], shards[1])
	equal(t, split, shards)
	equal(t, joined, object)

	prints, seeded := buffers(9, code.SubChunks()*regrow.FingerprintLen), job
	seeded.Seed = 7
	for i := range prints {
		perform(seeded, regrow.TaskFingerprint, cut(shards[i]), cut(prints[i]))
	}
	prints[4][0] ^= 1
	equal(t, must(code.Verify(prints)), regrow.Verdict{Corrupt: []int{4}})

	fresh := slices.Clone(shards[0])
	copy(fresh[10:], "new")
	job.Update = must(code.Update(0, length, regrow.Range{Offset: 10, Len: 3}))
	computed := buffers(3, length)
	perform(job, regrow.TaskUpdateCompute, inPlace(shards[0], fresh, shards[6], shards[7], shards[8]), inPlace(computed...))
	perform(job, regrow.TaskUpdate, inPlace(shards[0], fresh), inPlace(shards[6:]...))
	equal(t, computed, shards[6:])
	equal(t, perform(job, regrow.TaskVerify, cut(shards...), nil), regrow.Verdict{Corrupt: []int{0}})
	shards[0] = fresh
	equal(t, perform(job, regrow.TaskVerify, cut(shards...), nil), regrow.Verdict{Consistent: true})
}

func TestTasksOfAPlanOnAWindowInPlace(t *testing.T) {
	code, shards := stripe("clay")
	length := int64(len(shards[0]))
	plan := must(code.Plan(regrow.Request{Lost: []int{2}, Flags: regrow.SpareHelper, Strategy: regrow.StrategyPlainDecoding}))
	w := regrow.Window{ShardLen: length, Offset: 7, Width: 90}
	ok(code.Close())
	job := regrow.Job{Code: code, Plan: plan, Window: w}
	sums, sent := buffers(2, must(plan.Info(w)).SumBytes), [][]byte{}
	job.Tag = 7
	perform(job, regrow.TaskSumStart, nil, cut(sums[0]))
	job.Tag = 0
	ok(plan.SumStartTagged(w, 8, sums[1]))
	equal(t, errors.Is(plan.SumMerge(w, sums[1], sums[0]), regrow.ErrBadData), true)
	ok(plan.SumStartTagged(w, 7, sums[1]))
	for i, h := range must(plan.Helpers(w)) {
		job.Shard, sent = h.Shard, append(sent, make([]byte, h.SendBytes))
		perform(job, regrow.TaskHelper, inPlace(shards[h.Shard]), cut(sent[i]))
		perform(job, regrow.TaskSumAdd, cut(sent[i]), cut(sums[i%2]))
	}
	equal(t, sent, payloads(plan, w, shards))
	out, want := buffers(2, length), make([]byte, length)
	for _, r := range must(plan.Ranges(w, 2)) {
		copy(want[r.Offset:][:r.Len], shards[2][r.Offset:])
	}
	perform(job, regrow.TaskRebuild, cut(sent...), inPlace(out[0]))
	perform(job, regrow.TaskSumMerge, cut(sums[1]), cut(sums[0]))
	perform(job, regrow.TaskSumFinish, cut(sums[0]), inPlace(out[1]))
	equal(t, out, [][]byte{want, want})
	equal(t, perform(job, regrow.TaskCheck, cut(sent...), nil).Consistent, true)
	sent[0][0] ^= 1
	equal(t, perform(job, regrow.TaskCheck, cut(sent...), nil).Consistent, false)

	equal(t, must(plan.Info(w)).WindowStep, 1)
	traced := must(must(regrow.NewCode("rs k=10 m=4")).Plan(regrow.Request{Lost: []int{0}}))
	equal(t, must(traced.Info(whole)).WindowStep, 512)
}

func TestShortOperands(t *testing.T) {
	code, shards := stripe("rs")
	parity := [][]byte{make([]byte, shardLen), make([]byte, shardLen), nil}
	inputs := append(cut(shards[0], shards[1], shards[2], shards[3], shards[4][:100]), regrow.Operand{Short: true})
	outputs := cut(parity...)
	inputs[4].Short, outputs[2].Short = true, true
	perform(regrow.Job{Code: code, Window: whole}, regrow.TaskEncode, inputs, outputs)
	clear(shards[4][100:])
	clear(shards[5])
	ok(code.Encode(shards[:6], shards[6:]))
	equal(t, parity, [][]byte{shards[6], shards[7], nil})

	// The object ends in shard 4, and shard 1 is missing.
	have := append(inputs, cut(shards[6:]...)...)
	have[1] = regrow.Operand{Short: true}
	want := make([][]byte, 9)
	want[1] = make([]byte, shardLen)
	job := regrow.Job{Task: regrow.TaskDecode, Code: code, Window: whole, Inputs: have, Outputs: cut(want...)}
	equal(t, errors.Is(errorOf(job.Run()), regrow.ErrBadLength), true)
	job.ObjectLen = 4*shardLen + 100
	must(job.Run())
	equal(t, want[1], shards[1])
}

func TestManyStripes(t *testing.T) {
	const length, count = 40, shardLen / 40
	code, shards := stripe("rs")
	// In a code without sub-chunks, the stripe of the shards' pieces is a stripe too.
	var objects []byte
	for at := 0; at < shardLen; at += length {
		for _, shard := range shards[:6] {
			objects = append(objects, shard[at:at+length]...)
		}
	}
	data, parity := make([]regrow.Operand, 6), buffers(3, shardLen)
	for i := range data {
		data[i] = regrow.Operand{Segments: [][]byte{objects[i*length:]}, Stride: 6 * length}
	}
	job := regrow.Job{Code: code, Window: regrow.Whole(length), StripeCount: count}
	perform(job, regrow.TaskEncode, data, cut(parity...))
	equal(t, parity, shards[6:])
	parity[1][9*length] ^= 1
	equal(t, perform(job, regrow.TaskVerify, append(data, cut(parity...)...), nil), regrow.Verdict{Corrupt: []int{7}, Stripe: 9})
	parity[0][11*length] ^= 1
	job.Task, job.Inputs = regrow.TaskVerify, append(data, cut(parity...)...)
	verdicts := must(job.Verdicts())
	equal(t, len(verdicts), count)
	equal(t, verdicts[9:12], []regrow.Verdict{{Corrupt: []int{7}, Stripe: 9}, {Consistent: true, Stripe: 10}, {Corrupt: []int{6}, Stripe: 11}})
}

var globalChecksums [3]uint32

func TestChecksumsMayLieAnywhere(t *testing.T) {
	code, shards := stripe("rs")
	mapped := must(syscall.Mmap(-1, 0, 12+shardLen, syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_ANON|syscall.MAP_PRIVATE))
	defer syscall.Munmap(mapped)
	node := &struct {
		next      *[]byte
		buffer    [shardLen]byte
		checksums [3]uint32
	}{next: new([]byte)}
	operands := append(cut(shards[:6]...), cut(mapped[12:], node.buffer[:], global[:])...)
	for i := range operands {
		operands[i].Checksums, operands[i].WriteChecksums = make([]uint32, 3), i < 6
	}
	operands[0].Checksums = unsafe.Slice((*uint32)(unsafe.Pointer(&mapped[0])), 3)
	operands[7].Checksums, operands[8].Checksums = node.checksums[:], globalChecksums[:]
	perform(regrow.Job{Code: code, Window: whole, ChecksumLen: 1000}, regrow.TaskEncode, operands[:6], operands[6:])
	table := crc32.MakeTable(crc32.Castagnoli)
	for i, shard := range shards {
		want := []uint32{crc32.Checksum(shard[:1000], table), crc32.Checksum(shard[1000:2000], table), crc32.Checksum(shard[2000:], table)}
		equal(t, operands[i].Checksums, want)
	}

	job := regrow.Job{Task: regrow.TaskVerify, Code: code, Window: whole, ChecksumLen: 1000, Inputs: operands}
	equal(t, errors.Is(errorOf(job.Run()), regrow.ErrInvalidArgument), true)
	for i := range operands {
		operands[i].WriteChecksums, operands[i].CompareChecksums = false, true
	}
	equal(t, must(job.Run()).Consistent, true)
	shards[4][1500] ^= 1
	var mismatch *regrow.ChecksumError
	equal(t, errors.As(errorOf(job.Run()), &mismatch) && errors.Is(mismatch, regrow.ErrBadChecksum), true)
	equal(t, []int64{int64(mismatch.Input), mismatch.Block}, []int64{4, 1})
}

func TestObjects(t *testing.T) {
	code, source := stripe("clay")
	object := source[0][:1001]
	length := must(code.ShardLen(1001))
	equal(t, length, (1000/(6*code.SubChunks())+1)*code.SubChunks())
	equal(t, must(code.AlignedShardLen(1001, 512)), 512*code.SubChunks())
	shards, joined := buffers(9, length), make([]byte, 1001)
	ok(code.Split(object, shards))
	equal(t, bytes.Join(shards[:6], nil), append(slices.Clone(object), make([]byte, 6*length-1001)...))
	shards[0], shards[2], shards[3] = nil, nil, nil
	ok(code.Join(shards, joined))
	equal(t, joined, object)
	shards[4] = nil
	equal(t, errors.Is(code.Join(shards, joined), regrow.ErrUnrecoverable), true)
	equal(t, errors.Is(errorOf(code.ShardLen(-1)), regrow.ErrBadLength), true)
}

func TestScratchAndTrim(t *testing.T) {
	code, shards := stripe("clay")
	length := int64(len(shards[0]))
	encode := func(parity [][]byte) regrow.Job {
		return regrow.Job{Task: regrow.TaskEncode, Code: code, Window: regrow.Whole(length), Inputs: cut(shards[:6]...), Outputs: cut(parity...)}
	}
	var group sync.WaitGroup
	for i := 0; i < 4; i++ {
		group.Add(1)
		go func() {
			defer group.Done()
			for round := 0; round < 5; round++ {
				parity := buffers(3, length)
				must(encode(parity).Run())
				equal(t, parity, shards[6:])
				regrow.Trim(0)
				runtime.GC()
			}
		}()
	}
	group.Wait()

	// The collector would free idle contexts.
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	parity := buffers(3, length)
	needed := must(encode(parity).Scratch())
	equal(t, parity, buffers(3, length))
	must(encode(parity).Run())
	equal(t, needed > 0 && regrow.Trim(math.MaxInt64) >= needed, true)
	equal(t, regrow.Trim(0), 0)
}

func TestBadJobsAreNamedAndWriteNothing(t *testing.T) {
	code, shards := stripe("rs")
	parity := buffers(3, shardLen)
	for i, c := range []struct {
		spoil func(*regrow.Job)
		want  error
		names string
	}{
		{func(j *regrow.Job) { *j = regrow.Job{} }, regrow.ErrInvalidArgument, "task"},
		{func(j *regrow.Job) { j.Task = regrow.TaskRebuild }, regrow.ErrInvalidArgument, "plan"},
		{func(j *regrow.Job) { j.Code = new(regrow.Code) }, regrow.ErrClosed, ""},
		{func(j *regrow.Job) { j.Caching = 9 }, regrow.ErrInvalidArgument, "caching"},
		{func(j *regrow.Job) { j.StripeCount = -3 }, regrow.ErrInvalidArgument, "StripeCount"},
		{func(j *regrow.Job) { j.Shard = -3 }, regrow.ErrInvalidArgument, "shard -3"},
		{func(j *regrow.Job) { j.Window.Offset = -3 }, regrow.ErrBadLength, "window"},
		{func(j *regrow.Job) { j.Window.Width = 0 }, regrow.ErrBadLength, "width of 0"},
		{func(j *regrow.Job) { j.ChecksumLen = -3 }, regrow.ErrBadLength, "ChecksumLen"},
		{func(j *regrow.Job) { j.Inputs = j.Inputs[:5] }, regrow.ErrInvalidArgument, "inputs"},
		{func(j *regrow.Job) { j.Outputs[2].Stride = -3 }, regrow.ErrBadLength, "Stride"},
		{func(j *regrow.Job) { j.Outputs[2] = j.Outputs[0] }, regrow.ErrInvalidArgument, "overlap"},
		{func(j *regrow.Job) { j.Outputs[2] = cut(parity[2][:17])[0] }, regrow.ErrBadLength, "17"},
		{func(j *regrow.Job) { j.Outputs[2].Checksums = []uint32{} }, regrow.ErrBadLength, "checksums"},
	} {
		job := regrow.Job{Task: regrow.TaskEncode, Code: code, Window: whole, Inputs: cut(shards[:6]...), Outputs: cut(parity...), ChecksumLen: 512}
		c.spoil(&job)
		if _, err := job.Run(); !errors.Is(err, c.want) || !strings.Contains(err.Error(), c.names) {
			t.Errorf("case %d: got %v, want %v naming %q", i, err, c.want, c.names)
		}
		equal(t, parity, buffers(3, shardLen))
	}
}

func TestTune(t *testing.T) {
	defer regrow.Tune("")
	if err := regrow.Tune("block=100"); err == nil || !strings.Contains(err.Error(), "power of 2") {
		t.Fatalf("got %v", err)
	}
	if err := regrow.Tune("kernel=portable block=256"); err != nil {
		t.Fatal(err)
	}
	TestScratchAndTrim(t)
}

func TestAShardThatNoCheckCovers(t *testing.T) {
	code := must(regrow.NewCode("rs k=2 m=1 rows=0100 allow_non_mds=yes"))
	equal(t, must(code.Verify([][]byte{{1}, {2}, {1}})), regrow.Verdict{Unchecked: true})
}
