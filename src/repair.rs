//! A plan as its users see it: what to read, a helper's work, and the rebuild.

use std::fmt;
use std::sync::Arc;

use crate::buffers::{PerShard, check_count, check_length, check_shard};
use crate::codes::Share;
use crate::plan::{Blueprint, Span};
use crate::{Buffer, Context, Error, Ranges, Result, Strategy, Window};

/// How to rebuild some lost shards: who reads what, who sends what, and the arithmetic.
///
/// A plan serves any stripe of its code, of any length. It never changes: any number of threads
/// may share one, and a clone is a second handle to it. It may outlive its code.
#[derive(Clone)]
pub struct Plan(Arc<Blueprint>);

/// What a plan asks of one helper, for one window.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct HelperInfo {
    /// The shard that the helper holds.
    pub shard: usize,
    /// Whether the bytes read must pass through [`Plan::helper_compute`]. If not, they are the payload.
    pub must_compute: bool,
    /// The number of ranges that [`Plan::ranges`] gives.
    pub range_count: u64,
    /// The length of those ranges together.
    pub read_bytes: u64,
    /// The length of the payload.
    pub send_bytes: u64,
}

impl Plan {
    pub(crate) fn new(blueprint: Blueprint) -> Self {
        Self(Arc::new(blueprint))
    }

    /// A hash of the code, the set of lost shards and what each helper sends. Hosts that plan on
    /// their own compare it, since another release may choose another plan.
    pub fn id(&self) -> u64 {
        self.0.id
    }

    /// How the plan repairs, which shows whether it had to fall back.
    pub fn strategy(&self) -> Strategy {
        self.0.strategy
    }

    /// The shards to rebuild, in the order of the request and of the outputs.
    pub fn lost(&self) -> &[usize] {
        &self.0.lost
    }

    /// The number of shards that send something.
    pub fn helper_count(&self) -> usize {
        self.0.shares.len()
    }

    /// What the helper with the given index does. Helpers are in the order of their shards.
    ///
    /// # Errors
    /// If there is no such helper, or the window does not fit the code.
    pub fn helper(&self, index: usize, window: Window) -> Result<HelperInfo> {
        let share = self.0.shares.get(index).ok_or(Error::NoSuchHelper {
            index,
            helpers: self.helper_count(),
        })?;
        Ok(info(share, self.span(window)?))
    }

    /// What every helper does, in the order in which [`rebuild`](Self::rebuild) takes their payloads.
    ///
    /// # Errors
    /// If the window does not fit the code.
    pub fn helpers(&self, window: Window) -> Result<Vec<HelperInfo>> {
        let span = self.span(window)?;
        Ok(self
            .0
            .shares
            .iter()
            .map(|share| info(share, span))
            .collect())
    }

    /// Byte ranges of a shard, ascending and with neighbours merged: what a helper reads, or where
    /// a lost shard's output belongs. Any other shard has none.
    ///
    /// # Errors
    /// If there is no such shard, or the window does not fit the code.
    pub fn ranges(&self, shard: usize, window: Window) -> Result<Ranges<'_>> {
        check_shard(shard, self.0.shape.shards())?;
        let lost = self.lost().contains(&shard).then_some(&self.0.rebuilt);
        Ok(Ranges::new(
            lost.or(self.share(shard).map(|share| &share.reads)),
            self.span(window)?,
        ))
    }

    /// Turns what a helper has read, its ranges joined in order, into its payload. For a helper that
    /// need not compute, this is a copy. A payload serves only this plan and this window.
    ///
    /// # Errors
    /// If the shard is no helper, the window does not fit the code, or a buffer's length is not
    /// the one in [`HelperInfo`].
    pub fn helper_compute(
        &self,
        context: &mut Context,
        shard: usize,
        window: Window,
        read: &[u8],
        payload: &mut [u8],
    ) -> Result<()> {
        check_shard(shard, self.0.shape.shards())?;
        let share = self.share(shard).ok_or(Error::NotAHelper { shard })?;
        let width = self.span(window)?.width;
        check_length(Buffer::Read(shard), read, share.read_bytes(width))?;
        check_length(Buffer::Payload(shard), payload, share.send_bytes(width))?;
        match &share.program {
            Some(program) => context.run(program, width, &[read], &mut [payload])?,
            None => payload.copy_from_slice(read),
        }
        Ok(())
    }

    /// Rebuilds the window of each lost shard from the payloads, given in the order of the helpers.
    /// Each output has the window's width times the number of sub-chunks. The payloads are trusted:
    /// a damaged one gives wrong output.
    ///
    /// # Errors
    /// If a count or a length is wrong, the window does not fit the code, or scratch memory cannot be had.
    pub fn rebuild(
        &self,
        context: &mut Context,
        window: Window,
        payloads: &[impl AsRef<[u8]>],
        lost: &mut [impl AsMut<[u8]>],
    ) -> Result<()> {
        check_count("payloads", payloads.len(), self.helper_count())?;
        check_count("outputs", lost.len(), self.lost().len())?;
        let width = self.span(window)?.width;
        let (mut inputs, mut outputs) = (PerShard::new(), PerShard::new());
        inputs.extend(payloads.iter().map(AsRef::as_ref));
        outputs.extend(lost.iter_mut().map(AsMut::as_mut));
        for (share, payload) in self.0.shares.iter().zip(&inputs) {
            check_length(
                Buffer::Payload(share.shard),
                payload,
                share.send_bytes(width),
            )?;
        }
        for (&shard, output) in self.lost().iter().zip(&outputs) {
            check_length(Buffer::Output(shard), output, width * self.0.rebuilt.len())?;
        }
        context.run(&self.0.rebuild, width, &inputs, &mut outputs)
    }

    fn share(&self, shard: usize) -> Option<&Share> {
        let index = self
            .0
            .shares
            .binary_search_by_key(&shard, |share| share.shard);
        index.ok().map(|index| &self.0.shares[index])
    }

    fn span(&self, window: Window) -> Result<Span> {
        window.span(self.0.shape.sub_chunks as u64)
    }
}

fn info(share: &Share, span: Span) -> HelperInfo {
    HelperInfo {
        shard: share.shard,
        must_compute: share.program.is_some(),
        range_count: Ranges::new(Some(&share.reads), span).len() as u64,
        read_bytes: share.read_bytes(span.width),
        send_bytes: share.send_bytes(span.width),
    }
}

impl fmt::Debug for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let helpers: Vec<usize> = self.0.shares.iter().map(|share| share.shard).collect();
        let mut plan = f.debug_struct("Plan");
        plan.field("id", &self.id())
            .field("strategy", &self.strategy())
            .field("lost", &self.lost())
            .field("helpers", &helpers)
            .finish()
    }
}
