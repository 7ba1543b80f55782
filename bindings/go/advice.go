package regrow

// #include <regrow.h>
import "C"

// Query is what [Advise] is asked.
type Query struct {
	DataShards, ParityShards int
	// ShardLen is the length of a shard, or 0 for 1 MiB.
	ShardLen int64
	// LeastReadBytes leaves out codes with shorter sub-chunks.
	LeastReadBytes int64
	// Flags is 0 or TransferOnly.
	Flags Flags
}

// Advice is a profile, and what repairing one of its shards costs. Means are over all shards.
type Advice struct {
	Profile string
	// Flags are those of the requests that the figures are for.
	Flags     Flags
	SubChunks int64
	// These three are in shards.
	WorstSent, MeanSent, MeanRead float64
	// MeanSeeks counts the ranges that all helpers read together.
	MeanSeeks float64
	// The multiplications or XORs for each byte of data encoded, and for each byte rebuilt.
	EncodeProducts, RebuildProducts float64
}

// Advise lists the profiles that no other beats on every figure at once, ordered by sub-chunks and
// then by worst traffic. It may take seconds.
func Advise(query Query) ([]Advice, error) {
	if err := checkUint32("shard count", query.DataShards, query.ParityShards); err != nil {
		return nil, err
	}
	if err := checkLengths("the query", query.ShardLen, query.LeastReadBytes); err != nil {
		return nil, err
	}
	asked := C.regrow_query{
		size:             C.sizeof_regrow_query,
		data_shards:      C.uint32_t(query.DataShards),
		parity_shards:    C.uint32_t(query.ParityShards),
		shard_len:        C.uint64_t(query.ShardLen),
		least_read_bytes: C.uint64_t(query.LeastReadBytes),
		flags:            C.uint64_t(query.Flags),
	}
	var list []Advice
	if err := run(func(c *call) C.regrow_status {
		var raw *C.regrow_advice
		if status := C.regrow_advice_new(c.ctx, &asked, &raw); status != C.REGROW_OK {
			return status
		}
		defer C.regrow_advice_free(raw)
		list = make([]Advice, C.regrow_advice_count(raw))
		for i := range list {
			info := C.regrow_advice_info{size: C.sizeof_regrow_advice_info}
			if status := C.regrow_advice_get(c.ctx, raw, C.size_t(i), &info); status != C.REGROW_OK {
				return status
			}
			list[i] = Advice{
				Profile:         C.GoString(info.profile),
				Flags:           Flags(info.flags),
				SubChunks:       int64(info.sub_chunks),
				WorstSent:       float64(info.worst_sent),
				MeanSent:        float64(info.mean_sent),
				MeanRead:        float64(info.mean_read),
				MeanSeeks:       float64(info.mean_seeks),
				EncodeProducts:  float64(info.encode_products),
				RebuildProducts: float64(info.rebuild_products),
			}
		}
		return C.REGROW_OK
	}); err != nil {
		return nil, err
	}
	return list, nil
}
