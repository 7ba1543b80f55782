//! A code: encoding, decoding, and the making of plans.

use std::fmt;
use std::sync::Arc;

use once_cell::race::OnceBox;

use super::context::Decoder;
use super::{Cache, Context, Job, Plan, Task};
use crate::base::buffers::sub_chunk_bytes;
use crate::base::memory::{Vec, guarded, once, shared};
use crate::base::{Buffer, Error, Result};
use crate::codes::{self, Family, Shape};
use crate::exec::{Tuning, Workspace};
use crate::plan::{self, Request, Window};
use crate::program::Program;

/// A code with more terms than this, as `n * m * sub_chunks`, solves for its parities when it first
/// encodes. That takes tens of MiB, which a program that only repairs can do without.
const EAGER_TERMS: usize = 1 << 18;

const DISK_BLOCK_BYTES: u64 = 4096;

/// What a code can do, from [`Code::capabilities`].
///
/// A code's *own* repair is the one that its family was made for: a trace repair for `rs`, and
/// [`Strategy::Regenerating`](crate::Strategy::Regenerating) for the others. A plan takes it only
/// where it is cheaper than plain decoding.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Capabilities {
    /// The family, such as `rs` or `clay`, in whichever form the profile was written.
    pub family: &'static str,
    /// Whether any `k` shards give all others. Only `allow_non_mds=yes` admits a code without this.
    pub is_mds: bool,
    /// How many shards have an own repair by transfer: helpers read parts of their shards and send
    /// just those. If none has, no repair of one shard by transfer beats plain decoding. For
    /// `rs-extension` only a plan can tell, and every shard is counted.
    pub transfer_shards: usize,
    /// The own repair of one shard needs at least this many helpers. It may need certain ones, and
    /// a trace repair mostly needs more.
    pub repair_helpers: usize,
    /// Shards whose length is a multiple of this have sub-chunks of whole 4 KiB blocks, which suits
    /// disks and the kernels. It is the same in every release.
    pub good_shard_multiple: u64,
}

/// An erasure code, made from a profile such as `long k=10 m=4 sub_chunks=16`.
///
/// A stripe has `k` data shards, stored unchanged, and `m` parity shards, all equally long. A code
/// never changes: any number of threads may share one, and a clone is a second handle to it.
#[derive(Clone)]
pub struct Code(Arc<Inner>);

struct Inner {
    /// It ends in a NUL, for C.
    profile: Arc<String>,
    shape: Shape,
    family: Box<dyn Family>,
    encoder: OnceBox<Program>,
    /// For each data shard, the program that adds it to the parities.
    shard_encoders: Vec<OnceBox<Program>>,
}

impl Code {
    /// Makes the code that a profile names. A profile that is accepted gives the same bytes in
    /// every release.
    ///
    /// # Errors
    /// If the profile is malformed, cannot be shown to survive every loss of `m` shards, or is past
    /// one of the library's limits, and as [`Tuning::from_environment`].
    pub fn new(profile: &str) -> Result<Self> {
        Tuning::check_environment()?;
        Self::open(profile)
    }

    /// The same, whatever the environment says.
    pub(crate) fn open(profile: &str) -> Result<Self> {
        guarded(|| Self::from_family(codes::open(profile)?))
    }

    /// The code, if it has at most so many sub-chunks and is quick to make.
    pub(crate) fn within(profile: &str, most_sub_chunks: u64) -> Result<Self> {
        Self::from_family(codes::open_within(profile, Some(most_sub_chunks))?)
    }

    fn from_family((profile, family): (String, Box<dyn Family>)) -> Result<Self> {
        let shape = family.shape();
        let code = Self(shared(Inner {
            profile: shared(profile),
            shape,
            family,
            encoder: OnceBox::new(),
            shard_encoders: (0..shape.data).map(|_| OnceBox::new()).collect(),
        }));
        if shape.shards() * shape.parity * shape.sub_chunks <= EAGER_TERMS {
            code.encoder()?;
        }
        Ok(code)
    }

    /// The profile in its canonical form, which spells out every default. Store this with the data.
    pub fn profile(&self) -> &str {
        self.0.profile.trim_end_matches('\0')
    }

    #[cfg(feature = "ffi")]
    pub(crate) fn profile_c_str(&self) -> &std::ffi::CStr {
        std::ffi::CStr::from_bytes_until_nul(self.0.profile.as_bytes()).unwrap_or_default()
    }

