package regrow

// #include <regrow.h>
import "C"

import (
	"errors"
	"slices"
	"unsafe"
)

// Task is what a [Job] does. It takes the buffers of the method of the same name as its operands,
// in the same order. Later releases may add values.
type Task uint32

// The tasks that need the job's Code.
const (
	TaskEncode Task = C.REGROW_TASK_ENCODE
	// TaskEncodeShard adds the data shard Shard, its only input, to the m outputs. If they start as
	// zeros and each data shard is added once, they are the parity shards.
	TaskEncodeShard Task = C.REGROW_TASK_ENCODE_SHARD
	TaskDecode      Task = C.REGROW_TASK_DECODE
	TaskVerify      Task = C.REGROW_TASK_VERIFY
	TaskSplit       Task = C.REGROW_TASK_SPLIT
	TaskJoin        Task = C.REGROW_TASK_JOIN
	// TaskFingerprint hashes the window of the shard Shard, its only input, with the job's Seed. The
	// fingerprints of a stripe's shards are a stripe too, to verify and decode in their place.
	TaskFingerprint Task = C.REGROW_TASK_FINGERPRINT
)

// FingerprintLen is the length of the output of [TaskFingerprint], for each sub-chunk.
const FingerprintLen = C.REGROW_FINGERPRINT_LEN

// The tasks that need the job's Plan.
const (
	// TaskHelper is [Plan.Compute].
	TaskHelper    Task = C.REGROW_TASK_HELPER
	TaskRebuild   Task = C.REGROW_TASK_REBUILD
	TaskCheck     Task = C.REGROW_TASK_CHECK
	TaskSumStart  Task = C.REGROW_TASK_SUM_START
	TaskSumAdd    Task = C.REGROW_TASK_SUM_ADD
	TaskSumMerge  Task = C.REGROW_TASK_SUM_MERGE
	TaskSumFinish Task = C.REGROW_TASK_SUM_FINISH
	// TaskSite is [Plan.SiteCompute], but any other input than those of the site's helpers must be absent.
	TaskSite Task = C.REGROW_TASK_SITE
)

// The tasks that need the job's Update. Their Window is zero, or the whole shard.
const (
	// TaskUpdate is [Update.Apply].
	TaskUpdate        Task = C.REGROW_TASK_UPDATE
	TaskUpdateCompute Task = C.REGROW_TASK_UPDATE_COMPUTE
)

// Caching says where a [Job] leaves its outputs. The bytes are the same in every case.
type Caching uint32

const (
	// CachingAuto leaves them in the processor's cache, unless the job is too large for it.
	CachingAuto Caching = C.REGROW_CACHING_AUTO
	// CachingKeep is for outputs that are read next.
	CachingKeep Caching = C.REGROW_CACHING_KEEP
	// CachingBypass is for outputs that nothing reads soon.
	CachingBypass Caching = C.REGROW_CACHING_BYPASS
)

// MaxSegments is the most segments that an [Operand] may have.
const MaxSegments = C.REGROW_MAX_SEGMENTS

// Operand says where the bytes of an input or an output lie. The zero Operand is an absent shard.
type Operand struct {
	// Segments have any lengths, and count as one string of bytes. A net.Buffers will do.
	Segments [][]byte
	// Short lets the bytes end early. The rest are zeros in an input, and dropped from an output.
	// An input that is not data to encode may end early only as far as the job's ObjectLen explains.
	Short bool
	// Whole says that this is a whole shard or payload, of which only the window is used, in place.
	Whole bool
	// Stride is the bytes from one stripe's start to the next's, or 0 if they follow one another.
	Stride int64
	// Checksums, unless nil, has the CRC32C of each block of ChecksumLen, stripe after stripe. The job
	// writes an output's. For an input, set one of the next two fields.
	Checksums []uint32
	// CompareChecksums makes the job fail with a [ChecksumError] if the input differs from them.
	CompareChecksums bool
	// WriteChecksums makes it write them.
	WriteChecksums bool
}

