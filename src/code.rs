//! A code: encoding, decoding, and the making of plans.

use std::ffi::{CStr, CString};
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use crate::buffers::{PerShard, check_count, check_length, check_range, sub_chunk_bytes};
use crate::codes::{self, Family, Shape};
use crate::context::Decoder;
use crate::program::Program;
use crate::{Buffer, Context, Error, Part, Plan, Request, Result, memory, plan};

/// An erasure code, made from a profile such as `long k=10 m=4 sub_chunks=16`.
///
/// A stripe has `k` data shards, stored unchanged, and `m` parity shards, all equally long. A code
/// never changes: any number of threads may share one, and a clone is a second handle to it.
#[derive(Clone)]
pub struct Code(Arc<Inner>);

struct Inner {
    profile: Arc<str>,
    c_profile: CString,
    shape: Shape,
    family: Box<dyn Family>,
    encoder: Program,
}

impl Code {
    /// Makes the code that a profile names. A profile that is accepted gives the same bytes in
    /// every release.
    ///
    /// # Errors
    /// If the profile is malformed, cannot be shown to survive every loss of `m` shards, or is past
    /// one of the library's limits.
    pub fn new(profile: &str) -> Result<Self> {
        Self::from_family(codes::open(profile)?)
    }

    /// The code, if it has at most so many sub-chunks and is quick to make.
    pub(crate) fn within(profile: &str, most_sub_chunks: u64) -> Result<Self> {
        Self::from_family(codes::open_within(profile, Some(most_sub_chunks))?)
    }

    fn from_family((profile, family): (String, Box<dyn Family>)) -> Result<Self> {
        let shape = family.shape();
        let shards: Vec<usize> = (0..shape.shards()).collect();
        let (data, parity) = shards.split_at(shape.data);
        memory::check(family.working_bytes())?;
        let encoder = family.decoder(data, parity)?;
        let c_profile =
            CString::new(profile.as_str()).map_err(|_| Error::Internal("a profile holds a NUL"))?;
        Ok(Self(Arc::new(Inner {
            profile: profile.into(),
            c_profile,
            shape,
            family,
            encoder,
        })))
    }

    /// The profile in its canonical form, which spells out every default. Store this with the data.
    pub fn profile(&self) -> &str {
        &self.0.profile
    }

    pub(crate) fn profile_c_str(&self) -> &CStr {
        &self.0.c_profile
    }

    pub(crate) fn shared_profile(&self) -> &Arc<str> {
        &self.0.profile
    }

    pub(crate) fn family(&self) -> &dyn Family {
        &*self.0.family
    }

    pub(crate) fn encoder(&self) -> &Program {
        &self.0.encoder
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
        check_count("data shards", data.len(), self.data_shards())?;
        check_count("parity shards", parity.len(), self.parity_shards())?;
        let (mut inputs, mut outputs) = (PerShard::new(), PerShard::new());
        inputs.extend(data.iter().map(AsRef::as_ref));
        outputs.extend(parity.iter_mut().map(AsMut::as_mut));
        let given = inputs
            .iter()
            .enumerate()
            .map(|(shard, bytes)| (Buffer::Shard(shard), *bytes));
        let made = outputs
            .iter()
            .zip(data.len()..)
            .map(|(bytes, shard)| (Buffer::Output(shard), &**bytes));
        let width = self.common_width(given.chain(made))?;
        context.run(&self.0.encoder, width, &inputs, &mut outputs)
    }

    /// Computes any shards of one stripe from any `k` others.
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
        check_count("entries for present shards", have.len(), self.shards())?;
        check_count("entries for wanted shards", want.len(), self.shards())?;
        let have: PerShard<&[u8]> = have.iter().map(AsRef::as_ref).collect();
        let mut want: PerShard<&mut [u8]> = want.iter_mut().map(AsMut::as_mut).collect();
        if want.iter().all(|bytes| bytes.is_empty()) {
            return Ok(());
        }
        let given = have
            .iter()
            .enumerate()
            .map(|(shard, bytes)| (Buffer::Shard(shard), *bytes));
        let made = want
            .iter()
            .enumerate()
            .map(|(shard, bytes)| (Buffer::Output(shard), &**bytes));
        let width = self.common_width(given.chain(made).filter(|(_, bytes)| !bytes.is_empty()))?;

        let (mut present, mut wanted, mut outputs) =
            (PerShard::new(), PerShard::new(), PerShard::new());
        for (shard, output) in want.iter_mut().enumerate() {
            if !have[shard].is_empty() {
                present.push(shard);
            } else if !output.is_empty() {
                wanted.push(shard);
                outputs.push(&mut **output);
            }
        }
        if !wanted.is_empty() {
            let kernel = context.kernel();
            let (decoder, workspace) =
                context.decoder(&self.0.profile, &present, &wanted, || {
                    self.solve(&present, &wanted)
                })?;
            let inputs: PerShard<&[u8]> =
                decoder.sources.iter().map(|&shard| have[shard]).collect();
            decoder
                .program
                .run(workspace, kernel, width as usize, &inputs, &mut outputs)?;
        }
        drop(outputs);
        for (output, shard) in want
            .iter_mut()
            .zip(&have)
            .filter(|(output, shard)| output.len() == shard.len())
        {
            output.copy_from_slice(shard);
        }
        Ok(())
    }

    /// Plans the cheapest repair that the request allows. Without costs, it sends the fewest bytes.
    ///
    /// The same request gives the same plan within a release, also after every shard that the plan
    /// does not use is marked unavailable.
    ///
    /// # Errors
    /// If the request names a shard that does not exist or a lost shard twice, or leaves too few.
    pub fn plan(&self, request: &Request) -> Result<Plan> {
        plan::make(&*self.0.family, &self.0.profile, request).map(Plan::new)
    }

    /// Cuts a byte range of a shard into at most three parts, for reading it while the shard is lost.
    ///
    /// For each part, plan with [`Request::sub_chunks`] and repair its window. [`Plan::ranges`] of
    /// the lost shard then says where the output belongs. Together the parts cover the range exactly.
    ///
    /// # Errors
    /// If the range passes the end of the shard, or the length does not fit the code.
    pub fn parts(&self, shard_bytes: u64, range: Range<u64>) -> Result<Vec<Part>> {
        let width = check_range(shard_bytes, &range, self.sub_chunks())?;
        Ok(Part::covering(shard_bytes, width, range))
    }

    fn solve(&self, present: &[usize], wanted: &[usize]) -> Result<Decoder> {
        let sources = self.0.family.sources(present, wanted)?;
        memory::check(self.family().working_bytes())?;
        let program = self.0.family.decoder(&sources, wanted)?;
        Ok(Decoder { sources, program })
    }

    /// The length of the sub-chunks of buffers that must all be as long as the first.
    pub(crate) fn common_width<'a>(
        &self,
        mut buffers: impl Iterator<Item = (Buffer, &'a [u8])>,
    ) -> Result<u64> {
        let Some((first, bytes)) = buffers.next() else {
            return Ok(0);
        };
        let shard_bytes = bytes.len() as u64;
        let width = sub_chunk_bytes(first, shard_bytes, self.sub_chunks())?;
        buffers.try_for_each(|(buffer, bytes)| check_length(buffer, bytes, shard_bytes))?;
        Ok(width)
    }
}

impl fmt::Debug for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Code").field(&self.profile()).finish()
    }
}