    pub(crate) fn shared_profile(&self) -> &Arc<String> {
        &self.0.profile
    }

    #[inline]
    pub(crate) fn shape(&self) -> Shape {
        self.0.shape
    }

    pub(crate) fn family(&self) -> &dyn Family {
        &*self.0.family
    }

    #[inline]
    pub(crate) fn encoder(&self) -> Result<&Program> {
        once(&self.0.encoder, || {
            let shards: Vec<usize> = (0..self.shards()).collect();
            let (data, parity) = shards.split_at(self.data_shards());
            self.family().decoder(data, parity)
        })
    }

    pub(crate) fn shard_encoder(&self, shard: usize) -> Result<&Program> {
        once(&self.0.shard_encoders[shard], || {
            Ok(self.encoder()?.share_of(shard))
        })
    }

    /// `k`: shards `0..k` hold the data.
    pub fn data_shards(&self) -> usize {
        self.0.shape.data
    }

    /// `m`: how many shards a stripe can lose.
    pub fn parity_shards(&self) -> usize {
        self.0.shape.parity
    }

    /// `k + m`.
    pub fn shards(&self) -> usize {
        self.0.shape.shards()
    }

    /// How many equal parts a shard is cut into. Its length is any multiple of this, 0 included.
    pub fn sub_chunks(&self) -> u64 {
        self.0.shape.sub_chunks as u64
    }

    /// An estimate of the memory that a call takes while it solves the code's equations, as the first
    /// encode, a plan or a new pattern of losses does. It leaves out a few MiB that any code may take.
    pub fn solver_bytes(&self) -> u64 {
        self.family().solver_bytes()
    }

    /// What the code can do. This makes no plan and allocates nothing.
    ///
    /// ```
    /// let clay = regrow::Code::new("clay k=10 m=4 d=12")?.capabilities();
    /// assert_eq!((clay.transfer_shards, clay.repair_helpers), (14, 12));
    /// # Ok::<(), regrow::Error>(())
    /// ```
    pub fn capabilities(&self) -> Capabilities {
        let repair = self.family().own_repair();
        Capabilities {
            family: self.family_name().to_str().unwrap_or_default(),
            is_mds: self.family().non_mds_checks().is_none(),
            transfer_shards: repair.transfer_shards,
            repair_helpers: repair.helpers,
            good_shard_multiple: self.sub_chunks() * DISK_BLOCK_BYTES,
        }
    }

