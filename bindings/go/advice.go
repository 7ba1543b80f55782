package regrow

// #include <regrow.h>
import "C"

// Medium is what shards are stored on.
type Medium uint32

const (
	// MediumFlash is solid-state drives, on which a further read costs little.
	MediumFlash Medium = C.REGROW_MEDIUM_FLASH
	// MediumDisk is spinning disks, on which it costs a seek.
	MediumDisk Medium = C.REGROW_MEDIUM_DISK
)

// Host is the kind of store that advice is for.
type Host uint32

const (
	// HostAny can follow any plan that the query's flags allow.
	HostAny Host = C.REGROW_HOST_ANY
	// HostCeph is a Ceph pool with regrow's plugin.
	HostCeph Host = C.REGROW_HOST_CEPH
)

// NeverAway, as a query's SecondAway, says that a second shard is never away.
const NeverAway float64 = C.REGROW_NEVER_AWAY

// Query is the store that [Recommend] is asked about. Only the shard counts are needed.
type Query struct {
	DataShards, ParityShards int
	// ShardLen is the length of a shard, or 0 for 1 MiB.
	ShardLen int64
	// LeastReadBytes leaves out codes with shorter sub-chunks.
	LeastReadBytes int64
	// Flags is 0 or TransferOnly.
	Flags Flags
	// ObjectLen is the length of a typical object. Set this or ShardLen.
	ObjectLen int64
	// SecondAway is the share of repairs, up to 1, in which a second shard is slow, away or lost.
	// It is 0 for one in ten, or NeverAway.
	SecondAway float64
	Medium     Medium
	Host       Host
	// Patterns is how many cases to plan for each sampled figure. With 0, a fixed amount of work decides.
	Patterns int64
	// AllUnbeaten makes the alternatives all profiles that no other beats on sub-chunks, traffic, bytes
	// read, seeks and arithmetic at once, ordered by sub-chunks. Their samples are smaller.
	AllUnbeaten bool
	// Sites, unless 0, is how many racks or servers a stripe's shards are dealt out to, in turn. Every
	// figure of what is sent then counts only what crosses sites.
	Sites int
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

	// Cost is that of storing an object and repairing it once, in shards sent.
	Cost float64
	// ShardLen includes the padding that this code needs.
	ShardLen int64
	// The mean that is sent, in shards, with one lost and another away, and with two lost. Each
	// is 0 if m is 1, or if no such repair could be planned in time.
	OneAwaySent, TwoLostSent float64
	// IsSample says that those two are means of only some pairs of shards.
	IsSample bool
	// The bytes of parity rewritten for each byte of a 4 KiB write, and those sent for each byte of
	// a 4 KiB read of a lost shard.
	WriteAmplification, ReadAmplification float64
	// CephProfile has the pairs for "ceph osd erasure-code-profile set", if the host is HostCeph.
	CephProfile string
	// PlainSent is what MeanSent would be by plain decoding, with a sum from each site if helpers can compute.
	PlainSent float64
	// LRCSent is the same, by calculation, for a well placed locally repairable code of the same size,
	// which survives fewer losses. It is -1 if the stripe is too small for one.
	LRCSent float64
}

// Recommendation is one profile to use, why, and some others.
type Recommendation struct {
	Best Advice
	// Reason is a few English sentences, whose wording may change.
	Reason string
	// Alternatives are a few by rising cost, unless the query asks for AllUnbeaten.
	Alternatives []Advice
}

// Recommend chooses a profile for the store that the query describes. It may take seconds.
func Recommend(query Query) (Recommendation, error) {
	if err := checkUint32("shard count", query.DataShards, query.ParityShards); err != nil {
		return Recommendation{}, err
	}
	if err := checkUint32("site count", query.Sites); err != nil {
		return Recommendation{}, err
	}
	if err := checkLengths("the query", query.ShardLen, query.LeastReadBytes, query.ObjectLen, query.Patterns); err != nil {
		return Recommendation{}, err
	}
	asked := C.regrow_query{
		size:             C.sizeof_regrow_query,
		data_shards:      C.uint32_t(query.DataShards),
		parity_shards:    C.uint32_t(query.ParityShards),
		shard_len:        C.uint64_t(query.ShardLen),
		least_read_bytes: C.uint64_t(query.LeastReadBytes),
		flags:            C.uint64_t(query.Flags),
		object_len:       C.uint64_t(query.ObjectLen),
		second_away:      C.double(query.SecondAway),
		medium:           C.regrow_medium(query.Medium),
		host:             C.regrow_host(query.Host),
		patterns:         C.uint64_t(query.Patterns),
		sites:            C.uint64_t(query.Sites),
	}
	if query.AllUnbeaten {
		asked.flags |= C.REGROW_ADVICE_ALL_UNBEATEN
	}
	var list []Advice
	var reason string
	if err := run(func(c *call) C.regrow_status {
		var raw *C.regrow_advice
		if status := C.regrow_advice_recommend(c.ctx, &asked, &raw); status != C.REGROW_OK {
			return status
		}
		defer C.regrow_advice_free(raw)
		reason = C.GoString(C.regrow_advice_reason(raw))
		list = make([]Advice, C.regrow_advice_count(raw))
		for i := range list {
			info := C.regrow_advice_info{size: C.sizeof_regrow_advice_info}
			if status := C.regrow_advice_get(c.ctx, raw, C.size_t(i), &info); status != C.REGROW_OK {
				return status
			}
			list[i] = Advice{
				Profile:            C.GoString(info.profile),
				Flags:              Flags(info.flags),
				SubChunks:          int64(info.sub_chunks),
				WorstSent:          float64(info.worst_sent),
				MeanSent:           float64(info.mean_sent),
				MeanRead:           float64(info.mean_read),
				MeanSeeks:          float64(info.mean_seeks),
				EncodeProducts:     float64(info.encode_products),
				RebuildProducts:    float64(info.rebuild_products),
				Cost:               float64(info.cost),
				ShardLen:           int64(info.shard_len),
				OneAwaySent:        float64(info.one_away_sent),
				TwoLostSent:        float64(info.two_lost_sent),
				IsSample:           info.is_sample != 0,
				WriteAmplification: float64(info.write_amplification),
				ReadAmplification:  float64(info.read_amplification),
				CephProfile:        C.GoString(info.ceph_profile),
				PlainSent:          float64(info.plain_sent),
				LRCSent:            float64(info.lrc_sent),
			}
		}
		return C.REGROW_OK
	}); err != nil {
		return Recommendation{}, err
	}
	return Recommendation{Best: list[0], Reason: reason, Alternatives: list[1:]}, nil
}
