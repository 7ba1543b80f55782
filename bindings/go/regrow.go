// Package regrow rebuilds lost erasure-coded shards with the least network traffic.
// It binds the C library, whose header regrow.h states each call's rules in full.
//
// A stripe is k data shards and m parity shards of one length, numbered from 0. A [Code] encodes
// stripes. A [Plan] says what each helper reads and sends to repair one pattern of losses.
//
// The caller owns all buffers: they are neither copied nor kept after a call. An output must have
// exactly the documented length and overlap no other buffer. After any error but [ErrInternal],
// outputs are as they were.
//
// Any number of goroutines may share a Code, Plan, Update, Read or Cache. Each holds memory outside
// Go's heap, which is released by Close, or else by the garbage collector.
package regrow

// #cgo pkg-config: regrow
// #include <regrow.h>
import "C"

import (
	"errors"
	"fmt"
	"math"
)

// Version is the version of the C library that is running, as "MAJOR.MINOR.PATCH".
func Version() string { return C.GoString(C.regrow_version()) }

// KernelName names the kernel that does the arithmetic, such as "avx2".
func KernelName() string { return C.GoString(C.regrow_kernel_name()) }

// Status is the kind of a failure. Errors wrap one, so test them with [errors.Is].
// Later releases may add values.
type Status int32

const (
	// ErrInvalidArgument means that a count, shard number or flag is wrong, or buffers overlap.
	ErrInvalidArgument Status = C.REGROW_INVALID_ARGUMENT
	// ErrBadProfile means that a profile is malformed, or names no code that keeps its promise.
	ErrBadProfile Status = C.REGROW_BAD_PROFILE
	// ErrBadLength means that a buffer, shard or window does not fit the code or the plan.
	ErrBadLength Status = C.REGROW_BAD_LENGTH
	// ErrUnrecoverable means that the remaining shards do not determine the wanted ones.
	ErrUnrecoverable Status = C.REGROW_UNRECOVERABLE
	// ErrOverLimit means that the job passes one of the library's limits.
	ErrOverLimit Status = C.REGROW_OVER_LIMIT
	// ErrNoMemory means that the library could not allocate memory.
	ErrNoMemory Status = C.REGROW_NO_MEMORY
	// ErrInternal is a bug in the library. Outputs may have changed; handles remain usable.
	ErrInternal Status = C.REGROW_INTERNAL
	// ErrBadData means that an exported plan or a sum is damaged, or made for something else.
	ErrBadData Status = C.REGROW_BAD_DATA
	// ErrBadChecksum means that an input differs from its stored checksums: see [ChecksumError].
	ErrBadChecksum Status = C.REGROW_BAD_CHECKSUM
)

// ErrClosed is returned by a Code, Plan, Update, Read or Cache that was closed, or is a zero value.
var ErrClosed = errors.New("regrow: the code, plan, update, read or cache is closed")

// Error gives the status's name in C, such as "REGROW_BAD_LENGTH".
func (s Status) Error() string { return C.GoString(C.regrow_status_name(C.regrow_status(s))) }

func failure(status Status, format string, args ...any) error {
	return fmt.Errorf("regrow: %s (%w)", fmt.Sprintf(format, args...), status)
}

// checkUint32 refuses numbers that would wrap on their way to C.
func checkUint32(what string, numbers ...int) error {
	for _, n := range numbers {
		if n < 0 || int64(n) > math.MaxUint32 {
			return failure(ErrInvalidArgument, "%s %d is out of range", what, n)
		}
	}
	return nil
}

// checkLengths refuses negative numbers, which C would read as huge ones.
func checkLengths(what string, lengths ...int64) error {
	for _, n := range lengths {
		if n < 0 {
			return failure(ErrBadLength, "%s has the negative value %d", what, n)
		}
	}
	return nil
}

// Range is bytes [Offset, Offset+Len) of a shard.
type Range struct {
	Offset, Len int64
}

func (r Range) toC() C.regrow_range {
	return C.regrow_range{offset: C.uint64_t(r.Offset), len: C.uint64_t(r.Len)}
}

// listRanges calls list twice: to count the ranges, and to fetch them.
func listRanges(list func(out *C.regrow_range, capacity C.size_t, total *C.size_t) C.regrow_status) ([]Range, C.regrow_status) {
	var total C.size_t
	if status := list(nil, 0, &total); status != C.REGROW_OK || total == 0 {
		return nil, status
	}
	raw := make([]C.regrow_range, total)
	if status := list(&raw[0], total, &total); status != C.REGROW_OK {
		return nil, status
	}
	ranges := make([]Range, len(raw))
	for i, r := range raw {
		ranges[i] = Range{Offset: int64(r.offset), Len: int64(r.len)}
	}
	return ranges, C.REGROW_OK
}

// ToEnd, as a window's Width, reaches to the end of each sub-chunk.
const ToEnd = math.MaxInt64

// Window is bytes [Offset, Offset+Width) of every sub-chunk of a shard of ShardLen bytes.
// Repairing one window after another needs as little memory as you like. A Width of 0 is refused,
// unless ShardLen is 0 too.
type Window struct {
	ShardLen, Offset, Width int64
}

// Whole is the window that covers a shard of shardLen bytes.
func Whole(shardLen int64) Window { return Window{ShardLen: shardLen, Width: ToEnd} }

func (w Window) toC() C.regrow_window {
	width := C.uint64_t(w.Width)
	if w.Width == ToEnd {
		width = math.MaxUint64
	}
	return C.regrow_window{shard_len: C.uint64_t(w.ShardLen), offset: C.uint64_t(w.Offset), width: width}
}
