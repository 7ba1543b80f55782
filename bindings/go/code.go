package regrow

// #include <stdlib.h>
// #include <regrow.h>
import "C"

import (
	"strings"
	"unsafe"
)

// Code is an erasure code with k data shards and m parity shards. It is immutable.
type Code struct {
	handle  *handle
	profile string
	info    C.regrow_code_info
}

// NewCode makes the code that a profile names, such as "long k=10 m=4 sub_chunks=16". Unless [Tune]
// has been called, it fails if REGROW_TUNING is set and cannot be used.
func NewCode(profile string) (*Code, error) {
	if at := strings.IndexByte(profile, 0); at >= 0 {
		return nil, failure(ErrBadProfile, "the profile has a NUL at byte %d", at)
	}
	text := C.CString(profile)
	defer C.free(unsafe.Pointer(text))
	var raw *C.regrow_code
	if err := run(func(c *call) C.regrow_status { return C.regrow_code_new(c.ctx, text, &raw) }); err != nil {
		return nil, err
	}
	code := &Code{handle: newHandle(unsafe.Pointer(raw), func(p unsafe.Pointer) { C.regrow_code_free((*C.regrow_code)(p)) })}
	info := C.regrow_code_info{size: C.sizeof_regrow_code_info}
	if err := code.run(func(c *call, raw *C.regrow_code) C.regrow_status {
		code.profile = C.GoString(C.regrow_code_profile(raw))
		return C.regrow_code_get_info(c.ctx, raw, &info)
	}); err != nil {
		code.Close()
		return nil, err
	}
	code.info = info
	return code, nil
}

func (code *Code) run(f func(*call, *C.regrow_code) C.regrow_status) error {
	return code.handle.run(func(c *call, p unsafe.Pointer) C.regrow_status { return f(c, (*C.regrow_code)(p)) })
}

// Close waits for running calls and frees the code. Its plans and updates remain valid.
// It may be called again, and always returns nil.
func (code *Code) Close() error { return code.handle.close() }

// Profile is the canonical profile, which spells out every default. Store it beside the shards.
func (code *Code) Profile() string { return code.profile }

// DataShards is k. Shards 0 to k-1 hold the data, unchanged.
func (code *Code) DataShards() int { return int(code.info.data_shards) }

// ParityShards is m.
func (code *Code) ParityShards() int { return int(code.info.parity_shards) }

// SubChunks is the number of sub-chunks in a shard, whose length is any multiple of it.
func (code *Code) SubChunks() int64 { return int64(code.info.sub_chunks) }

// Family names the code's family, such as "rs" or "clay", however the profile was written.
func (code *Code) Family() string { return C.GoString(code.info.family) }

// GoodShardMultiple is the step of the shard lengths whose sub-chunks are whole 4 KiB blocks.
func (code *Code) GoodShardMultiple() int64 { return int64(code.info.good_shard_multiple) }

// TransferShards is how many shards the code's own repair rebuilds from bytes sent as they are stored.
func (code *Code) TransferShards() int { return int(code.info.transfer_shards) }

// RepairHelpers is the least number of helpers that the code's own repair of one shard needs.
func (code *Code) RepairHelpers() int { return int(code.info.repair_helpers) }

// IsMDS reports whether any k shards give all others. Only allow_non_mds=yes admits a code without this.
func (code *Code) IsMDS() bool { return code.info.is_mds != 0 }

// Encode computes the m parity shards from the k data shards. All have one length.
func (code *Code) Encode(data, parity [][]byte) error {
	return code.run(func(c *call, raw *C.regrow_code) C.regrow_status {
		return C.regrow_encode(c.ctx, raw, c.in(data...), C.size_t(len(data)), c.out(parity...), C.size_t(len(parity)))
	})
}

// Decode computes any shards from any k whole ones, which it trusts. Both lists have k+m entries,
// and an empty entry marks a shard as absent, or as not wanted.
func (code *Code) Decode(have, want [][]byte) error {
	if len(have) != len(want) {
		return failure(ErrInvalidArgument, "have has %d entries and want has %d, but each needs one for every shard", len(have), len(want))
	}
	return code.run(func(c *call, raw *C.regrow_code) C.regrow_status {
		return C.regrow_decode(c.ctx, raw, c.in(have...), c.out(want...), C.size_t(len(have)))
	})
}

// Verdict is what [Code.Verify], or a [Job] that verifies or checks, found.
type Verdict struct {
	Consistent bool
	// Corrupt lists the corrupt shards, ascending. It is empty if the shards cannot tell.
	Corrupt []int
	// Stripe is the one of a job's stripes that the verdict is on, or 0 if it is on all.
	Stripe int64
	// Unchecked says that nothing shows damage, but that no check covers some shard. Only a code
	// that is not MDS gives that.
	Unchecked bool
}

func verdictFromC(found *C.regrow_verdict) Verdict {
	verdict := Verdict{Consistent: found.consistent != 0, Stripe: int64(found.stripe), Unchecked: found.unchecked != 0}
	for _, shard := range found.corrupt[:found.corrupt_count] {
		verdict.Corrupt = append(verdict.Corrupt, int(shard))
	}
	return verdict
}

// Verify checks that the shards, given as for Decode, agree. With k+r present, it notices damage
// to up to r and names up to r/2. If more are corrupt, it may name the wrong ones.
// Corruption is a verdict, not an error.
func (code *Code) Verify(have [][]byte) (Verdict, error) {
	found := C.regrow_verdict{size: C.sizeof_regrow_verdict}
	if err := code.run(func(c *call, raw *C.regrow_code) C.regrow_status {
		return C.regrow_verify(c.ctx, raw, c.in(have...), C.size_t(len(have)), &found)
	}); err != nil {
		return Verdict{}, err
	}
	return verdictFromC(&found), nil
}
