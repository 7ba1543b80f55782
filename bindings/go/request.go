package regrow

// #include <regrow.h>
import "C"

// Strategy is how a plan repairs. Later releases may add values.
type Strategy uint32

// The strategies, which regrow.h describes. StrategyAny asks for the cheapest.
const (
	StrategyAny                 Strategy = C.REGROW_STRATEGY_ANY
	StrategyPlainDecoding       Strategy = C.REGROW_STRATEGY_PLAIN_DECODING
	StrategyRegenerating        Strategy = C.REGROW_STRATEGY_REGENERATING
	StrategyPooled              Strategy = C.REGROW_STRATEGY_POOLED
	StrategyTraceTable          Strategy = C.REGROW_STRATEGY_TRACE_TABLE
	StrategyTraceSearch         Strategy = C.REGROW_STRATEGY_TRACE_SEARCH
	StrategyGuruswamiWootters   Strategy = C.REGROW_STRATEGY_GURUSWAMI_WOOTTERS
	StrategySubspacePolynomials Strategy = C.REGROW_STRATEGY_SUBSPACE_POLYNOMIALS
	StrategyCollisions          Strategy = C.REGROW_STRATEGY_COLLISIONS
	StrategyAligned             Strategy = C.REGROW_STRATEGY_ALIGNED
)

// String is a name for logs, such as "plain-decoding".
func (s Strategy) String() string { return C.GoString(C.regrow_strategy_name(C.regrow_strategy(s))) }

// Flags constrain a plan. Join them with |.
type Flags uint64

const (
	// TransferOnly says that helpers can only send bytes as they are stored.
	TransferOnly Flags = C.REGROW_PLAN_TRANSFER_ONLY
	// EqualPayloads makes all helpers send equally much.
	EqualPayloads Flags = C.REGROW_PLAN_EQUAL_PAYLOADS
	// SpareHelper adds a helper, so that [Plan.Check] covers every payload, or else planning fails.
	// That is extra traffic, up to plain decoding from k+1 shards.
	SpareHelper Flags = C.REGROW_PLAN_SPARE_HELPER
	// OnFlash makes helpers read through any gap of up to 16 KiB. That widens their ranges as
	// ReadAlignment does, and is weighed in the same way.
	OnFlash Flags = C.REGROW_PLAN_ON_FLASH
	// OnDisk is the same for spinning disks, and gaps of up to 1 MiB.
	OnDisk Flags = C.REGROW_PLAN_ON_DISK
	// LeastTraffic makes [Code.Read] send the least, whatever its helpers must read for that. Without
	// this or costs, they read at most 1.5 times the least that they could.
	LeastTraffic Flags = C.REGROW_PLAN_LEAST_TRAFFIC
)

// Cost is the price of using one shard as a helper, in any unit. No price may be negative.
type Cost struct {
	PerByteSent, PerByteRead, PerSeek float64
}

// Request says what to repair. Only Lost is needed.
type Request struct {
	// Lost lists the shards to rebuild. Outputs follow its order.
	Lost []int
	// Unavailable lists further shards that cannot help.
	Unavailable []int
	Flags       Flags
	// Strategy, if set, is the only one to use, even if another would send less.
	Strategy Strategy
	// Costs is empty, or has an entry for each shard. The planner then minimises their total for
	// shards of about CostShardLen bytes.
	Costs        []Cost
	CostShardLen int64
	// Unless both are 0, only these sub-chunks are rebuilt. [Code.Read] works them out for a byte range.
	FirstSubChunk, SubChunkCount int64
	// ReadAlignment, unless 0 or 1, widens the helpers' ranges to whole blocks of that many bytes.
	// Payloads stay the same. The choice of a plan weighs the wider reads only if CostShardLen is set.
	ReadAlignment int64
	// Sites is empty, or has the rack or server of every shard, lost ones too, as any 32-bit numbers.
	// The plan then minimises what crosses to the site that rebuilds. See [Plan.Sites].
	Sites []int
	// At points to that site, which may hold no shard. If it is nil, the plan chooses the best: see [Plan.At].
	At *int
	// Busy is empty, or says how busy each shard's helper is, such as the bytes that a recovery has
	// asked of it so far. The plan spares the busiest where it can. [Code.Amend] ignores it.
	Busy []int64
}

// Plan plans a repair. All the algebra happens here, so make one plan for each pattern of losses
// and use it for every stripe. It fails with [ErrUnrecoverable] if too few shards remain.
func (code *Code) Plan(request Request) (*Plan, error) {
	return (*Cache)(nil).Plan(code, request)
}

// check refuses numbers that would change on their way to C.
func (r Request) check() error {
	if err := checkUint32("lost shard", r.Lost...); err != nil {
		return err
	}
	if err := checkUint32("unavailable shard", r.Unavailable...); err != nil {
		return err
	}
	if err := checkUint32("site", r.Sites...); err != nil {
		return err
	}
	if r.At != nil && (*r.At < 0 || int64(*r.At) >= C.REGROW_BEST_SITE) {
		return failure(ErrInvalidArgument, "the request's At, %d, is out of range", *r.At)
	}
	for _, load := range r.Busy {
		if load < 0 {
			return failure(ErrInvalidArgument, "the request's Busy has the negative value %d", load)
		}
	}
	return checkLengths("the request", r.CostShardLen, r.FirstSubChunk, r.SubChunkCount, r.ReadAlignment)
}

func (r Request) toC(c *call) *C.regrow_request {
	costs := make([]C.regrow_cost, len(r.Costs))
	for i, cost := range r.Costs {
		costs[i] = C.regrow_cost{
			per_byte_sent: C.double(cost.PerByteSent),
			per_byte_read: C.double(cost.PerByteRead),
			per_seek:      C.double(cost.PerSeek),
		}
	}
	raw := &C.regrow_request{
		size:            C.sizeof_regrow_request,
		flags:           C.uint64_t(r.Flags),
		strategy:        C.uint64_t(r.Strategy),
		cost_shard_len:  C.uint64_t(r.CostShardLen),
		first_sub_chunk: C.uint64_t(r.FirstSubChunk),
		sub_chunk_count: C.uint64_t(r.SubChunkCount),
		read_alignment:  C.uint64_t(r.ReadAlignment),
		at:              C.REGROW_BEST_SITE,
	}
	if r.At != nil {
		raw.at = C.uint64_t(*r.At)
		if len(r.Sites) == 0 {
			// Without sites, the library takes 0 for unset, and refuses any other site.
			raw.at = 1
		}
	}
	busy := make([]C.uint64_t, len(r.Busy))
	for i, load := range r.Busy {
		busy[i] = C.uint64_t(load)
	}
	raw.lost, raw.lost_count = lend(c, shardsToC(r.Lost))
	raw.unavailable, raw.unavailable_count = lend(c, shardsToC(r.Unavailable))
	raw.costs, raw.cost_count = lend(c, costs)
	raw.sites, raw.site_count = lend(c, shardsToC(r.Sites))
	raw.busy, raw.busy_count = lend(c, busy)
	return raw
}

func shardsToC(shards []int) []C.uint32_t {
	raw := make([]C.uint32_t, len(shards))
	for i, shard := range shards {
		raw[i] = C.uint32_t(shard)
	}
	return raw
}