    pub(crate) fn family_name(&self) -> &'static std::ffi::CStr {
        codes::family_name(self.profile())
    }

    /// Computes the `m` parity shards of one stripe from its `k` data shards.
    ///
    /// # Errors
    /// If a count is wrong, the buffers are not equally long, their length is not a multiple of
    /// [`sub_chunks`](Self::sub_chunks), or scratch memory cannot be had.
    pub fn encode(
        &self,
        context: &mut Context,
        data: &[impl AsRef<[u8]>],
        parity: &mut [impl AsMut<[u8]>],
    ) -> Result<()> {
        Job::new(Task::Encode(self), self.window_of(data, &mut [[]; 0])?)
            .run_plain(context, data, parity)
            .map(drop)
    }

    /// Computes any shards of one stripe from any `k` others. A code that is not MDS gives whatever
    /// the present shards determine, from the fewest that a bounded search finds.
    ///
    /// Both lists have an entry for each shard. An empty one marks the shard as absent, or as not
    /// wanted. A shard that is both present and wanted is copied. The shards that are present are
    /// trusted: a damaged one gives wrong output.
    ///
    /// # Errors
    /// If too few shards are present, and as for [`encode`](Self::encode).
    ///
    /// ```
    /// let (code, mut context) = (regrow::Code::new("RS-2-1-1024k")?, regrow::Context::new());
    /// let mut parity = [[0; 2]];
    /// code.encode(&mut context, &[b"re", b"gr"], &mut parity)?;
    /// let mut want = [vec![0; 2], vec![], vec![]];
    /// code.decode(&mut context, &[&[][..], b"gr", &parity[0]], &mut want)?;
    /// assert_eq!(want[0], b"re");
    /// # Ok::<(), regrow::Error>(())
    /// ```
    pub fn decode(
        &self,
        context: &mut Context,
        have: &[impl AsRef<[u8]>],
        want: &mut [impl AsMut<[u8]>],
    ) -> Result<()> {
        Job::new(Task::Decode(self), self.window_of(have, want)?)
            .run_plain(context, have, want)
            .map(drop)
    }

    /// Plans the cheapest repair that the request allows. Without costs, it sends the fewest bytes.
    ///
    /// The same request gives the same plan within a release, also after every shard that the plan
    /// does not use is marked unavailable. That last is not promised with sites or busy helpers.
    ///
    /// # Errors
    /// If the request names a shard that does not exist or a lost shard twice, has a list of the wrong
    /// length, or leaves too few.
    pub fn plan(&self, request: &Request) -> Result<Plan> {
        if request.busy.is_some() {
            return Cache::new(0).plan(self, request);
        }
        guarded(|| plan::make(self.family(), self.profile(), request).map(Plan::new))
    }

    /// Plans the rest of a repair of which some payloads have arrived.
    ///
    /// `arrived` names the helpers of `earlier` whose payloads are here whole, in any order. The request
    /// is for the same shards and sub-chunks, and names every shard that can send no more as
    /// unavailable, even if its payload arrived. The new plan's helpers are those that must still send,
    /// and each sends only what is missing. Its rebuild takes the [kept](Plan::kept) payloads and then
    /// theirs. It can be amended in turn. It has no partial sums and no check, so the request must not
    /// ask for a spare helper. The site that rebuilds stays the same unless the request names it.
    /// If no payload has arrived, this is [`plan`](Self::plan).
    ///
    /// Unless the request names a strategy, the plan sends no more than finishing by plain decoding would.
    ///
    /// # Errors
    /// If `earlier` is for another code or repair or is only a helper's part, a shard in `arrived` is
    /// not its helper, or too little is left. The payloads and outputs together are limited to
    /// [`MAX_SHARDS`](crate::MAX_SHARDS).
    ///
    /// ```
    /// use regrow::{Code, Request, Window};
    ///
    /// let code = Code::new("rs k=10 m=4")?;
    /// let plan = code.plan(&Request::new([0]))?;
    /// // Shard 13 has not answered.
    /// let arrived: Vec<usize> = (1..13).collect();
    /// let rest = code.amend(&plan, &arrived, &Request::new([0]).unavailable([13]))?;
    /// assert_eq!(rest.kept_count(), 12);
    /// let summary = rest.summary(Window::whole(1024))?;
    /// assert!(2 * summary.totals.send_bytes < summary.plain.send_bytes);
    /// # Ok::<(), regrow::Error>(())
    /// ```
    pub fn amend(&self, earlier: &Plan, arrived: &[usize], request: &Request) -> Result<Plan> {
        let (family, profile) = (self.family(), self.profile());
        guarded(|| plan::amend(family, profile, &earlier.0, arrived, request).map(Plan::new))
    }

    /// The context's solution of a pattern of losses, and the memory to run it in.
    pub(crate) fn decoder<'c>(
        &self,
        context: &'c mut Context,
        present: &[usize],
        wanted: &[usize],
    ) -> Result<(&'c Decoder, &'c mut Workspace)> {
        context.decoder(&self.0.profile, present, wanted, || {
            let sources = self.0.family.sources(present, wanted)?;
            let program = self.0.family.decoder(&sources, wanted)?;
            Ok(Decoder { sources, program })
        })
    }

    /// All of a shard that is as long as the first of these that is not empty. Both lists start at shard 0.
    #[inline(always)]
    pub(crate) fn window_of(
        &self,
        inputs: &[impl AsRef<[u8]>],
        outputs: &mut [impl AsMut<[u8]>],
    ) -> Result<Window> {
        let inputs =
            (inputs.iter().enumerate()).map(|(at, it)| (Buffer::Shard(at), it.as_ref().len()));
        let outputs = (outputs.iter_mut().enumerate())
            .map(|(at, it)| (Buffer::Output(at), it.as_mut().len()));
        let first = inputs.chain(outputs).find(|&(_, bytes)| bytes > 0);
        let (buffer, bytes) = first.unwrap_or((Buffer::Window, 0));
        sub_chunk_bytes(buffer, bytes as u64, self.sub_chunks())?;
        Ok(Window::whole(bytes as u64))
    }

    pub(crate) fn check_is_data(&self, shard: usize) -> Result<()> {
        crate::base::buffers::check_shard(shard, self.shards())?;
        let data_shards = self.data_shards();
        if shard >= data_shards {
            return Err(Error::NotData { shard, data_shards });
        }
        Ok(())
    }
}

impl fmt::Debug for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Code").field(&self.profile()).finish()
    }
}