// ChecksumError names the first block that differs from its stored checksum. It wraps [ErrBadChecksum].
type ChecksumError struct {
	// Input is the operand's place in the job's Inputs, and Block the place in its Checksums.
	Input int
	Block int64
	error
}

func (e *ChecksumError) Unwrap() error { return e.error }

// Job is a task on a window of one or more stripes: the general form of every method that does
// arithmetic. Set the fields that the task needs.
type Job struct {
	Task   Task
	Code   *Code
	Plan   *Plan
	Update *Update
	// Shard is the data shard of TaskEncodeShard, or the helper of TaskHelper and TaskSumAdd.
	Shard  int
	Window Window
	// StripeCount is how many stripes every operand holds its part of. 0 counts as 1.
	StripeCount     int64
	Inputs, Outputs []Operand
	// ChecksumLen is the length of a block, for the operands that have Checksums.
	ChecksumLen int64
	Caching     Caching
	// ObjectLen, unless 0, is how many bytes of an object the stripes hold. It tells a Short operand
	// that holds the object's end from one that is cut or missing.
	ObjectLen int64
	// Tag, unless 0, is that of the first stripe's sum, and later stripes count on from it.
	// TaskSumStart writes it, and the other tasks on sums refuse any other.
	Tag uint64
	// Seed is for TaskFingerprint, which refuses 0. Draw a new one at random for each check.
	Seed uint64
	// Site is the one whose payload TaskSite makes.
	Site int
}

// Run does the job. The verdict is that of [TaskVerify] or [TaskCheck], and else zero.
func (job Job) Run() (Verdict, error) {
	if job.Task != TaskVerify && job.Task != TaskCheck {
		return Verdict{}, job.perform(nil, 0)
	}
	found := []C.regrow_verdict{{size: C.sizeof_regrow_verdict}}
	err := job.perform(found, 0)
	return verdictFromC(&found[0]), err
}

// Verdicts does a job of one of those two tasks in one pass, and gives the verdict on each stripe.
func (job Job) Verdicts() ([]Verdict, error) {
	// A wrong StripeCount is refused before it is taken for a length.
	if _, err := job.Scratch(); err != nil {
		return nil, err
	}
	found := make([]C.regrow_verdict, max(job.StripeCount, 1))
	for i := range found {
		found[i].size = C.sizeof_regrow_verdict
	}
	if err := job.perform(found, len(found)); err != nil {
		return nil, err
	}
	verdicts := make([]Verdict, len(found))
	for i := range found {
		verdicts[i] = verdictFromC(&found[i])
	}
	return verdicts, nil
}

func (job Job) perform(verdicts []C.regrow_verdict, count int) error {
	var mismatch []C.regrow_mismatch
	if slices.ContainsFunc(job.Inputs, func(input Operand) bool { return input.CompareChecksums }) {
		mismatch = make([]C.regrow_mismatch, 1)
	}
	err := job.run(func(c *call, raw *C.regrow_job) C.regrow_status {
		raw.verdict, _ = lend(c, verdicts)
		raw.verdict_count = C.size_t(count)
		raw.mismatch, _ = lend(c, mismatch)
		return C.regrow_run(c.ctx, raw)
	})
	if errors.Is(err, ErrBadChecksum) {
		return &ChecksumError{int(mismatch[0].input), int64(mismatch[0].block), err}
	}
	return err
}

// Scratch is the bytes of scratch memory that Run needs. It touches no buffer.
func (job Job) Scratch() (int64, error) {
	var bytes C.uint64_t
	err := job.run(func(c *call, raw *C.regrow_job) C.regrow_status {
		return C.regrow_job_scratch(c.ctx, raw, &bytes)
	})
	return int64(bytes), err
}

