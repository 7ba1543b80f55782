package regrow

// #include "indirect.h"
import "C"

import "math"

// ShardLen is the least length of a shard with which one stripe holds an object of objectLen bytes.
func (code *Code) ShardLen(objectLen int64) (int64, error) {
	return code.AlignedShardLen(objectLen, 1)
}

// AlignedShardLen is the least such length at which each sub-chunk is whole blocks of blockLen bytes.
// A [Job] on a window of whole shards needs that for its checksums.
func (code *Code) AlignedShardLen(objectLen, blockLen int64) (int64, error) {
	if err := checkLengths("the object's or the block's length", objectLen, blockLen); err != nil {
		return 0, err
	}
	var shardLen C.uint64_t
	err := code.run(func(c *call, raw *C.regrow_code) C.regrow_status {
		return C.regrow_code_aligned_shard_len(c.ctx, raw, C.uint64_t(objectLen), C.uint64_t(blockLen), &shardLen)
	})
	if shardLen > math.MaxInt64 {
		return 0, failure(ErrOverLimit, "a shard of %d bytes is longer than an int64 can say", shardLen)
	}
	return int64(shardLen), err
}

// Split cuts an object into the data shards, pads it with zeros and computes the parity shards.
// The k+m shards have one length: [Code.ShardLen], or a longer multiple of [Code.SubChunks]. An
// empty entry leaves a data shard out. Store the object's length: the shards do not hold it.
func (code *Code) Split(object []byte, shards [][]byte) error {
	return code.run(func(c *call, raw *C.regrow_code) C.regrow_status {
		return C.indirect_split(c.ctx, raw, c.in(object), c.out(shards...), C.size_t(len(shards)))
	})
}

// Join fills object, which has the object's length, from any k of its shards, given as for Decode.
func (code *Code) Join(have [][]byte, object []byte) error {
	return code.run(func(c *call, raw *C.regrow_code) C.regrow_status {
		return C.indirect_join(c.ctx, raw, c.in(have...), C.size_t(len(have)), c.out(object))
	})
}