func (job Job) run(f func(*call, *C.regrow_job) C.regrow_status) error {
	if err := job.checkNumbers(); err != nil {
		return err
	}
	raw := &C.regrow_job{
		size:         C.sizeof_regrow_job,
		task:         C.regrow_task(job.Task),
		shard:        C.uint32_t(job.Shard),
		window:       job.Window.toC(),
		stripe_count: C.uint64_t(job.StripeCount),
		checksum_len: C.uint64_t(job.ChecksumLen),
		caching:      C.uint64_t(job.Caching),
		object_len:   C.uint64_t(job.ObjectLen),
		tag:          C.uint64_t(job.Tag),
		seed:         C.uint64_t(job.Seed),
		site:         C.uint64_t(job.Site),
	}
	finish := func(c *call) C.regrow_status {
		raw.inputs, raw.input_count = c.operands(job.Inputs)
		raw.outputs, raw.output_count = c.operands(job.Outputs)
		return f(c, raw)
	}
	// Only the handle that the task needs is held, so the others may be closed.
	switch {
	case (job.Task >= TaskEncode && job.Task <= TaskJoin || job.Task == TaskFingerprint) && job.Code != nil:
		return job.Code.run(func(c *call, code *C.regrow_code) C.regrow_status {
			raw.code = code
			return finish(c)
		})
	case (job.Task >= TaskHelper && job.Task <= TaskSumFinish || job.Task == TaskSite) && job.Plan != nil:
		return job.Plan.handle.run(func(c *call, plan unsafe.Pointer) C.regrow_status {
			raw.plan = (*C.regrow_plan)(plan)
			return finish(c)
		})
	case (job.Task == TaskUpdate || job.Task == TaskUpdateCompute) && job.Update != nil:
		return job.Update.handle.run(func(c *call, update unsafe.Pointer) C.regrow_status {
			raw.update = (*C.regrow_update)(update)
			return finish(c)
		})
	}
	// The library names the unknown task, or the missing handle.
	return run(finish)
}

func (job Job) checkNumbers() error {
	if job.StripeCount < 0 {
		return failure(ErrInvalidArgument, "the job's StripeCount has the negative value %d", job.StripeCount)
	}
	if err := checkUint32("shard", job.Shard); err != nil {
		return err
	}
	if err := checkUint32("site", job.Site); err != nil {
		return err
	}
	if err := checkLengths("the window", job.Window.ShardLen, job.Window.Offset, job.Window.Width); err != nil {
		return err
	}
	for _, side := range [][]Operand{job.Inputs, job.Outputs} {
		for _, operand := range side {
			if err := checkLengths("an operand's Stride", operand.Stride); err != nil {
				return err
			}
		}
	}
	return checkLengths("the job's ChecksumLen or ObjectLen", job.ChecksumLen, job.ObjectLen)
}

// operands lends operands to C, with all that they point to, until the call ends.
func (c *call) operands(operands []Operand) (*C.regrow_operand, C.size_t) {
	list := make([]C.regrow_operand, len(operands))
	for i, operand := range operands {
		raw := &list[i]
		raw.size, raw.stride = C.sizeof_regrow_operand, C.uint64_t(operand.Stride)
		if segments := c.in(operand.Segments...); segments != nil {
			c.pinner.Pin(segments)
			raw.segments, raw.segment_count = (*C.regrow_segment)(unsafe.Pointer(segments)), C.size_t(len(operand.Segments))
		}
		if operand.Short {
			raw.flags |= C.REGROW_OPERAND_SHORT
		}
		if operand.Whole {
			raw.flags |= C.REGROW_OPERAND_WHOLE
		}
		if operand.CompareChecksums {
			raw.flags |= C.REGROW_OPERAND_COMPARE_CHECKSUMS
		}
		if operand.WriteChecksums {
			raw.flags |= C.REGROW_OPERAND_WRITE_CHECKSUMS
		}
		if room := operand.Checksums; room != nil {
			if len(room) == 0 {
				// NULL would ask for no checksums, and hide that there is no room for them.
				room = make([]uint32, 1)
			}
			first, _ := lend(c, room)
			raw.checksums, raw.checksum_count = (*C.uint32_t)(first), C.size_t(len(operand.Checksums))
		}
	}
	return lend(c, list)
}
